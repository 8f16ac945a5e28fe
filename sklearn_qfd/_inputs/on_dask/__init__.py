"""All that imports Dask. It is loaded only once a Dask array has been given."""
