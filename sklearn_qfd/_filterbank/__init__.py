"""Rectified local filters, averaged over a group, and joined to a pretrained backbone.

Begin with `bank.py`, which states what a bank computes. `layer_plan.py` and `fitting.py`
choose its filters. `fast.py` and `scanner.py` compute the same, for chips and for scenes.
`features.py`, `backbone_features.py` and `joined_features.py` hand features to the solvers.
"""
