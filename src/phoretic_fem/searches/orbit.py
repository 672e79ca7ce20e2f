"""Which periodic orbit is found: the one that a start leads to, or the one nearest to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from phoretic_fem.case import Case
from phoretic_fem.case.cycles import driving_period
from phoretic_fem.case.steadiness import changing_key
from phoretic_fem.case.timeline import Timeline
from phoretic_fem.dynamics.chaos import ChaosWatch
from phoretic_fem.dynamics.floquet import Multiplier
from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.dynamics.orbit import Orbit, Shooting
from phoretic_fem.dynamics.recurrence import Recurrence
from phoretic_fem.dynamics.shooting import PeriodMap
from phoretic_fem.dynamics.spectrum import spectrum
from phoretic_fem.dynamics.stride import Moment
from phoretic_fem.errors import SolverError
from phoretic_fem.models.frames import POSITION_RANGE
from phoretic_fem.parallel import Array, largest
from phoretic_fem.searches.roots import Roots
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem
from phoretic_fem.systems.freedom import Disturbances
from phoretic_fem.systems.marching import second_order_scheme

_MULTIPLIERS = 3
# An orbit may repeat only after so many periods of its drive.
_MOST_PERIODS = 8
# A search marches to `time.end` at least, and for so many steps, or so many periods of its drive.
_PATIENCE_STEPS = 20_000
_PATIENCE_PERIODS = 64
_ENDLESS = 1e12
# Without a drive, it looks for a repeat whenever its samples have grown by this factor and count.
_LOOK_FACTOR = 1.02
_LOOK_COUNT = 16
_PROBED_MODES = 4

# These are shares of the orbit's swing. Within the first, a march's repeat is worth Newton's
# method. Within the second the march is on the orbit, even on an unstable one. Within the third,
# an orbit has come round before its period is over.
_WORTH_A_TRY = 0.15
_ON_ORBIT = 2e-3
_COME_ROUND = 1e-3

# Whether the motion dies down is first asked at this time, in the flow's units, and then whenever
# the time has grown by this factor.
_FIRST_CHECK = 50
_CHECK_FACTOR = 1.5
# It does if its spread has shrunk to this share and this size, this near to a steady state.
_SHRINKING = 0.8
_FAINT_SPREAD = 2e-3
_NEAR_STEADY = 5e-3
_NO_SPREAD = 1e-9


def drive_of(case: Case, changes: dict[str, float]) -> tuple[Timeline | None, float | None]:
    """Return what varies periodically in a case with these changes, and its period, if any does."""
    if not (changing_key(case) or case.physics.force_box):
        return None, None
    case = case.replace(changes)
    period = driving_period(case)
    if not period:
        return None, None
    return Timeline(case, _PATIENCE_PERIODS * period), period


def shooting_for(
    system: AxisymmetricSystem, state: Array, pulse: Callable[[], None], **options: Any
) -> Shooting:
    """Return the shooting method for a system's case. `state` is any state of the motion."""
    period_map = PeriodMap(system, second_order_scheme(system.case), pulse)
    drive, _ = drive_of(system.case, {})
    period_map.adapt(drive)
    return Shooting(period_map, Disturbances(system, state), slow_modes=True, **options)


def _allowed_residual(multiplier: Multiplier) -> float:
    """Return the residual that gives three digits, as far as the tangent's own error allows."""
    return min(max(1e-3 / multiplier.condition, 3e-5), 2e-4)


@dataclass
class SearchProgress:
    """With the march's state and Newton's, it is all that a search needs in order to go on.

    Attributes:
        time: The time that the march has reached.
        samples: The time and the probe after each of its steps.
        chaos: The memory of the watch for chaos.
        tolerance: How closely the march has to repeat before Newton's method is tried.
        mismatch: How closely it did.
        period: The present guess, while Newton's method is at work.
        remark: What became of the last try.
    """

    time: float = 0.0
    samples: list[list[float]] = field(default_factory=list)
    chaos: dict[str, Any] | None = None
    tolerance: float = _WORTH_A_TRY
    mismatch: float = 1.0
    period: float | None = None
    remark: str = ""


class SearchNews(NamedTuple):
    """Work that a search has done: what to say of it, and whether it is only a Newton step."""

    text: str = ""
    is_correction: bool = False


