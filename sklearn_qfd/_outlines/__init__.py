"""Plane geometry of outlines, with NumPy and SciPy alone.

An outline is a (k, 2) array of vertices as (row, column), where pixel i has its centre at i.
Its last vertex joins its first, and it may run either way round.
"""
