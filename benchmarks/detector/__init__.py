"""The accuracy, speed and memory of `SceneDetector`."""
