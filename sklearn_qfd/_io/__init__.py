"""What is behind `io`: files of marks, detections and chips.

A reader in `formats` turns a file into `ImageAnnotations`. `marks.py` pairs those with their
images, and `placing.py` converts them to pixels. `writing.py` has the writers.
"""
