"""Marking while the model learns: all that `qfd mark` does, with no server and no screen.

`session.py` is the whole, and the page only calls its methods. `workspace.py` is a project's
folder with its images. Two other processes do the heavy work, by `processes.py`: one answers at
once with the `Tutor` of `tutor.py`, and one trains or scans, as `jobs.py` says. `results.py`
has the survey and its checking, and `pictures.py` the tiles that are shown.
"""
