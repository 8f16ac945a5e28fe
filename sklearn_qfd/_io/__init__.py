"""What is behind `io`: files of marks, detections and chips.

Begin with `marks.py`, which lists the steps of reading. A reader in `formats` turns a file into
`ImageAnnotations`, `collector.py` pairs those with their images, and `placing.py` converts them
to pixels. `writing.py` checks where results may go, and hands them to a format's writer.
"""
