"""Which regime a series has reached, by the criteria that docs/analysis.md states."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from phoretic_fem.analysis import behaviour
from phoretic_fem.analysis.series import ROUND_OFF, Array, Series

type Name = Literal["quiescent", "steady", "stirring", "periodic", "chaotic", "transient"]

# Below this, U has all but stopped and c₂ stirs nothing.
STILL = 1e-3
FEWEST_TO_TELL = 20
# Even a seed that goes on to grow first decays for a while.
_SHORTEST_REST = 25.0


@dataclass(frozen=True)
class Regime:
    """`period` is that of a periodic motion, and None for a quasi-periodic one."""

    name: Name
    reason: str
    period: float | None = None


class Exponent(NamedTuple):
    """A run's largest Lyapunov exponent, and its standard error."""

    value: float
    error: float

    def __str__(self) -> str:
        return f"the largest Lyapunov exponent, {self.value:.2g} ± {self.error:.1g},"

    def is_positive(self, duration: float) -> bool:
        """Even along an orbit a disturbance waxes and wanes, so it must have grown a lot."""
        return self.value > max(2 * self.error, 3 / duration)


def regime(
    series: Series, discard: float | None = None, lyapunov: tuple[float, float] | None = None
) -> Regime:
    """Judged on the later half of the series, or on less if `discard` leaves less.

    `lyapunov` is the largest exponent and its error, which then decide what is chaotic.
    """
    found = _by_rules(series, discard)
    if lyapunov is None:
        return found
    exponent, most = Exponent(*lyapunov), series.after(max(discard or 0, series.duration / 4))
    if not exponent.is_positive(0.75 * series.duration):
        name = "transient" if found.name == "chaotic" else found.name
        link = "but" if found.name == "chaotic" else "and"
        return Regime(name, f"{found.reason}, {link} {exponent} is not positive", found.period)
    if found.name == "chaotic" or (found.name == "transient" and goes_on_swinging(most.speed)):
        return Regime("chaotic", f"{exponent} is positive, and the motion does not settle")
    # Disturbances also grow about an unstable state, which a symmetry may keep a run on.
    return Regime(found.name, f"{found.reason}, but {exponent} is positive", found.period)


def goes_on_swinging(values: Array) -> bool:
    if len(values) < 2 * FEWEST_TO_TELL or np.ptp(values) < 1e4 * ROUND_OFF:
        return False
    halves = np.array_split(values, 2)
    lasts = bool(1 / 4 < halves[1].std() / (halves[0].std() + 1e-300) < 4)
    return lasts and min(map(behaviour.swings, halves)) >= 3 and not behaviour.has_trend(values)


def _by_rules(series: Series, discard: float | None) -> Regime:
    kept = series.after(discard)
    if len(kept) < FEWEST_TO_TELL:
        reason = f"{len(kept)} rows are too few to tell: it takes {FEWEST_TO_TELL}"
        return Regime("transient", reason)
    late, most = (series.after(max(discard or 0, series.duration / n)) for n in (2, 4))
    # A force that is still changing may only be pausing, so the end alone proves nothing.
    driven = _varies(late.force)
    if not _is_still(late.speed, throughout=driven):
        if not driven and behaviour.is_settled(late.speed):
            return Regime("steady", "U has settled to within 1%")
        return _unsteady("speed", late, most, kept)

    if behaviour.is_growing(late.speed):
        return Regime("transient", f"|U| is below {STILL:g} but growing")
    if series.duration < _SHORTEST_REST and np.abs(late.speed).max() > ROUND_OFF:
        return Regime("transient", f"|U| is below {STILL:g}, but it is too soon to call it rest")
    stopped = f"|U| is below {STILL:g} and not growing"
    if late.c2 is None:
        return Regime("quiescent", f"{stopped}; without c2, stirring cannot be ruled out")
    if _is_still(late.c2, throughout=driven):
        if behaviour.is_growing(late.c2):
            return Regime("transient", f"{stopped}, but c2 is growing")
        return Regime("quiescent", f"{stopped}, and the same holds for c2")
    if behaviour.is_settled(late.c2):
        return Regime("stirring", f"{stopped}, and c2 has settled at {late.c2[-1]:.3g}")
    found = _unsteady("c2", late, most, kept)
    return Regime(found.name, f"{stopped}, but {found.reason}", found.period)


def _unsteady(column: str, late: Series, most: Series, kept: Series) -> Regime:
    """Repeats are looked for late, and chaos, whose bursts may be rare, in most of the series."""
    symbol = "U" if column == "speed" else column
    for part in (late, kept):
        if (rows := behaviour.period(getattr(part, column))) is not None:
            period = rows * part.interval
            return Regime("periodic", f"{symbol} repeats every {period:.6g}, within 2%", period)
    values, end = getattr(most, column), getattr(late, column)
    if len(values) < 2 * FEWEST_TO_TELL:
        return Regime("transient", f"{symbol} has not settled")
    if behaviour.only_jitters(end) and not _varies(late.force):
        name: Name = "steady" if column == "speed" else "stirring"
        return Regime(name, f"{symbol} only scatters, by less than 1%")
    if behaviour.has_trend(values):
        return Regime("transient", f"{symbol} is still drifting, or its swings grow or shrink")
    if behaviour.is_quasi_periodic(end):
        return Regime("periodic", f"{symbol} is quasi-periodic: a sum of a few lasting sines")
    if behaviour.is_faint(end) or not behaviour.keeps_changing(values):
        return Regime("transient", f"{symbol} has not settled, repeated or stayed irregular")
    if behaviour.nearly_repeats(end) or behaviour.is_predictable(values):
        return Regime("transient", f"{symbol} is too regular for chaos, but does not yet repeat")
    if kept.force is not None and _varies(most.force) and behaviour.period(kept.force) is None:
        return Regime("transient", f"{symbol} is irregular, but the force has not repeated either")
    return Regime("chaotic", f"{symbol} stays irregular, with no trend, and never repeats")


def _is_still(values: Array, throughout: bool) -> bool:
    return bool(np.abs(values[0 if throughout else len(values) // 2 :]).max() < STILL)


def _varies(force: Array | None) -> bool:
    return force is not None and bool(np.ptp(force) > 1e-3 * np.abs(force).max() + ROUND_OFF)
