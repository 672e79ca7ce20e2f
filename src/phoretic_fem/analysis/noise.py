"""Estimates of the noise in a signal: the part that is unrelated from one row to the next."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from phoretic_fem.analysis.series import Array, Series

# Differences of this order remove a signal that the rows resolve, and leave its noise.
_ORDER = 4


def noise_level(values: Array, present: NDArray[np.bool_] | None = None) -> float:
    """Estimate the standard deviation of the noise, from any rows that are `present`.

    It is near 0 for a smooth signal.
    """
    differences = np.diff(values, _ORDER)
    if present is not None and len(differences):
        differences = differences[sliding_window_view(present, _ORDER + 1).all(axis=1)]
    if not len(differences):
        return 0.0
    # Differences of order n multiply the variance of white noise by C(2n, n).
    gain = math.comb(2 * _ORDER, _ORDER)
    return math.sqrt(np.mean(differences**2) / gain)


def position_noise(series: Series) -> float:
    """Estimate the noise in each coordinate of a track, as a mean over those that vary."""
    levels = [noise_level(part, series.present) for part in series.components if np.ptp(part)]
    return math.sqrt(np.mean(np.square(levels))) if levels else 0.0


def is_noise(values: Array, present: NDArray[np.bool_] | None = None) -> bool:
    """Tell whether the signal spreads by no more than twice the noise of each of its halves."""
    if present is not None:
        values = values[present]
    spread = values.std()
    return all(spread <= 2 * noise_level(half) for half in np.array_split(values, 2))
