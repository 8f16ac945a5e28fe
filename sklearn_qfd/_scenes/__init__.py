"""Opening scenes and reading them in tiles, and the `Targets` in them.

`opening.py` turns whatever a user passes into a `Scene`, which `tiles.py` goes over.
"""
