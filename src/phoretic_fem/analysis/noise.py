"""Estimates of the noise in a signal: the part that is unrelated from one row to the next."""

import math

import numpy as np

from phoretic_fem.analysis.series import Array

# Differences of this order remove a signal that the rows resolve, and leave its noise.
_ORDER = 4


def noise_level(values: Array) -> float:
    """Estimate the standard deviation of the noise. It is near 0 for a smooth signal."""
    # Differences of order n multiply the variance of white noise by C(2n, n).
    gain = math.comb(2 * _ORDER, _ORDER)
    return math.sqrt(np.mean(np.diff(values, _ORDER) ** 2) / gain)


def is_noise(values: Array) -> bool:
    """Tell whether the signal spreads by no more than twice the noise of each of its halves."""
    spread = values.std()
    return all(spread <= 2 * noise_level(half) for half in np.array_split(values, 2))
