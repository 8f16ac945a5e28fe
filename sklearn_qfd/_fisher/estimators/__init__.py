"""The base classes of the chip estimators, which validate, call the solvers, and store."""
