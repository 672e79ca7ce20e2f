"""Time averages over one trajectory: its MSD, its VAC, its spectrum and its blocks of force."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phoretic_fem.analysis.series import TINY, Array, Series

# An exponent is fitted to the means over this many bins of lags.
_EXPONENT_BINS = 12
# A lag that misses the range of a fit by this share is inside it but for round-off.
_LAG_TOLERANCE = 1e-9
# A mean below this share of the largest is zero but for round-off, and has no logarithm.
_NEGLIGIBLE_MEAN = 1e-14


class Curve(NamedTuple):
    """The values `y` of a statistic at the points `x`. It unpacks as `x, y = curve`."""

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
    """Return the mean square displacement at every lag from 0, with the lags in units of time.

    It takes the pairs of rows that exist, and lacks any lag that has none.
    """
    if series.present is not None:
        sums = sum(_summed_square_changes(part, series.present) for part in series.components)
        return _means(series, np.asarray(sums), series.present)
    by_component = [mean_square_change(component) for component in series.components]
    return Curve(_lags(series), np.sum(by_component, axis=0))


def vac(series: Series) -> Curve:
    """Return the autocorrelation of the direction of motion, U/|U|, which is 0 where U is."""
    known = series.has_speed
    if series.path is None:
        # Products of signs sum to whole numbers. Adding 0 turns −0 into 0.
        sums = np.rint(_lagged_products(np.where(known, np.sign(series.speed), 0.0))) + 0.0
    else:
        if series.velocity is None:
            displacement = series.components - series.components[:, :1]
            velocity = np.gradient(displacement, axis=1, edge_order=2)
        else:
            velocity = series.velocity.T
        directions = known * velocity / (np.linalg.norm(velocity, axis=0) + TINY)
        sums = np.sum([_lagged_products(component) for component in directions], axis=0)
    return _means(series, sums, known)


def mean_square_change(values: Array) -> Array:
    """Return the mean of (x[i + n] − x[i])² for every lag n from 0.

    The usual expansion of the square subtracts numbers of the size of x², and a particle that
    has gone far then loses its short lags. So this correlates the increments, less their mean.
    """
    count = len(values)
    increments = np.diff(values)
    drift = increments.mean()
    increments -= drift
    path = np.append(0.0, np.cumsum(increments, dtype=np.longdouble))
    first_sums = path[:-1]  # of the first n increments
    last_sums = path[-1] - path[:0:-1]  # of the last n increments

    products = _lagged_products(increments).astype(np.longdouble)
    # Sum over all windows of n increments, less those that hang over an end of the series.
    squares = np.cumsum(2 * np.cumsum(products) - products[0] - first_sums**2 - last_sums**2)
    sums = np.cumsum(path[-1] - first_sums - last_sums)
    lag = np.arange(1, count)
    mean = (squares + 2 * drift * lag * sums) / (count - lag) + (drift * lag) ** 2
    return np.append(0.0, np.maximum(mean, 0)).astype(float)


def exponent(curve: Curve, shortest: float, longest: float) -> float | None:
    """Return a curve's slope on logarithmic axes between two lags, or None if it has none.

    The slope is fitted to means over bins of equal ratio. Every octave then counts alike, and
    the zeros of a periodic motion do no harm.
    """
    lowest = shortest * (1 - _LAG_TOLERANCE)
    highest = longest * (1 + _LAG_TOLERANCE)
    inside = (curve.x > 0) & (curve.x >= lowest) & (curve.x <= highest)
    lags = curve.x[inside]
    if len(lags) < 2:
        return None

    edges = np.geomspace(lags[0], lags[-1], _EXPONENT_BINS + 1)
    starts = np.unique(np.searchsorted(lags, edges[:-1]))
    counts = np.diff(starts, append=len(lags))
    square_lags = np.add.reduceat(lags**2, starts) / counts
    means = np.add.reduceat(curve.y[inside], starts) / counts
    if means.min() <= _NEGLIGIBLE_MEAN * means.max():
        return None
    return float(np.polyfit(np.log(square_lags) / 2, np.log(means), 1)[0])


def exponent_ranges(curve: Curve) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return the ranges of lags over which an MSD's short and long exponents are fitted.

    The short lags are 1 to 4 rows. The long ones are the decade up to a tenth of the series, or
    up to 10 rows if that is more. Neither range goes past half the series.
    """
    row = float(curve.x[1])
    duration = float(curve.x[-1])
    longest = max(duration / 10, min(10 * row, duration / 2))
    short = (row, min(4 * row, duration / 2))
    long = (max(row, longest / 10), longest)
    return short, long