class OrbitSearch:
    """Takes turns between marching until the motion nearly repeats, and shooting from there.

    Args:
        system: The particle.
        states: The state of the `march`, and that of `newton`. The search keeps them up to date.
        progress: All else that it has done so far, which it keeps up to date too.
        nearest: Whether any orbit will do. If not, an unstable one is passed by, as a march would.
        pulse: Is called often, and may raise to end the search.
        advanced: Hears of all work that `states` and `progress` keep.
    """

    def __init__(
        self,
        system: AxisymmetricSystem,
        states: dict[str, Array],
        progress: SearchProgress,
        nearest: bool,
        pulse: Callable[[], None],
        advanced: Callable[[SearchNews], None],
    ) -> None:
        self._system = system
        self.states = states
        self.progress = progress
        self._nearest = nearest
        self._pulse = pulse
        self._advanced = advanced
        self._drive_period = driving_period(system.case)
        self.shooting = shooting_for(system, states["march"], pulse, told=self._corrected)
        self._chaos = ChaosWatch(system.speed_unit, progress.chaos)
        progress.chaos = self._chaos.memory

    def suggest(self, period: float | None) -> None:
        """Begin with shooting, since the start is on a similar case's orbit of this period."""
        if period and self._drive_period:
            count = round(period / self._drive_period)
            period = self._drive_period * min(max(count, 1), _MOST_PERIODS)
        self.progress.period = period

    def find(self) -> tuple[Orbit, list[Multiplier], bool]:
        """Return the orbit, its multipliers, and whether those converged."""
        progress = self.progress
        while True:
            if progress.period is None:
                progress.period, progress.mismatch = self._approach()
                self.states["newton"] = self.states["march"]
                self._advanced(SearchNews(f"at t = {progress.time:.6g} the motion nearly repeats"))
            try:
                orbit = self.shooting.converge(self.states["newton"], progress.period)
                orbit = self._once_round(orbit)
                found, is_sure = orbit.monodromy.multipliers(_MULTIPLIERS, _allowed_residual)
                is_stable = all(abs(multiplier.value) < 1 for multiplier in found)
                if is_stable or self._nearest or progress.mismatch < _ON_ORBIT:
                    return orbit, found, is_sure
                progress.remark = f"it passed an unstable orbit of the period {orbit.period:.6g}"
            except NoRoot as failure:
                progress.remark = f"where it nearly repeated, {failure}"
            progress.period = None
            progress.tolerance = min(progress.tolerance, progress.mismatch / 3)
            self._advanced(SearchNews(f"marching on: {progress.remark}"))

    def _corrected(self, state: Array, period: float, size: float) -> None:
        self.states["newton"] = state
        self.progress.period = period
        text = f"period {period:<12.8g} after a correction of {size:.1e}"
        self._advanced(SearchNews(text, is_correction=True))

    def _once_round(self, orbit: Orbit) -> Orbit:
        """Return an orbit with its shortest period, since it may go round several times."""
        for turns in range(_MOST_PERIODS, 1, -1):
            if self._drive_period and round(orbit.period / self._drive_period) % turns:
                continue
            period = orbit.period / turns
            (gap,) = largest(self._system.comm, orbit.path.at(period) - orbit.state)
            if gap <= _COME_ROUND * orbit.swing:
                return self.shooting.converge(orbit.state, period)
        return orbit

    def _approach(self) -> tuple[float, float]:
        """March until the motion nearly repeats. Returns after what time it does, and how well."""
        march = self._resumed_march()
        period = self._drive_period
        looks = self._looks_with_drive(march, period) if period else self._free_looks(march)
        for past, lags in looks:
            repeat = past.repeat(lags, self.progress.tolerance)
            if repeat:
                return repeat

        what = "is chaotic" if self._chaos.is_chaotic else "has neither settled nor repeated"
        message = f"at t = {march.time:.6g} the motion {what}"
        if self.progress.remark:
            message += f", and {self.progress.remark}"
        message += ". Raise time.end to wait longer"
        if not self._nearest:
            message += ", or use --from a run to get the nearest orbit, stable or not"
        raise SolverError(message)

    def _looks_with_drive(
        self, march: March, period: float
    ) -> Iterator[tuple[Recurrence, list[float]]]:
        """After each period of the drive, yield the past and the lags at which it may repeat."""
        lags = [count * period for count in range(1, _MOST_PERIODS + 1)]
        give_up = max(self._system.case.time.end, _PATIENCE_PERIODS * period)
        while march.time < give_up:
            periods_done = march.time * (1 + 1e-9) // period
            march.end = period * (periods_done + 1)
            for _ in self._recorded_steps(march):
                if march.finished:
                    yield Recurrence(self.progress.samples), lags
                if march.time >= give_up:
                    return

    def _free_looks(self, march: March) -> Iterator[tuple[Recurrence, list[float]]]:
        """Now and then yield the past and the lags at which it may repeat. Raises if it settles."""
        samples = self.progress.samples
        next_look = 0.0
        next_check = 2 * march.time or _FIRST_CHECK / (self._system.speed_unit or 1)

        def gives_up() -> bool:
            return len(samples) >= _PATIENCE_STEPS and march.time >= self._system.case.time.end

        if gives_up():
            return
        for _ in self._recorded_steps(march):
            if len(samples) > next_look:
                next_look = _LOOK_FACTOR * len(samples) + _LOOK_COUNT
                past = Recurrence(samples)
                if march.time > next_check:
                    self._check_motion(past, march.time)
                    next_check = _CHECK_FACTOR * march.time
                yield past, past.lags()
            if gives_up():
                return

    def _resumed_march(self) -> March:
        """Return a march that goes on from the state and the time that the search has reached."""
        case = self._system.case
        time = self.progress.time
        state = self.states["march"]
        drive = None
        if self._drive_period:
            horizon = time + case.time.end + (_PATIENCE_PERIODS + 1) * self._drive_period
            drive = Timeline(case, horizon)
        march = March(self._system, second_order_scheme(case), state, _ENDLESS, drive)
        now = Moment(time, state, 0.0, 0.0)
        march.stride = replace(march.stride, before=now, after=now, origin=time)
        return march

    def _recorded_steps(self, march: March) -> Iterator[Moment]:
        """Yield the end of each step, once the search's progress has it."""
        progress = self.progress
        for stride in march.accepted_steps(is_chaotic=lambda: self._chaos.is_chaotic):
            now = stride.after
            excess, ending = self._system.overshoot(now.state)
            if excess > 0:
                raise SolverError(f"{ending} by t = {now.time:.6g}")
            self.states["march"] = now.state
            progress.time = now.time
            progress.samples.append([now.time, *self._probe(now.state).tolist()])
            if self._chaos.is_due(now.time):
                self._chaos.add(now.time, now.speed, *self._system.signals(now.state))
            self._advanced(SearchNews())
            self._pulse()
            yield now

    def _probe(self, state: Array) -> Array:
        """Return the few numbers by which repeats are judged: low modes, and the position.

        Unless it reacts or is driven, a species' mean only creeps, and is left out.
        """
        system = self._system
        first = 0 if system.model.is_reactive or self._drive_period else 1
        modes = system.observables.species_modes(state)[:, first:_PROBED_MODES]
        return np.append(modes, (system.position(state) or 0.0) / POSITION_RANGE)

    def _check_motion(self, past: Recurrence, now: float) -> None:
        """Raise if the motion is dying down to a steady state."""
        system = self._system
        state = self.states["march"]
        earlier = past.spread(now / 2, 0.75 * now)
        lately = past.spread(0.75 * now, now)
        if lately > min(_SHRINKING * earlier, _FAINT_SPREAD) + _NO_SPREAD:
            return
        try:
            root = Roots(system, self._pulse).near(state, damped=False)
            is_stable = not spectrum(system, system.linearise(root[: system.size])).unstable
        except NoRoot:
            return
        gap = np.linalg.norm(self._probe(root) - self._probe(state))
        if gap < _NEAR_STEADY and (is_stable or lately < _NO_SPREAD):
            message = f"the motion settles on a steady state, with U = {system.speed(root):.6f}"
            if not is_stable:
                message += ". That is unstable, but nothing in the start disturbs it"
            raise SolverError(message)
