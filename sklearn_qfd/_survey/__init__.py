"""What is behind `detection.Survey`, and behind the counts of `qfd detect`.

`scanning.py` turns each scene into a plain `SurveyedScene`. `ground.py` says which ground of
each counts, given `zones.py`, `groups.py` and the other scenes, and `repeats.py` drops what was
found twice. `census.py` adds up the rest. `windows.py` draws windows for a person to check, and
`estimates.py` has the statistics of checked and unchecked counts. `survey.py` joins them.
"""
