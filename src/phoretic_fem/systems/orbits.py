"""Which periodic orbit is found: the one that a start leads to, or the one nearest to it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from phoretic_fem.case import Case
from phoretic_fem.case.cycles import driving_period
from phoretic_fem.case.steadiness import changing_key
from phoretic_fem.case.timeline import Timeline
from phoretic_fem.dynamics.chaos import ChaosWatch
from phoretic_fem.dynamics.floquet import Multiplier
from phoretic_fem.dynamics.march import March, Moment
from phoretic_fem.dynamics.newton import Fixed, Newton, NoRoot
from phoretic_fem.dynamics.orbit import Orbit, Shooting
from phoretic_fem.dynamics.recurrence import Recurrence
from phoretic_fem.dynamics.shooting import PeriodMap
from phoretic_fem.dynamics.spectrum import spectrum
from phoretic_fem.dynamics.step import Scheme
from phoretic_fem.errors import SolverError
from phoretic_fem.models.pose import POSITION_RANGE
from phoretic_fem.parallel import Array, largest
from phoretic_fem.systems.freedom import Disturbances
from phoretic_fem.systems.phoretic import PhoreticSystem

MULTIPLIERS = 3
# An orbit may repeat only after so many periods of its drive.
MOST_PERIODS = 8
_PATIENCE_STEPS, _PATIENCE_PERIODS = 20_000, 64
# A march that repeats within this share of its swing is on the orbit, even an unstable one.
_ON_ORBIT = 2e-3


def drive_of(case: Case, changes: dict[str, float]) -> tuple[Timeline | None, float | None]:
    """What varies in time, if anything, and its period."""
    if not (changing_key(case) or case.physics.force_box):
        return None, None
    if not (period := driving_period(case := case.replace(changes))):
        return None, None
    return Timeline(case, _PATIENCE_PERIODS * period), period


def shooting_for(
    system: PhoreticSystem, state: Array, pulse: Callable[[], None], **more: Any
) -> Shooting:
    time = system.case.time
    scheme = Scheme(
        step=None if time.step == "auto" else time.step, tolerance=time.tolerance,
        iteration_tolerance=system.case.iteration_tolerance,
    )  # fmt: skip
    cycle = PeriodMap(system, scheme, pulse)
    cycle.adapt(drive_of(system.case, {})[0])
    return Shooting(cycle, Disturbances(system, state), slow_modes=True, **more)


def _residual(one: Multiplier) -> float:
    """For three digits, as far as the tangent's own error allows. A wake's modes are touchy."""
    return min(max(1e-3 / one.condition, 3e-5), 2e-4)


@dataclass
class Progress:
    """With the march's state and Newton's, it is all that a search needs in order to go on."""

    time: float = 0.0
    samples: list[list[float]] = field(default_factory=list)
    chaos: dict[str, Any] | None = None
    tolerance: float = 0.15  # within which the march has to repeat, before Newton's method is tried
    mismatch: float = 1.0  # with which it did
    period: float | None = None  # while Newton's method is at work
    remark: str = ""


class OrbitSearch:
    """Unless the `nearest` will do, an unstable orbit is passed by, as a march would pass it.

    `pulse` may raise to end the search. `advanced` hears of all work that `progress` keeps.
    """

    def __init__(
        self, system: PhoreticSystem, states: dict[str, Array], progress: Progress, nearest: bool,
        pulse: Callable[[], None], advanced: Callable[[str], None],
    ) -> None:  # fmt: skip
        self._system, self.states, self.progress, self._nearest = system, states, progress, nearest
        self._pulse, self._advanced, self._driven = pulse, advanced, driving_period(system.case)
        self.shooting = shooting_for(system, states["march"], pulse, told=self._told)
        self._chaos = ChaosWatch(system.speed_unit, progress.chaos)
        progress.chaos = self._chaos.memory

    def suggest(self, period: float | None) -> None:
        """The start lies on an orbit that had this period, with other numbers or another mesh."""
        if period and self._driven:
            period = self._driven * min(max(round(period / self._driven), 1), MOST_PERIODS)
        self.progress.period = period

    def find(self) -> tuple[Orbit, list[Multiplier], bool]:
        """The orbit, its multipliers, and whether those converged."""
        progress = self.progress
        while True:
            if progress.period is None:
                progress.period, progress.mismatch = self._approach()
                self.states["newton"] = self.states["march"]
                self._advanced(f"at t = {progress.time:.6g} the motion nearly repeats")
            try:
                orbit = self._shortest(
                    self.shooting.converge(self.states["newton"], progress.period)
                )
                found, is_sure = orbit.monodromy.multipliers(MULTIPLIERS, _residual)
                is_stable = all(abs(one.value) < 1 for one in found)
                if is_stable or self._nearest or progress.mismatch < _ON_ORBIT:
                    return orbit, found, is_sure
                progress.remark = f"it passed an unstable orbit of the period {orbit.period:.6g}"
            except NoRoot as failure:
                progress.remark = f"where it nearly repeated, {failure}"
            progress.period = None
            progress.tolerance = min(progress.tolerance, progress.mismatch / 3)
            self._advanced(f"marching on: {progress.remark}")

    def _told(self, state: Array, period: float, size: float) -> None:
        self.states["newton"], self.progress.period = state, period
        self._advanced(f"period {period:<12.8g} after a correction of {size:.1e}")

    def _shortest(self, orbit: Orbit) -> Orbit:
        """The same orbit once round, if this goes round it several times."""
        for turns in range(MOST_PERIODS, 1, -1):
            period = orbit.period / turns
            (gap,) = largest(self._system.comm, orbit.path.at(period) - orbit.state)
            is_whole = not self._driven or round(orbit.period / self._driven) % turns == 0
            if is_whole and gap <= 1e-3 * orbit.swing:
                return self.shooting.converge(orbit.state, period)
        return orbit

    def _approach(self) -> tuple[float, float]:
        """March until the motion nearly repeats. Returns after what time, and how well."""
        system, progress, driven = self._system, self.progress, self._driven
        march, look, rest = self._march(), 0.0, 2 * progress.time or 50 / (system.speed_unit or 1)
        least_time = max(system.case.time.end, _PATIENCE_PERIODS * (driven or 0))
        while len(progress.samples) < _PATIENCE_STEPS * (not driven) or march.time < least_time:
            if driven:
                march.end = driven * (march.time * (1 + 1e-9) // driven + 1)
            self._advance(march)
            if not (march.finished if driven else len(progress.samples) > look):
                continue
            past, look = Recurrence(progress.samples), 1.02 * len(progress.samples) + 16
            lags = [k * driven for k in range(1, MOST_PERIODS + 1)] if driven else past.lags()
            if not driven and march.time > rest:
                self._check_motion(past, march.time)
                rest = 1.5 * march.time
            if found := past.repeat(lags, progress.tolerance):
                return found
        what = "is chaotic" if self._chaos.is_chaotic else "has neither settled nor repeated"
        raise SolverError(
            f"at t = {march.time:.6g} the motion {what}"
            + f", and {progress.remark}" * bool(progress.remark)
            + ". Raise time.end to wait longer"
            + ", or use --from a run to get the nearest orbit, stable or not" * (not self._nearest)
        )

    def _march(self) -> March:
        system, progress, state = self._system, self.progress, self.states["march"]
        end = progress.time + system.case.time.end + (_PATIENCE_PERIODS + 1) * (self._driven or 0)
        drive = Timeline(system.case, end) if self._driven else None
        march = March(system, self.shooting.cycle.scheme, state, 1e12, drive)
        now = Moment(progress.time, state, 0.0, 0.0)
        march.stride = replace(march.stride, before=now, after=now, origin=now.time)
        return march

    def _advance(self, march: March) -> None:
        march.advance(self._chaos.is_chaotic)
        now, progress = march.stride.after, self.progress
        self.states["march"], progress.time = now.state, now.time
        progress.samples.append([now.time, *self._probe(now.state).tolist()])
        if self._chaos.is_due(now.time):
            self._chaos.add(now.time, now.speed, *self._system.signals(now.state))
        self._advanced("")
        self._pulse()

    def _probe(self, state: Array) -> Array:
        """The shapes that drive the flow. Unless it reacts, a species' mean only creeps."""
        system, layout = self._system, self._system.layout
        first = 0 if system.model.is_reactive or self._driven else 1
        modes = [system.surface.modes(one.read(state))[first:4] for one in layout.outer.values()]
        return np.append(np.ravel(modes) / system.unit, layout.position_in(state) / POSITION_RANGE)

    def _check_motion(self, past: Recurrence, now: float) -> None:
        """Raise if it is coming to an end."""
        system, state = self._system, self.states["march"]
        before, lately = past.spread(now / 2, 0.75 * now), past.spread(0.75 * now, now)
        if lately > min(0.8 * before, 2e-3) + 1e-9:
            return
        with suppress(NoRoot):
            root = Newton(Fixed(system), system.solvers, self._pulse).solve(
                state[: system.size], damped=False
            )
            is_stable = not spectrum(system, system.linearise(root)).unstable
            whole = system.complete(root)
            gap = np.linalg.norm(self._probe(whole) - self._probe(state))
            if gap < 5e-3 and (is_stable or lately < 1e-9):
                raise SolverError(
                    f"the motion settles on a steady state, with U = {system.speed(whole):.6f}"
                    + ". That is unstable, but nothing in the start disturbs it" * (not is_stable)
                )
