"""The method of the paper: quadratic discriminants that a group leaves unchanged.

`estimators.py` and `transformer.py` are public. `orbits.py` defines the invariant terms, and
`features.py` hands them to the solvers. `terms.py`, `form.py` and `folded.py` compute the
same results faster: for training, for chips and for scenes.
"""
