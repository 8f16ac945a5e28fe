"""What is behind `metrics`: matching detections to targets, and counting hits."""
