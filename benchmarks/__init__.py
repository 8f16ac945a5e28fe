"""Benchmarks, run as modules from the top of the repository. See README.md here."""
