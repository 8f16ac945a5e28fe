"""The pictures behind `sklearn_qfd.plotting`."""
