"""`SceneDetector`: a two-stage detector, whose filters are tied across turns and mirrors.

Begin with `scan.py`, which lists the steps of a scan, and `training.py`, which lists those of
a fit. `features` has what is computed from the pixels, and `learning` the parts of training.
`calibration.py` turns scores into odds and counts, `reliability.py` says how sure those are,
and `imagery.py` compares new scenes with those of training. `saving.py` defines the saved
format.
"""
