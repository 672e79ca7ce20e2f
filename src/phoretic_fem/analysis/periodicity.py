"""Tests of how regular a signal is: periodic, quasi-periodic, or linearly predictable."""

import math

import numpy as np
from scipy import fft

from phoretic_fem.analysis.noise import noise_level
from phoretic_fem.analysis.series import TINY, Array
from phoretic_fem.analysis.statistics import mean_square_change

# These three are shares of the signal's standard deviation. They say by how much a repeat may
# differ, by how much the amplitude of a periodic signal may change, and by how much a near repeat
# or a prediction may miss.
_REPEAT_TOLERANCE = 0.02
_AMPLITUDE_TOLERANCE = 0.005
LOOSE_TOLERANCE = 0.1

# The linear prediction takes this many past values, and is fitted to about this many rows.
_PREDICTION_DELAYS = 24
_PREDICTION_ROWS = 5000

# A quasi-periodic signal is a sum of at most this many sines, with this many rows for each.
_MOST_LINES = 24
_ROWS_PER_LINE = 16
# A changing amplitude shows as two spectral lines closer than this, in cycles over the window.
_LINE_SEPARATION = 2.5
# Zeros pad the signal to this many times its length, to place a line between two frequencies.
_PADDING = 4


def period_in_rows(values: Array) -> float | None:
    """Return the period, or None unless the signal repeats three times and keeps its amplitude."""
    count = len(values)
    variance = values.var()
    # A signal with few rows in a cycle looks like noise, so the allowance for noise is capped.
    noise_variance = min(noise_level(values) ** 2, variance / 16)
    lags, mismatches = _recurrences(values)
    # Noise alone gives a mismatch of twice its variance.
    lags = lags[mismatches <= _REPEAT_TOLERANCE**2 * variance + 2.5 * noise_variance]
    if not len(lags) or lags[0] > count / 3 + 0.5:
        return None

    # Every multiple has to recur too, or the signal is drifting away.
    gaps = np.diff(lags, append=2 * count / 3 - 3)
    if gaps.max() > 1.1 * lags[0] + 1:
        return None

    cycles = np.rint(np.diff(lags, prepend=0) / lags[0]).sum()
    period = float(lags[-1] / cycles)
    return period if _keeps_amplitude(values, period, noise_variance) else None


def nearly_repeats(values: Array) -> bool:
    """Tell whether the signal recurs within 10% after a quarter of the window or more."""
    lags, mismatches = _recurrences(values)
    late_mismatches = mismatches[lags >= len(values) / 4]
    return bool((late_mismatches < LOOSE_TOLERANCE**2 * values.var()).any())


