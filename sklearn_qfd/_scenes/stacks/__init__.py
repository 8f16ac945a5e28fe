"""Microscopes' files, which may hold many scenes: series, positions, times and planes.

`tiff`, `czi` and `ome_zarr` each describe a file as a list of `Series`. `names` gives every
scene in one a path of its own, so that the rest of the package need not know of stacks.
"""
