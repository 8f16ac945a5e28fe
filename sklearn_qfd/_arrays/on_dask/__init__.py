"""Chips on Dask. Like `_scenes/on_dask.py`, it is imported only for a Dask array."""