def is_predictable(values: Array, within: float = LOOSE_TOLERANCE) -> bool:
    """Tell whether a linear rule predicts the signal an eighth of the window ahead.

    The rule may miss by the share `within` of the standard deviation. It succeeds for any few
    sines, whether they last, grow or decay, and never for chaos.
    """
    horizon = len(values) // 8
    # The delays are unevenly spaced, so that no frequency escapes them.
    spacing = np.linspace(0, 1, _PREDICTION_DELAYS) ** 1.5
    delays = horizon + (horizon * spacing).astype(int)
    rows = np.arange(delays[-1], len(values), 1 + len(values) // _PREDICTION_ROWS)
    past = np.column_stack([values[rows[:, None] - delays], np.ones(len(rows))])
    coefficients = np.linalg.lstsq(past, values[rows], rcond=1e-8)[0]
    misses = past @ coefficients - values[rows]
    return bool(misses.std() < within * values[rows].std())


def is_quasi_periodic(values: Array) -> bool:
    """Tell whether two or more well separated sines of constant amplitude make up the signal.

    The strongest spectral line is subtracted again and again, until little is left.
    """
    count = len(values)
    window = np.hanning(count)
    rows = np.arange(count)
    noise_variance = min(noise_level(values) ** 2, values.var() / 100)
    allowed = _REPEAT_TOLERANCE**2 * values.var() + 1.25 * noise_variance

    remainder = values - np.average(values, weights=window)
    frequencies = [0.0]  # The mean counts as a line, which the others must keep away from.
    for line in range(1, min(_MOST_LINES, count // _ROWS_PER_LINE) + 1):
        strongest = _strongest_line(remainder * window)
        if strongest is None:
            return False
        frequency, height = strongest
        if np.abs(np.subtract(frequencies, frequency)).min() < _LINE_SEPARATION:
            return False
        frequencies.append(frequency)

        wave = np.exp(2j * math.pi * frequency / count * rows)
        amplitude = np.average(remainder * wave.conj(), weights=window)
        remainder = remainder - 2 * (amplitude * wave).real
        if remainder.var() <= allowed:
            return line > 1

        # The lines come strongest first, which bounds what all later ones can still remove.
        removable = (_MOST_LINES - line) * 4 * (height / window.sum()) ** 2
        if removable < remainder.var() - allowed:
            return False
    return False


def _strongest_line(windowed: Array) -> tuple[float, float] | None:
    """Return the frequency and the height of the spectrum's highest peak, if it has one.

    The frequency is in cycles over the window. It is the top of a parabola through the logarithms
    of three heights.
    """
    count = len(windowed)
    padded = fft.next_fast_len(_PADDING * count, real=True)
    log_heights = np.log(np.abs(fft.rfft(windowed, padded)) + TINY)
    top = 1 + int(log_heights[1:-1].argmax())
    left, middle, right = log_heights[top - 1 : top + 2]
    if middle <= max(left, right):
        return None
    offset = (right - left) / (2 * (2 * middle - left - right))
    return (top + offset) * count / padded, math.exp(middle)


def _keeps_amplitude(values: Array, period: float, noise_variance: float) -> bool:
    """Compare the standard deviations of the first and the last third, in whole periods."""
    count = len(values)
    spread = math.sqrt(values.var())
    length = round(max(1, count / 3 // period) * period)
    shift = round((count - length) // period * period)
    change = abs(values[shift : shift + length].std() - values[:length].std())
    # Rounding the stretches to whole rows changes them a little, and so does noise.
    uncertainty = spread / length + 4 * math.sqrt(noise_variance / length)
    return bool(change <= _AMPLITUDE_TOLERANCE * spread + uncertainty)


def _recurrences(values: Array) -> tuple[Array, Array]:
    """Return the lags at which the signal comes back, and its mean square mismatch at each.

    The lags are in rows, need not be whole, and reach two thirds of the window.
    """
    mismatch = mean_square_change(values)[: 2 * len(values) // 3 + 3]
    is_near = mismatch < values.var() / 2
    is_far = mismatch > values.var()

    # Each dip lies between two stretches of large mismatch, however noisy its slopes are.
    far_ends = np.flatnonzero(is_far[:-1] & ~is_far[1:])
    first_end = far_ends[0] if len(far_ends) else np.inf
    near_lags = np.flatnonzero(is_near & (np.arange(len(mismatch)) > first_end))
    dips = np.searchsorted(far_ends, near_lags)
    by_dip_and_depth = np.lexsort((mismatch[near_lags], dips))
    is_deepest = np.diff(dips[by_dip_and_depth], prepend=-1) > 0
    bottoms = near_lags[by_dip_and_depth][is_deepest]
    bottoms = bottoms[(bottoms >= 2) & (bottoms < len(mismatch) - 2)]

    # A quartic through five lags places each bottom to a hundredth of a row.
    stencil = np.arange(-2, 3)
    offsets = np.linspace(-0.6, 0.6, 121)
    interpolation = np.vander(offsets, 5) @ np.linalg.inv(np.vander(stencil, 5))
    curves = mismatch[bottoms[:, None] + stencil] @ interpolation.T
    return bottoms + offsets[curves.argmin(axis=1)], curves.min(axis=1)
