"""Time averages over one trajectory."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

from phoretic_fem.analysis.series import Array, Series


class Curve(NamedTuple):
    x: Array
    y: Array


@dataclass(frozen=True)
class Block:
    """A stretch of time in which the force is off, or on. `force` is its mean there."""

    start: float
    end: float
    on: bool
    force: float
    mean_speed: float


def msd(series: Series) -> Curve:
    """The mean square displacement at every lag from 0, with the lags in units of time."""
    return Curve(_lags(series), np.sum([mean_square_change(x) for x in series.components], axis=0))


def vac(series: Series) -> Curve:
    """The autocorrelation of the direction of motion, U/|U|, which is 0 where U is."""
    if series.path is None:
        sums = np.rint(_lagged_products(np.sign(series.speed))) + 0.0
    else:
        velocity = np.gradient(series.components - series.components[:, :1], axis=1, edge_order=2)
        velocity = velocity if series.velocity is None else series.velocity.T
        headings = velocity / (np.linalg.norm(velocity, axis=0) + 1e-300)
        sums = np.sum([_lagged_products(part) for part in headings], axis=0)
    return Curve(_lags(series), sums / np.arange(len(series), 0, -1))


def mean_square_change(values: Array) -> Array:
    """The mean of (x[i + n] − x[i])² for every n.

    The usual expansion of the square subtracts numbers of the size of x², and a particle that
    has gone far then loses its short lags. So correlate the increments, less their mean.
    """
    count = len(values)
    increments = np.diff(values)
    drift = increments.mean()
    increments -= drift
    path = np.append(0.0, np.cumsum(increments, dtype=np.longdouble))
    ahead, behind = path[:-1], path[-1] - path[:0:-1]  # the first and the last n increments

    products = _lagged_products(increments).astype(np.longdouble)
    # All windows of n increments, less those that hang over an end of the series.
    squares = np.cumsum(2 * np.cumsum(products) - products[0] - ahead**2 - behind**2)
    sums = np.cumsum(path[-1] - ahead - behind)
    lag = np.arange(1, count)
    mean = (squares + 2 * drift * lag * sums) / (count - lag) + (drift * lag) ** 2
    return np.append(0.0, np.maximum(mean, 0)).astype(float)


def exponent(curve: Curve, shortest: float, longest: float) -> float | None:
    """The slope on logarithmic axes between two lags, or None if there is none.

    It is fitted to means over bins of equal ratio: every octave then counts alike, and the zeros
    of a periodic motion do no harm.
    """
    inside = (curve.x > 0) & (curve.x >= shortest * (1 - 1e-9)) & (curve.x <= longest * (1 + 1e-9))
    lag, values = curve.x[inside], curve.y[inside]
    if len(lag) < 2:
        return None
    starts = np.unique(np.searchsorted(lag, np.geomspace(lag[0], lag[-1], 13)[:-1]))
    counts = np.diff(starts, append=len(lag))
    squares, means = (np.add.reduceat(x, starts) / counts for x in (lag**2, values))
    if means.min() <= 1e-14 * means.max():
        return None
    return float(np.polyfit(np.log(squares) / 2, np.log(means), 1)[0])


def exponent_ranges(curve: Curve) -> tuple[tuple[float, float], tuple[float, float]]:
    """The short lags, 1 to 4 rows, and the long ones: a decade up to a tenth of the series."""
    row, duration = float(curve.x[1]), float(curve.x[-1])
    longest = max(duration / 10, min(10 * row, duration / 2))
    return (row, min(4 * row, duration / 2)), (max(row, longest / 10), longest)


def exponents(curve: Curve) -> tuple[float | None, float | None]:
    """The short-time and the long-time exponent of an MSD."""
    short, long = exponent_ranges(curve)
    return exponent(curve, *short), (exponent(curve, *long) if long[1] > short[1] else None)


def zero_crossing(curve: Curve) -> float | None:
    """Where a VAC first reaches zero. Lags past half the series have too few terms to count."""
    lag, values = curve
    below = np.flatnonzero(values[: len(values) // 2 + 1] <= 0)
    if not len(below) or below[0] == 0:
        return None
    pair = [below[0], below[0] - 1]
    return float(np.interp(0, values[pair], lag[pair]))


def phase_plane(series: Series) -> Curve:
    """U as `x` and dU/dt as `y`, by differences of second order."""
    return Curve(series.speed, np.gradient(series.speed, series.interval, edge_order=2))


def spectrum(series: Series) -> Curve:
    """The power density of U against angular frequency. Its integral is the variance of U."""
    from scipy.signal import periodogram  # slow to load

    frequency, power = periodogram(series.speed, 1 / series.interval, window="hann")
    return Curve(2 * math.pi * frequency, power / (2 * math.pi))


def blocks(series: Series) -> list[Block]:
    """The stretches of a force that goes on and off, and none for any other force."""
    if series.force is None:
        return []
    on = series.force != 0
    edges = np.concatenate([[0], np.flatnonzero(np.diff(on)) + 1, [len(on)]])
    # A force that only passes through zero, as a sine does, is never off for two rows.
    if len(edges) < 3 or not (~on[1:] & ~on[:-1]).any():
        return []
    return [
        Block(
            start=float(series.time[first]),
            end=float(series.time[min(last, len(on) - 1)]),
            on=bool(on[first]),
            force=float(series.force[first:last].mean()),
            mean_speed=float(series.speed[first:last].mean()),
        )
        for first, last in pairwise(edges)
        if first < len(on) - 1
    ]


def block_shift(stretches: list[Block]) -> float | None:
    """The mean speed while the force is on, less that while it is off."""
    means = []
    for on in (True, False):
        if not (chosen := [block for block in stretches if block.on == on]):
            return None
        lengths = [block.end - block.start for block in chosen]
        means.append(np.average([block.mean_speed for block in chosen], weights=lengths))
    return float(means[0] - means[1])


def _lags(series: Series) -> Array:
    return np.arange(len(series)) * series.duration / (len(series) - 1)


def _lagged_products(values: Array) -> Array:
    """The sum of x[i] x[i + n] for every n."""
    size = fft.next_fast_len(2 * len(values), real=True)
    return fft.irfft(np.abs(fft.rfft(values, size)) ** 2, size)[: len(values)]
