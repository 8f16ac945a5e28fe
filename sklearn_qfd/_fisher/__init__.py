"""Fisher's discriminant on any kind of feature, and the base of the chip classifiers.

Begin with `training.py`, which runs a whole fit. `features.py` says what a kind of feature
must give. `primal.py` and `dual.py` are the two solvers, and `stream.py` is `partial_fit`.
`search` chooses among subgroups, and `estimators` has the scikit-learn base classes.
"""
