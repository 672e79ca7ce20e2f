"""Which regime a series has reached, by the criteria that docs/analysis.md states."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from phoretic_fem.analysis.behaviour import (
    FEWEST_TO_TELL,
    goes_on_swinging,
    has_trend,
    is_faint,
    is_growing,
    is_settled,
    only_jitters,
    stays_irregular,
)
from phoretic_fem.analysis.lyapunov import LargestExponent
from phoretic_fem.analysis.periodicity import (
    is_predictable,
    is_quasi_periodic,
    nearly_repeats,
    period_in_rows,
)
from phoretic_fem.analysis.series import ROUND_OFF, Array, Series

type RegimeName = Literal["quiescent", "steady", "stirring", "periodic", "chaotic", "transient"]

# Below this, U has all but stopped and c₂ stirs nothing.
STILL = 1e-3
# Even a seed that goes on to grow first decays for a while, so rest takes this long to declare.
_SHORTEST_REST = 25.0
# A force that changes by less than this share of itself is constant.
_CONSTANT_FORCE = 1e-3


@dataclass(frozen=True)
class Regime:
    """The regime of a motion, and why it is taken to be that.

    `period` is None unless the motion is periodic. A quasi-periodic motion has none either.
    """

    name: RegimeName
    reason: str
    period: float | None = None


class JudgedWindows(NamedTuple):
    """The parts of a series on which its regime and its shape are judged.

    Attributes:
        kept: All that `discard` leaves.
        most: The last three quarters, where chaos is looked for, since its bursts may be rare.
        late: The later half. Like `most`, it is never longer than `kept`.
    """

    kept: Series
    most: Series
    late: Series

    @classmethod
    def of(cls, series: Series, discard: float | None) -> Self:
        """Cut the windows from a series, without the time `discard` at its start."""
        start = 0 if discard is None else discard
        return cls(
            kept=series.after(discard),
            most=series.after(max(start, series.duration / 4)),
            late=series.after(max(start, series.duration / 2)),
        )


def regime(
    series: Series, discard: float | None = None, lyapunov: tuple[float, float] | None = None
) -> Regime:
    """Name the regime of a scaled series without noise. The arguments are `verdicts.regime`'s."""
    found = _regime_of_signals(series, discard)
    if lyapunov is None:
        return found

    exponent = LargestExponent(*lyapunov)
    most = series.after(max(discard or 0, series.duration / 4))
    if not exponent.is_positive(series.duration):
        if found.name == "chaotic":
            return Regime("transient", f"{found.reason}, but {exponent} is not positive")
        return replace(found, reason=f"{found.reason}, and {exponent} is not positive")
    if found.name == "chaotic" or (found.name == "transient" and goes_on_swinging(most.speed)):
        return Regime("chaotic", f"{exponent} is positive, and the motion does not settle")
    # Disturbances also grow about an unstable state, which a symmetry may keep a run on.
    return replace(found, reason=f"{found.reason}, but {exponent} is positive")


def _regime_of_signals(series: Series, discard: float | None) -> Regime:
    """Name the regime from U, c₂ and the force alone."""
    rows = len(series.after(discard))
    if rows < FEWEST_TO_TELL:
        return Regime("transient", f"{rows} rows are too few to tell: it takes {FEWEST_TO_TELL}")
    windows = JudgedWindows.of(series, discard)
    late = windows.late

    # A force that is still changing may only be pausing, so the end alone proves nothing.
    is_driven = _varies(late.force)
    if not _is_still(late.speed, throughout=is_driven):
        if not is_driven and is_settled(late.speed):
            return Regime("steady", "U has settled to within 1%")
        return _unsettled_regime(windows, "speed", symbol="U", if_constant="steady")

    if is_growing(late.speed):
        return Regime("transient", f"|U| is below {STILL:g} but growing")
    if series.duration < _SHORTEST_REST and np.abs(late.speed).max() > ROUND_OFF:
        return Regime("transient", f"|U| is below {STILL:g}, but it is too soon to call it rest")

    stopped = f"|U| is below {STILL:g} and not growing"
    if late.c2 is None:
        return Regime("quiescent", f"{stopped}; without c2, stirring cannot be ruled out")
    if _is_still(late.c2, throughout=is_driven):
        if is_growing(late.c2):
            return Regime("transient", f"{stopped}, but c2 is growing")
        return Regime("quiescent", f"{stopped}, and the same holds for c2")
    if is_settled(late.c2):
        return Regime("stirring", f"{stopped}, and c2 has settled at {late.c2[-1]:.3g}")
    found = _unsettled_regime(windows, "c2", symbol="c2", if_constant="stirring")
    return replace(found, reason=f"{stopped}, but {found.reason}")


def _unsettled_regime(
    windows: JudgedWindows, column: str, symbol: str, if_constant: RegimeName
) -> Regime:
    """Name the regime from one column that has not settled.

    Args:
        windows: The parts of the series to look at.
        column: The attribute of a `Series` that is judged.
        symbol: What the reason calls that column.
        if_constant: The regime if the column turns out only to scatter about a constant.
    """
    for window in (windows.late, windows.kept):
        rows = period_in_rows(getattr(window, column))
        if rows is not None:
            period = rows * window.interval
            return Regime("periodic", f"{symbol} repeats every {period:.6g}, within 2%", period)

    most = getattr(windows.most, column)
    late = getattr(windows.late, column)
    if len(most) < 2 * FEWEST_TO_TELL:
        return Regime("transient", f"{symbol} has not settled")
    if only_jitters(late) and not _varies(windows.late.force):
        return Regime(if_constant, f"{symbol} only scatters, by less than 1%")
    if has_trend(most):
        return Regime("transient", f"{symbol} is still drifting, or its swings grow or shrink")
    if is_quasi_periodic(late):
        return Regime("periodic", f"{symbol} is quasi-periodic: a sum of a few lasting sines")
    if is_faint(late) or not stays_irregular(most):
        return Regime("transient", f"{symbol} has not settled, repeated or stayed irregular")
    if nearly_repeats(late) or is_predictable(most):
        return Regime("transient", f"{symbol} is too regular for chaos, but does not yet repeat")
    force = windows.kept.force
    if force is not None and _varies(windows.most.force) and period_in_rows(force) is None:
        return Regime("transient", f"{symbol} is irregular, but the force has not repeated either")
    return Regime("chaotic", f"{symbol} stays irregular, with no trend, and never repeats")


def _is_still(values: Array, throughout: bool) -> bool:
    """Tell whether the values stay below `STILL`, throughout or else in their later half."""
    if not throughout:
        values = values[len(values) // 2 :]
    return bool(np.abs(values).max() < STILL)


def _varies(force: Array | None) -> bool:
    """Tell whether there is a force, and it changes."""
    if force is None:
        return False
    return bool(np.ptp(force) > _CONSTANT_FORCE * np.abs(force).max() + ROUND_OFF)
