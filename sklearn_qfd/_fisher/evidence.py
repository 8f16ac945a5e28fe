"""Which pixels of a chip a classifier responds to, found by hiding them."""

import numpy as np
from scipy.spatial import KDTree

from .._arrays.values import as_float_rows
from .._geometry.grids import pixel_spacing
from .._utils.aliases import Array
from .._utils.blocks import WORK_VALUES, slices
from .discriminant import Discriminant
from .scores import log_odds_of


def evidence_of(model: Discriminant, target: int | None, chips: Array) -> Array:
    """Return the log-odds that each chip loses when each pixel is hidden."""
    layout = model.response.layout
    index, n_pixels = layout.input_index, len(layout.input_index)
    points = layout.input_points
    near = np.arange(n_pixels)[:, None].tolist()
    if points is not None and n_pixels > 27:
        near = KDTree(points).query_ball_point(points, 1.2 * pixel_spacing(points))
    out = np.empty((len(chips), n_pixels))
    for number in range(len(chips)):
        chip = as_float_rows(chips[number : number + 1])
        whole = model.scores(chip).reshape(1, -1)
        plain = np.median(chip[0, index], axis=0)
        label = target if target is not None else 1 if whole.size == 1 else int(whole.argmax())
        for span in slices(n_pixels, WORK_VALUES // layout.n_inputs):
            hidden = np.repeat(chip, span.stop - span.start, axis=0)
            for copy, pixels in zip(hidden, near[span], strict=True):
                copy[index[pixels]] = plain
            scores = model.scores(hidden).reshape(len(hidden), -1)
            out[number, span] = log_odds_of(whole, label) - log_odds_of(scores, label)
    return out.reshape(len(chips), *layout.spatial_shape)
