"""Pictures of chips and detectors, which need matplotlib: the extra ``plot``.

Each function takes `ax` and returns what it drew on; with None it makes a figure.
"""

from ._plots.chips import plot_chips, plot_evidence
from ._plots.curves import plot_det, plot_froc
from ._plots.filters import plot_filter, plot_orbits
from ._plots.review import plot_review
from ._plots.scenes import plot_detections

__all__ = [
    "plot_chips",
    "plot_det",
    "plot_detections",
    "plot_evidence",
    "plot_filter",
    "plot_froc",
    "plot_orbits",
    "plot_review",
]
