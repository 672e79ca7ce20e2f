"""The check that the times of a series are evenly spaced, but for rounding and missing rows."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.errors import InputError

MOST_MISSING = 0.5

# At least this share of the steps spans no missing row.
_SURELY_SINGLE = 0.1
# Times may have so many significant digits, if the last is worth less than this share of a step.
_SIGNIFICANT_DIGITS = range(3, 10)
_COARSEST_DIGIT = 0.4
# A step may differ from the usual one by this share of it.
_STEP_TOLERANCE = 1e-3
# A step of more than this many usual ones is a gap, where a row is missing.
_GAP = 1.9
# This margin lets an error of exactly one unit in the last digit pass, in spite of round-off.
_MARGIN = 1.001


def grid_places(time: NDArray[np.float64], locate: Callable[[int], str]) -> NDArray[np.int64]:
    """Return each time's place on the even grid of which some rows are missing.

    It raises `InputError` if there is no such grid, or too much of it is missing.
    """
    steps = _forward_steps(time, locate)
    shortest = np.quantile(steps, _SURELY_SINGLE, method="lower")
    interval = steps[steps < 1.5 * shortest].mean()
    counts = np.maximum(np.rint(steps / interval), 1)
    missing = 1 - len(time) / (counts.sum() + 1)
    if missing > MOST_MISSING:
        row = int(steps.argmax()) + 1
        raise InputError(
            f"{missing:.0%} of the rows are missing, and the limit is {MOST_MISSING:.0%}. The "
            f"longest gap ends in {locate(row)}: t goes from {time[row - 1]:.12g} to "
            f"{time[row]:.12g}, where the usual step is {interval:.6g}"
        )
    places = np.append(0, np.cumsum(counts)).astype(np.int64)
    even_interval(time, locate, places if counts.max() > 1 else None)
    return places


def even_interval(
    time: NDArray[np.float64],
    locate: Callable[[int], str],
    places: NDArray[np.int64] | None = None,
) -> float:
    """Return the step between the times, or raise `InputError` unless they rise evenly.

    `locate` names the place of a row in a message. If rows are missing, each time has one of the
    `places` on the even grid.
    """
    steps = _forward_steps(time, locate)
    if places is None:
        places = np.arange(len(time))
        usual = float(np.quantile(steps, 0.5, method="lower"))
    else:
        usual = float(time[-1] - time[0]) / places[-1]
        steps = steps - usual * (np.diff(places) - 1)
    interval = float(time[-1] - time[0]) / int(places[-1])
    deviations = np.abs(time - time[0] - interval * places)
    if _is_rounded_to_digits(time, deviations, interval):
        return interval
    # Across a gap, the step's own uncertainty adds to the rounding of its two ends.
    single = steps[np.diff(places) == 1]
    unit = _rounding_unit(time, usual, unevenness=max(np.ptp(single), deviations.max()))
    slack = max(_STEP_TOLERANCE * usual, _MARGIN * unit)

    uneven = np.flatnonzero(np.abs(steps - usual) > slack)
    if len(uneven):
        gaps = uneven[steps[uneven] > _GAP * usual]
        if len(gaps):
            row = gaps[0] + 1
            fault = "there is a gap"
        else:
            row = uneven[0] + 1
            fault = "the times are uneven"
        raise InputError(
            f"{locate(row)}: {fault}: t goes from {time[row - 1]:.12g} to {time[row]:.12g}, "
            f"where the usual step is {usual:.6g}. Evenly spaced times are needed"
        )

    if deviations.max() > 2 * slack:
        row = deviations.argmax()
        raise InputError(
            f"{locate(int(row))}: the times are uneven: the step drifts or changes near "
            f"t = {time[row]:.12g}. Evenly spaced times are needed"
        )
    return interval


def _forward_steps(time: NDArray[np.float64], locate: Callable[[int], str]) -> NDArray[np.float64]:
    """Return the steps between the times, or raise `InputError` unless all are positive."""
    steps = np.diff(time)
    backward = np.flatnonzero(steps <= 0)
    if len(backward):
        row = backward[0] + 1
        raise InputError(
            f"{locate(row)}: the time {time[row]:.12g} is not later than the "
            f"{time[row - 1]:.12g} before it"
        )
    return steps


def _is_rounded_to_digits(
    time: NDArray[np.float64], deviations: NDArray[np.float64], step: float
) -> bool:
    """Tell whether a fixed count of significant digits explains the times' deviations."""
    if deviations.max() <= _STEP_TOLERANCE * step / 2:
        return False  # there is nothing to explain
    decades = 10.0 ** np.floor(np.log10(np.maximum(np.abs(time), step / 10)))
    for digits in _SIGNIFICANT_DIGITS:
        units = decades * 10.0 ** (1 - digits)
        counts = time / units
        if np.abs(counts - np.rint(counts)).max() < 1e-5:
            # The grid runs between the first time and the last, which are rounded too.
            of_ends = np.interp(time, time[[0, -1]], units[[0, -1]])
            is_explained = (deviations <= _MARGIN * (units + of_ends) / 2).all()
            return bool(is_explained and units.max() < _COARSEST_DIGIT * step)
    return False


def _rounding_unit(time: NDArray[np.float64], step: float, unevenness: float) -> float:
    """Return the power of ten that the times were rounded to, as in 0.017, 0.033, 0.050, or 0.

    A unit of up to a twentieth of the step is always accepted. One of up to a quarter of the step
    is accepted only if rounding to it explains all the `unevenness` of the times.
    """
    fine = 10.0 ** math.floor(math.log10(step / 20))
    coarse = 10.0 ** math.floor(math.log10(step / 3.99))
    if unevenness < _MARGIN * coarse and _are_multiples(time, coarse):
        return coarse
    if _are_multiples(time, fine):
        return fine
    return 0.0


def _are_multiples(time: NDArray[np.float64], unit: float) -> bool:
    """Tell whether all times are whole multiples of a unit, up to round-off."""
    counts = time / unit
    return bool(np.abs(counts - np.rint(counts)).max() < 1e-6 + 1e-15 * np.abs(counts).max())
