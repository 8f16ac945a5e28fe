"""Polynomials that a group of permutations leaves unchanged."""
