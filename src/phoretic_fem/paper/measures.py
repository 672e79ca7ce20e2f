"""The numbers that the claims turn on. One that the data do not have is NaN."""

import math
from collections.abc import Callable

import numpy as np
from scipy.signal import find_peaks

from phoretic_fem import analysis
from phoretic_fem.analysis import Curve, Series
from phoretic_fem.analysis.series import Array

# Several periods of the small oscillation between bursts, in units of time.
_CALM = 300.0


def peak(curve: Curve) -> float:
    """Where the parabola through the highest point and its neighbours has its top."""
    top = int(curve.y.argmax())
    if not 0 < top < len(curve.y) - 1:
        return math.nan
    near = slice(top - 1, top + 2)
    square, linear, _ = np.polyfit(curve.x[near], curve.y[near], 2)
    return float(-linear / (2 * square))


def initial_slope(curve: Curve, origin: float) -> float:
    """a, from a fit of y = a x + b x² with x counted from the origin."""
    x = curve.x - origin
    return float(np.linalg.lstsq(np.column_stack([x, x**2]), curve.y)[0][0])


def collapse(curve: Curve) -> float:
    """The first x past the highest point at which |y| is under a fifth of the one before."""
    size, top = np.abs(curve.y), int(curve.y.argmax())
    falls = np.flatnonzero(size[top + 1 :] < size[top:-1] / 5)
    return float(curve.x[top + 1 + falls[0]]) if len(falls) else math.nan


def swings(series: Series) -> Array:
    """The standard deviation of U about a cubic trend, in each fifth of the series."""
    sizes = []
    for speed in np.array_split(series.speed, 5):
        x = np.linspace(-1, 1, len(speed))
        sizes.append((speed - np.polyval(np.polyfit(x, speed, 3), x)).std())
    return np.array(sizes)


def alternation(series: Series) -> float:
    """The share of the peaks of |U| that are above both of their neighbours, or below both."""
    size = np.abs(series.speed)
    changes = np.diff(size[find_peaks(size, prominence=size.max() / 5)[0]])
    return float(np.mean(changes[1:] * changes[:-1] < 0)) if len(changes) > 1 else math.nan


def bursts(series: Series) -> tuple[int, int]:
    """How many peaks of |U| top three standard deviations, and how many long calms part them."""
    peaks = find_peaks(np.abs(series.speed), height=3 * series.speed.std())[0]
    return len(peaks), int(np.count_nonzero(np.diff(series.time[peaks]) >= _CALM))


def crossing(series: Series) -> float:
    found = analysis.zero_crossing(analysis.vac(series))
    return math.nan if found is None else found


def exponent(series: Series, lags: tuple[float, float]) -> float:
    found = analysis.exponent(analysis.msd(series), *lags)
    return math.nan if found is None else found


def scatter(series: Series, measure: Callable[[Series], float], parts: int = 4) -> float:
    """The standard deviation of a measure among equal parts of a series."""
    columns = (np.array_split(x, parts) for x in (series.time, series.speed, series.position))
    return float(np.std([measure(Series(*part)) for part in zip(*columns, strict=True)], ddof=1))
