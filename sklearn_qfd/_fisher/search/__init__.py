"""Choosing among subgroups and shrinkages, as scikit-learn's searches choose."""
