"""Lattices, their subgroups, and how arrays are read as chips."""
