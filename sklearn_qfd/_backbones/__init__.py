"""Loading and running a frozen, pretrained network. PyTorch is imported only when needed.

`hub.py` fetches one by name, `colours.py` maps any bands to three colours, and `network.py`
runs it. The filter bank and the detector each make their own features from it.
"""
