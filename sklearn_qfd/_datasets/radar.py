"""The model of radar returns behind the simulated chips and scenes.

Mean power is a log-normal texture plus point scatterers blurred by a Gaussian; it is
then multiplied by speckle. A target is a row of scatterers at any heading. Discrete
clutter is a clump of as many, as strong in total. Lengths are in pixel spacings.
"""

import numpy as np

from .._utils.aliases import Array

TEXTURE_LENGTH = 2.0  # the standard deviation of the texture's Gaussian correlation
TEXTURE_STRENGTH = 0.5  # the standard deviation of its logarithm
OBJECT_RADIUS = 8  # beyond this, an object adds next to nothing
_N_SCATTERERS = 5
_BLUR = 0.7
_LOOKS = 4
_PRESCREEN_DB = 3.0


def object_power(points: Array, is_target: Array, rng: np.random.RandomState) -> Array:
    """Return the power at complex `points` of one object at the origin for each flag."""
    n = len(is_target)

    def scatter(deviation: float) -> Array:
        return deviation * (rng.standard_normal((n, _N_SCATTERERS, 2)) @ np.array([1, 1j]))

    along = rng.uniform(4.0, 7.0, (n, 1)) * np.linspace(-0.5, 0.5, _N_SCATTERERS)
    row = (along + scatter(0.3)) * np.exp(2j * np.pi * rng.random_sample((n, 1)))
    positions = np.where(is_target[:, None], row, scatter(1.2))
    strengths = rng.lognormal(np.log(10.0), 0.4, (n, 1)) * rng.gamma(3, 1 / 3, row.shape)
    power = np.zeros((n, len(points)))
    for position, strength in zip(positions.T, strengths.T, strict=True):
        distance = np.abs(points - position[:, None])
        power += strength[:, None] * np.exp(-(distance**2) / (2 * _BLUR**2))
    return power


def speckled_decibels(power: Array, rng: np.random.RandomState) -> Array:
    return 10 * np.log10(power * rng.gamma(_LOOKS, 1 / _LOOKS, power.shape))


def texture_factor(points: Array) -> Array:
    """Return L such that L·(white noise) is the log-texture at complex `points`."""
    correlation = np.exp(-(np.abs(points[:, None] - points) ** 2) / (2 * TEXTURE_LENGTH**2))
    # Unlike eigenvectors, a Cholesky factor is unique, so seeds work on any machine.
    return TEXTURE_STRENGTH * np.linalg.cholesky(correlation + 1e-4 * np.eye(len(points)))


def passes_prescreener(chips: Array, points: Array) -> Array:
    """Tell which chips are brighter in the middle than in a ring around it."""
    radius = np.abs(points)
    middle, ring = radius < 1.5, (radius > 2.9) & (radius < 4.3)
    return chips[:, middle].mean(axis=1) - chips[:, ring].mean(axis=1) > _PRESCREEN_DB
