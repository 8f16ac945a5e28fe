"""Turn a scene's own values into a few standardised channels, with no gaps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import correlate1d, uniform_filter1d

from .._scenes.scene import Region, Scene, missing_values
from .._utils.aliases import Array
from .._utils.blocks import WORK_VALUES, slices
from .exposure import Exposure, ExposureRule
from .features.pyramid import PyramidLevel, area_kernel, resample

MAX_CHANNELS = 8
_LINEAR_RANGE = 8.0  # in spreads; beyond it, values grow as their logarithm
_FILL_RADII = (1, 4, 12)
_FILL_MARGIN = _FILL_RADII[-1] + 1


@dataclass(frozen=True)
class BandNormaliser:
    """Channels are ``(pixel - level) / spread @ mixing``, averaged over `step` pixels."""

    level: Array
    spread: Array
    mixing: Array
    step: int
    # Beyond its edge, a scene has the mean of the pixels within this distance. A target that
    # the edge cuts then looks like a smaller one. With 0, the outermost pixels go on, and draw
    # it out into a streak.
    edge_reach: float = 0.0
    # If there is a rule, `level` and `spread` are of a scene at the usual exposure, less its
    # own level. `for_exposure` then gives the normaliser that reads a scene.
    exposure: ExposureRule | None = None

    @classmethod
    def fit(
        cls, pixels: Array, step: int, edge_reach: float, exposure: ExposureRule
    ) -> BandNormaliser:
        """Fit on (n, bands) pixels. Many bands give way to their leading components."""
        low, level, high = np.percentile(pixels, [2, 50, 98], axis=0)
        deviation = np.abs(pixels - level).mean(axis=0)
        spread = np.where(high > low, (high - low) / 4, np.where(deviation > 0, deviation, 1))
        mixing = np.eye(pixels.shape[1])
        if len(mixing) > MAX_CHANNELS:
            standard = _compress_outliers((pixels - level) / spread)
            values, vectors = np.linalg.eigh(np.cov(standard.T))
            mixing = vectors[:, ::-1][:, :MAX_CHANNELS] / np.sqrt(values[-1] or 1)
        return cls(level, spread, mixing.astype(np.float32), step, edge_reach, exposure)

    def for_exposure(self, exposure: Exposure | None) -> BandNormaliser:
        if self.exposure is None or exposure is None:
            return self
        gain = self.exposure.gain(exposure)
        level, spread = exposure.level + gain * self.level, gain * self.spread
        return replace(self, level=level, spread=spread, exposure=None)

    @property
    def margin(self) -> int:
        return margin_for_reading(self.step, self.edge_reach)

    def read(self, scene: Scene, region: Region) -> PyramidLevel:
        """Return the normalised part of `region` that is inside the scene."""
        region, step = scene.clip_region(region), self.step
        rows, columns = (
            _cell_centres(span, size, step)
            for span, size in zip(region, scene.shape, strict=True)
        )
        values = np.empty((self.mixing.shape[1], len(rows), len(columns)), np.float32)
        cover = np.ones((1, len(rows), len(columns)), np.float32)
        for strip in slices(
            len(rows), WORK_VALUES // (len(columns) * step**2 * len(self.level))
        ):
            top = max(int(np.floor(rows[strip.start] - (step - 1) / 2)), 0)
            bottom = min(int(np.ceil(rows[strip.stop - 1] + (step + 1) / 2)), scene.shape[0])
            channels, valid = self._standardise(scene.read((slice(top, bottom), region[1])))
            places = rows[strip] - top, columns - region[1].start
            for out, source in ((values, channels), (cover, valid)):
                if source is not None:
                    planes = np.moveaxis(source, 2, 0)
                    if step > 1:
                        planes = resample(
                            np.ascontiguousarray(planes), places, step, area_kernel
                        )
                    out[:, strip] = planes
        origin = np.array([rows[0], columns[0]])
        whole = bool(cover.min() > 0.999)
        valid = None if whole else _on_data(cover)
        values = values if whole else _fill_no_data(values, cover)
        if self.edge_reach:
            at_edge = [
                (int(span.start == 0), int(span.stop == size))
                for span, size in zip(region, scene.shape, strict=True)
            ]
            values = with_rim(values, at_edge, round(self.edge_reach / step))
            valid = None if valid is None else np.pad(valid, at_edge, "edge")
            origin = origin - step * np.array(at_edge)[:, 0]
        return PyramidLevel(values, origin, step, scene.shape, valid)

    def _standardise(self, pixels: Array) -> tuple[Array, Array | None]:
        """Return the channels with 0 at no-data, and a mask of the data if any is missing."""
        plain = np.asarray(pixels)
        valid: Any = None
        dtype = np.result_type(plain.dtype, np.float32)
        level, spread = (
            np.tile(a, plain.shape[1]).astype(dtype) for a in (self.level, self.spread)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            values = ((plain.reshape(len(plain), -1) - level) / spread).reshape(plain.shape)
        if np.ma.is_masked(pixels) or not np.isfinite(values).all():
            valid = ~(missing_values(values) | np.ma.getmask(pixels)).any(axis=2, keepdims=True)
            values = np.where(valid, values, 0)
            valid = valid.astype(np.float32)
        values = _compress_outliers(values).astype(np.float32, copy=False)
        return values @ self.mixing if len(self.mixing) > MAX_CHANNELS else values, valid


def margin_for_reading(step: int, edge_reach: float) -> int:
    """Return the pixels to read around a region, to fill no-data and to continue the edge."""
    return _FILL_MARGIN * step + int(edge_reach)


def _cell_centres(span: slice, size: int, step: int) -> Array:
    """Return the centres of the cells of `step` pixels that lie wholly in `span`.

    Cells are laid out symmetrically about the middle of the scene, whose side is `size`.
    """
    n = -(-size // step)
    centres = (size - 1) / 2 + step * (np.arange(n) - (n - 1) / 2)
    low, high = (np.clip(centres + e * step / 2, -0.5, size - 0.5) for e in (-1, 1))
    return centres[(low >= span.start - 0.5) & (high <= span.stop - 0.5)]


def _compress_outliers(values: Array) -> Array:
    """Keep a glint or a stray fill value from swamping everything else. In place."""
    if max(values.max(), -values.min()) > _LINEAR_RANGE:
        far = np.abs(values) > _LINEAR_RANGE
        ratios = values[far] / _LINEAR_RANGE
        values[far] = _LINEAR_RANGE * np.sign(ratios) * (1 + np.log(np.abs(ratios)))
    return values


def with_rim(values: Array, sides: list[tuple[int, int]], reach: int) -> Array:
    """Add a row or a column of local means to those `sides` of (c, h, w) values that are 1."""
    (top, bottom), (left, right) = sides
    depth, height, width = values.shape
    padded = np.zeros((depth, top + height + bottom, left + width + right), values.dtype)
    padded[:, top : top + height, left : left + width] = values
    for is_wanted, planes, out, start in (
        (top, values, padded[:, 0], left),
        (bottom, values[:, ::-1], padded[:, -1], left),
        (left, values.swapaxes(1, 2), padded[:, :, 0], top),
        (right, values.swapaxes(1, 2)[:, ::-1], padded[:, :, -1], top),
    ):
        if is_wanted:
            line = planes[:, : reach + 1].mean(axis=1, dtype=np.float64)
            window = uniform_filter1d(line, 2 * reach + 1, mode="reflect")
            out[:, start : start + line.shape[1]] = window
    # A corner belongs to two sides, and must not depend on which came last.
    for row, is_row in (0, top), (-1, bottom):
        for column, is_column in (0, left), (-1, right):
            if is_row and is_column:
                inward = padded[:, row + 1 or -2, column] + padded[:, row, column + 1 or -2]
                padded[:, row, column] = inward / 2
    return padded


def _box_sums(values: Array, radius: int) -> Array:
    ones = np.ones(2 * radius + 1)
    return correlate1d(correlate1d(values, ones, -2, mode="nearest"), ones, -1, mode="nearest")


def _on_data(cover: Array) -> Array:
    """Tell where about half of the 5×5 neighbours have data: a few gaps hide no target."""
    return _box_sums(cover[0], 2) > 0.45 * 25


def _fill_no_data(values: Array, cover: Array) -> Array:
    """Give no-data the mean of the nearest data, so that it has no edge to respond to."""
    if cover.any():
        total, weight = values.copy(), cover + np.float32(1e-12)
        for number, radius in enumerate(_FILL_RADII, 1):
            share = np.float32(1e-3**number) * (cover < 0.999)
            total += share * _box_sums(values, radius)
            weight += share * _box_sums(cover, radius)
        values = total / weight
    return values
