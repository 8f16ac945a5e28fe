"""The command `qfd`: a thin shell over `io` and `SceneDetector`."""