def exponents(curve: Curve) -> tuple[float | None, float | None]:
    """Return the short-time and the long-time exponent of an MSD, or None for one it lacks."""
    short, long = exponent_ranges(curve)
    if long[1] <= short[1]:
        return exponent(curve, *short), None
    return exponent(curve, *short), exponent(curve, *long)


def zero_crossing(curve: Curve) -> float | None:
    """Return the lag at which a VAC first reaches zero, or None if it does not.

    Lags past half the series have too few terms to count.
    """
    lags, values = curve
    below = np.flatnonzero(values[: len(values) // 2 + 1] <= 0)
    if not len(below) or below[0] == 0:
        return None
    bracket = [below[0], below[0] - 1]  # in the order of rising values, as `interp` needs
    return float(np.interp(0, values[bracket], lags[bracket]))


def phase_plane(series: Series) -> Curve:
    """Return U as `x` and dU/dt as `y`, by differences of second order."""
    rate = np.gradient(series.speed, series.interval, edge_order=2)
    known = series.has_speed
    return Curve(series.speed[known], rate[known])


def spectrum(series: Series) -> Curve:
    """Return the power density of U against angular frequency. Its integral is U's variance."""
    from scipy.signal import periodogram  # slow to load

    frequency, power = periodogram(series.speed, 1 / series.interval, window="hann")
    return Curve(2 * math.pi * frequency, power / (2 * math.pi))


def blocks(series: Series) -> list[Block]:
    """Return the stretches of a force that goes on and off. Any other force has none."""
    if series.force is None:
        return []
    is_on = series.force != 0
    switches = np.flatnonzero(np.diff(is_on)) + 1
    # A force that only passes through zero, as a sine does, is never off for two rows.
    stays_off = (~is_on[1:] & ~is_on[:-1]).any()
    if not len(switches) or not stays_off:
        return []
    last_row = len(series) - 1
    return [
        Block(
            start=float(series.time[first]),
            end=float(series.time[min(stop, last_row)]),
            on=bool(is_on[first]),
            force=float(series.force[first:stop].mean()),
            mean_speed=float(series.speed[first:stop].mean()),
        )
        for first, stop in pairwise([0, *switches, len(series)])
        if first < last_row
    ]


def block_shift(stretches: list[Block]) -> float | None:
    """Return the mean speed while the force is on, less that while it is off.

    It is None unless there are blocks of both kinds.
    """
    on = [block for block in stretches if block.on]
    off = [block for block in stretches if not block.on]
    if not on or not off:
        return None
    return _mean_speed(on) - _mean_speed(off)


def _mean_speed(stretches: list[Block]) -> float:
    """Average the speed over some blocks, each weighted by its length."""
    lengths = [block.end - block.start for block in stretches]
    return float(np.average([block.mean_speed for block in stretches], weights=lengths))


def _means(series: Series, sums: Array, counted: NDArray[np.bool_]) -> Curve:
    """Divide the sums at each lag by the number of pairs of `counted` rows, if there are any."""
    pairs = np.rint(_lagged_products(counted.astype(float)))
    return Curve(_lags(series)[pairs > 0], sums[pairs > 0] / pairs[pairs > 0])


def _summed_square_changes(values: Array, present: NDArray[np.bool_]) -> Array:
    """Return the sum of (x[i + n] − x[i])² over the pairs that are present, for every lag n.

    The mean drift is taken out and added by itself, so that it costs the short lags no digits.
    """
    rows = np.arange(len(values))
    drift = (values[-1] - values[0]) / rows[-1]
    weights = present.astype(float)
    rest = values - drift * rows
    rest = weights * (rest - rest[present].mean())
    squares = _lagged_products(weights, rest**2) + _lagged_products(rest**2, weights)
    squares -= 2 * _lagged_products(rest)
    changes = _lagged_products(weights, rest) - _lagged_products(rest, weights)
    pairs = np.rint(_lagged_products(weights))
    sums = squares + 2 * drift * rows * changes + (drift * rows) ** 2 * pairs
    sums[0] = 0
    return np.maximum(sums, 0)


def _lags(series: Series) -> Array:
    return np.arange(len(series)) * series.duration / (len(series) - 1)


def _lagged_products(values: Array, later: Array | None = None) -> Array:
    """Return the sum of x[i] y[i + n] for every lag n from 0. y is `later`, or else x itself."""
    padded = fft.next_fast_len(2 * len(values), real=True)
    transform = fft.rfft(values, padded)
    product = (
        np.abs(transform) ** 2 if later is None else transform.conj() * fft.rfft(later, padded)
    )
    return fft.irfft(product, padded)[: len(values)]
