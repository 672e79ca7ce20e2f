"""The check that the times of a series are evenly spaced, up to their rounding."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.errors import InputError

# A step may differ from the usual one by this share of it.
_STEP_TOLERANCE = 1e-3
# A step of more than this many usual ones is a gap, where a row is missing.
_GAP = 1.9
# This margin lets an error of exactly one unit in the last digit pass, in spite of round-off.
_MARGIN = 1.001


def even_interval(time: NDArray[np.float64], locate: Callable[[int], str]) -> float:
    """Return the step between the times, or raise `InputError` unless they rise evenly.

    `locate` names the place of a row in a message.
    """
    steps = np.diff(time)
    backward = np.flatnonzero(steps <= 0)
    if len(backward):
        row = backward[0] + 1
        raise InputError(
            f"{locate(row)}: the time {time[row]:.12g} is not later than the "
            f"{time[row - 1]:.12g} before it"
        )

    usual = float(np.quantile(steps, 0.5, method="lower"))
    deviations = np.abs(time - np.linspace(time[0], time[-1], len(time)))
    unit = _rounding_unit(time, usual, unevenness=max(np.ptp(steps), deviations.max()))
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
    return float(time[-1] - time[0]) / len(steps)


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
