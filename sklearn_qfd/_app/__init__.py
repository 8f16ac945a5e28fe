"""The page of `qfd mark`, and the small server between it and a `_marking.session.Session`."""
