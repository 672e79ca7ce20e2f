"""A bridge across the missing rows of a track, for the tests that need every row."""

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.analysis.noise import noise_level
from phoretic_fem.analysis.series import TINY, Array


def bridged(places: NDArray[np.int64], values: Array) -> Array:
    """Return a value for every row of the grid, given those at some of its places.

    A gap gets a cubic spline where that bends more than noise would make it, and else a line.
    """
    from scipy.interpolate import CubicSpline  # slow to load

    rows = np.arange(places[-1] + 1)
    straight = np.interp(rows, places, values)
    bend = CubicSpline(places, values)(rows) - straight
    bend[places] = 0
    present = np.zeros(len(rows), dtype=bool)
    present[places] = True

    lengths = np.diff(places, append=len(rows))
    of_noise = noise_level(straight, present) * lengths / 2
    greatest = np.maximum.reduceat(np.abs(bend), places) + TINY
    trust = 1 - np.minimum(of_noise, greatest) ** 2 / np.maximum(greatest**2, TINY)
    return straight + trust.repeat(lengths) * bend
