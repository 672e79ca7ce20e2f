"""The numbers that the claims turn on. One that the data lack is NaN, and meets no criterion."""

import math
from collections.abc import Callable

import numpy as np
from scipy.signal import find_peaks

from phoretic_fem import analysis
from phoretic_fem.analysis import Curve, Series
from phoretic_fem.analysis.series import Array

type Measure = Callable[[Series], float]

# A burst is a peak of |U| above this many standard deviations of U.
BURST_HEIGHT = 3
# A calm lasts at least this long, which is several periods of the oscillation between bursts.
SHORTEST_CALM = 300.0


def peak(curve: Curve) -> float:
    """Return the x at the top of the parabola through the highest point and its neighbours."""
    top = int(curve.y.argmax())
    if not 0 < top < len(curve.y) - 1:
        return math.nan
    near = slice(top - 1, top + 2)
    square, linear, _ = np.polyfit(curve.x[near], curve.y[near], 2)
    return float(-linear / (2 * square))


def initial_slope(curve: Curve, origin: float) -> float:
    """Fit y = a x + b x², with x counted from `origin`, and return a."""
    x = curve.x - origin
    coefficients = np.linalg.lstsq(np.column_stack([x, x**2]), curve.y)[0]
    return float(coefficients[0])


def collapse(curve: Curve) -> float:
    """Return the first x past the highest point at which |y| is under a fifth of the one before."""
    size = np.abs(curve.y)
    top = int(curve.y.argmax())
    falls = np.flatnonzero(size[top + 1 :] < size[top:-1] / 5)
    return float(curve.x[top + 1 + falls[0]]) if len(falls) else math.nan


def mean_speed(series: Series) -> float:
    return float(series.speed.mean())


def std_speed(series: Series) -> float:
    return float(series.speed.std())


def swings(series: Series) -> Array:
    """Return the standard deviation of U about a cubic trend, in each fifth of the series."""
    sizes = []
    for speed in np.array_split(series.speed, 5):
        x = np.linspace(-1, 1, len(speed))
        trend = np.polyval(np.polyfit(x, speed, 3), x)
        sizes.append((speed - trend).std())
    return np.array(sizes)


def alternation(series: Series) -> float:
    """Return the share of the peaks of |U| that are above both their neighbours, or below both.

    It is 1 after a period doubling, when high and low peaks take turns.
    """
    size = np.abs(series.speed)
    peaks, _ = find_peaks(size, prominence=size.max() / 5)
    changes = np.diff(size[peaks])
    if len(changes) < 2:
        return math.nan
    return float(np.mean(changes[1:] * changes[:-1] < 0))


def lobe_ratio(series: Series) -> float:
    """Return the lesser of U's two extremes over the greater, in size.

    It is near 0 if the phase plane has one loop, and near 1 if it is a butterfly.
    """
    speed = series.speed
    return float(min(-speed.min(), speed.max()) / np.abs(speed).max())


def bursts(series: Series) -> tuple[int, int]:
    """Count the bursts of |U|, and the long calms between them."""
    peaks, _ = find_peaks(np.abs(series.speed), height=BURST_HEIGHT * series.speed.std())
    pauses = np.diff(series.time[peaks])
    return len(peaks), int(np.count_nonzero(pauses >= SHORTEST_CALM))


def vac_zero(series: Series) -> float:
    """Return the lag at which the VAC first reaches zero."""
    lag = analysis.zero_crossing(analysis.vac(series))
    return math.nan if lag is None else lag


def msd_exponent(series: Series, lags: tuple[float, float]) -> float:
    """Return the MSD's slope on logarithmic axes between two lags."""
    slope = analysis.exponent(analysis.msd(series), *lags)
    return math.nan if slope is None else slope


def block_shifts(series: Series) -> Array:
    """Return the mean speed with the force on less that with it off, for each switch.

    The first block is left out, since it holds the transient of the start.
    """
    blocks = analysis.blocks(series)[1:]
    signs = [1 if block.on else -1 for block in blocks[1:]]
    return np.diff([block.mean_speed for block in blocks]) * signs


def unrest_while_forced(series: Series) -> float:
    """Return the largest std(U)/|mean(U)| in the last fifth of any block with the force on."""
    ratios = []
    for block in analysis.blocks(series):
        if block.on:
            start = block.end - (block.end - block.start) / 5
            speed = series.speed[(series.time >= start) & (series.time < block.end)]
            ratios.append(speed.std() / abs(speed.mean()))
    return float(max(ratios))


def scatter(series: Series, measure: Measure, parts: int = 4) -> float:
    """Return the standard deviation of a measure among equal parts of a series."""
    values = []
    for rows in np.array_split(np.arange(len(series)), parts):
        part = Series(series.time[rows], series.speed[rows], series.position[rows])
        values.append(measure(part))
    return float(np.std(values, ddof=1))
