"""Chips, labels and weights as users hand them over, in memory, on disk or on Dask.

`chips.py` checks X and finds its layout. `labelled.py` joins labels to it, and gives the
solvers `Partitions` to read from. `statistics_pass.py` is the first pass over the values.
"""
