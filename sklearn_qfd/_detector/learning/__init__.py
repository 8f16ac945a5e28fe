"""The parts of training. `_detector/training.py` calls them in order."""
