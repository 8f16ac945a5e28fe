"""Convolutional features whose filters are tied across turns and mirrors.

`layers.py` states what is computed, and `filters.py` where the filters come from. `group.py`
says how the group acts on the maps. `pyramid.py` rescales scenes, `roi.py` cuts chips from
them, and `backbone.py` has the features of a pretrained network.
"""
