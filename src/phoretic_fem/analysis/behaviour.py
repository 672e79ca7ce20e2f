"""Tests of what one signal does in a window: it settles, grows, drifts or stays irregular."""

import math

import numpy as np

from phoretic_fem.analysis.noise import is_noise
from phoretic_fem.analysis.peaks import count_swings, local_maxima, prominent_peaks
from phoretic_fem.analysis.periodicity import is_predictable
from phoretic_fem.analysis.series import ROUND_OFF, TINY, Array

# No regime or shape is named for a series of fewer rows.
FEWEST_TO_TELL = 20

# A settled value may still change by this share of itself.
_SETTLED = 0.01
# A solver's tolerances leave a ripple of up to this share, which waxes and wanes.
_RIPPLE = 1e-6
# A slow decay is extrapolated to at most this many times the change within the window.
_LONGEST_EXTRAPOLATION = 10
# A signal must be this many times its floor before its size alone counts as evidence.
_CLEAR_OF_FLOOR = 1e4

# A signal grows if its peaks rise over this many stretches running, by this share in all.
_GROWTH_STRETCHES = 6
_LEAST_GROWTH = 0.001
# It also grows if its root mean square rises by this factor from one half to the other.
_RMS_GROWTH = 1.5

# A trend is looked for among this many stretches of the window.
_TREND_STRETCHES = 8
# Their means drift if they spread by this share of the signal's standard deviation.
_DRIFT = 0.8
# Their swings have a trend if the logarithms of their sizes correlate this well with the time.
_TREND_CORRELATION = 0.95

# A signal with fewer peaks is too short to be called irregular.
_FEWEST_PEAKS = 12


def is_settled(values: Array) -> bool:
    """Tell whether the later half stays within 1% of its mean, as will all that is to come."""
    if is_noise(values):
        return is_faint(values)
    earlier, later = np.array_split(values, 2)
    earlier_range = np.ptp(earlier)
    later_range = np.ptp(later)
    if later_range <= min(_RIPPLE * abs(later.mean()), 2 * earlier_range):
        return True

    allowed = _SETTLED * abs(later.mean())
    negligible_step = 1e-4 * allowed / len(values)
    if later_range > allowed or is_growing(np.diff(values), floor=negligible_step):
        return False

    to_come = _LONGEST_EXTRAPOLATION * (earlier_range + later_range)
    if later_range < earlier_range:
        # If the range keeps shrinking by the same ratio, the rest is a geometric series.
        to_come = min(to_come, later_range**2 / (earlier_range - later_range))
    return bool(to_come <= allowed)


def is_faint(values: Array) -> bool:
    """Tell whether the standard deviation is within 1% of the mean."""
    return bool(values.std() <= _SETTLED * abs(values.mean()))


def only_jitters(values: Array) -> bool:
    """Tell whether only a faint irregular scatter is left, as from a solver's tolerance."""
    if not is_faint(values) or has_trend(values):
        return False
    return stays_irregular(values) and not is_predictable(values)


def is_growing(values: Array, floor: float = ROUND_OFF) -> bool:
    """Tell whether the magnitude is on the rise, however faint it is, once it is above `floor`."""
    magnitude = np.abs(values)
    later_half = magnitude[len(values) // 2 :]
    if later_half.max() <= floor or is_noise(values):
        return False
    if _peaks_rise(magnitude):
        return True

    # Near the end of the window, a seed may just have outgrown a decay. A slow swing rises there
    # too, but only from below what it has reached before, so a signal that swings is left out.
    last_eighth = magnitude[-len(values) // 8 :]
    sign_changes = np.count_nonzero(np.diff(np.sign(values)))
    if sign_changes <= 1 and (_peaks_rise(later_half) or _peaks_rise(last_eighth)):
        return True

    earlier, later = (math.sqrt(np.mean(half**2)) for half in np.array_split(values, 2))
    return later > _RMS_GROWTH * earlier and later > _CLEAR_OF_FLOOR * floor


def has_trend(values: Array) -> bool:
    """Tell whether the swings grow or shrink all along the window, or a drift outweighs them."""
    stretches = np.array_split(values, _TREND_STRETCHES)
    if np.std([stretch.mean() for stretch in stretches]) > _DRIFT * values.std():
        return True
    log_sizes = np.log([stretch.std() + TINY for stretch in stretches])
    if np.ptp(log_sizes) <= _SETTLED:
        return False
    correlation = np.corrcoef(np.arange(_TREND_STRETCHES), log_sizes)[0, 1]
    return bool(abs(correlation) > _TREND_CORRELATION)


def stays_irregular(values: Array) -> bool:
    """Tell whether the heights of 12 or more peaks rise and fall again and again, up to the end.

    On the way to a steady or periodic state the heights change one way only, or every second or
    fourth of them does.
    """
    spread = values.std()
    peaks = local_maxima(values)
    if len(peaks) < _FEWEST_PEAKS:
        return False

    heights = values[peaks]
    if (heights == values[peaks + 1]).mean() > 0.5:
        # Flat tops mean a signal of a few levels, which varies in the lengths of its swings.
        heights = np.gradient(peaks) * spread / np.diff(peaks).mean()

    for stride in (1, 2, 4):
        revivals: list[int] = []
        for first in range(stride):
            highest = prominent_peaks(heights[first::stride], spread / 10)
            revivals.extend(peaks[first::stride][highest].tolist())
        if not _recur_to_the_end(sorted(revivals), len(values)):
            return False

    last_quarter = values[-len(values) // 4 :]
    return bool(last_quarter.std() > spread / 50)


def goes_on_swinging(values: Array) -> bool:
    """Tell whether both halves swing three times or more, at like sizes and with no trend."""
    if len(values) < 2 * FEWEST_TO_TELL or np.ptp(values) < _CLEAR_OF_FLOOR * ROUND_OFF:
        return False
    earlier, later = np.array_split(values, 2)
    growth = later.std() / (earlier.std() + TINY)
    if not 1 / 4 < growth < 4:
        return False
    return min(count_swings(earlier), count_swings(later)) >= 3 and not has_trend(values)


def _peaks_rise(magnitude: Array) -> bool:
    """Tell whether each stretch of a magnitude reaches higher than the one before."""
    stretches = np.array_split(magnitude, min(_GROWTH_STRETCHES, len(magnitude)))
    peaks = np.array([stretch.max() for stretch in stretches])
    if len(peaks) <= 3:
        return False
    return bool((np.diff(peaks) > 0).all() and peaks[-1] > (1 + _LEAST_GROWTH) * peaks[0])


def _recur_to_the_end(events: list[int], rows: int) -> bool:
    """Tell whether three or more sorted events span a third of the rows, and have not ceased."""
    if len(events) < 3 or events[-1] - events[0] < rows / 3:
        return False
    silence = rows - events[-1]
    longest_pause = int(np.diff(events).max())
    return silence <= max(rows / 3, 2 * longest_pause)
