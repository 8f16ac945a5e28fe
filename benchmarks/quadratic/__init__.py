"""The speed and memory of `SymmetricQFD`."""
