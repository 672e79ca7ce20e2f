"""The peaks of a signal, as `scipy.signal.find_peaks` gives them, which takes a second to load."""

import math

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.analysis.series import Array


def local_maxima(values: Array) -> NDArray[np.intp]:
    """Return the indices of the local maxima. A flat top is given by its middle."""
    changes = np.diff(values)
    moves = np.flatnonzero(changes)
    tops = np.flatnonzero((changes[moves[:-1]] > 0) & (changes[moves[1:]] < 0))
    return (moves[tops] + 1 + moves[tops + 1]) // 2


def prominent_peaks(values: Array, prominence: float) -> list[int]:
    """Return the indices of the peaks that stand `prominence` above the dips on both sides."""
    peaks = []
    lowest = math.inf
    highest = -math.inf
    candidate = -1
    for index, value in enumerate(values.tolist()):
        if value > highest and value >= lowest + prominence:
            highest = value
            candidate = index
        elif value <= highest - prominence:
            peaks.append(candidate)
            lowest = value
            highest = -math.inf
        lowest = min(lowest, value)
    return peaks


def count_swings(values: Array) -> int:
    """Count how often the signal rises and falls again by half its standard deviation."""
    return len(prominent_peaks(values, values.std() / 2))
