"""Periodic orbits by shooting: Newton's method for a state that comes back, and for its period.

It converges on a march's own steps, whose error is then measured with steps of half the size and
taken off (Richardson). So the orbit is far more accurate than a march, at little more cost.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from phoretic_fem.dynamics.floquet import (
    Border,
    Monodromy,
    OrbitChange,
    SlowModeInverse,
    slow_mode_inverse,
)
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.dynamics.shooting import PeriodMap
from phoretic_fem.dynamics.step import NotConverged
from phoretic_fem.dynamics.tangent import Projection, no_projection
from phoretic_fem.dynamics.trajectory import TimeGrid, Trajectory, halved
from phoretic_fem.parallel import Array, largest

_ITERATIONS = 16
# The orbit's tolerance is the steps' over this number, but no less than the floor.
_TOLERANCE_RATIO = 10
_LEAST_TOLERANCE = 1e-8
# The relative error of a correction. Near a Hopf point, the parameter hangs on a small part of one.
_LINEAR_TOLERANCE = 0.02
_BORDERED_TOLERANCE = 1e-3

# The sizes of corrections are measured against the orbit's swing and its period.
# After one this small, the steps' own error is the larger.
_NEAR = 0.02
# After this much, the monodromy matrix and the grid no longer fit the orbit.
_FAR = 0.3
# The monodromy matrix is kept while each correction is at most this share of the one before.
_KEEP_MONODROMY = 0.25
# The iteration has stalled if a correction exceeds this share of the one before. It may then end
# with this many times the error.
_STALLED = 0.5
_LENIENCY = 10
# It diverges if a correction with a fresh matrix is this many times the one before, or if one has
# this size after the first few iterations.
_MOST_GROWTH = 3
_DIVERGENT = 0.5
_FIRST_ITERATIONS = 3
# The parameter counts this much in an orbit's error, since the range may be narrow.
_PARAMETER_WEIGHT = 0.1

# A correction is damped to this share of the period, and to the swing or this share of the unit.
_MOST_PERIOD_CHANGE = 0.2
_SAFE_STATE_CHANGE = 0.1
# A miss of this share of the state's unit may be all round-off. Below the default tolerance of an
# orbit, only a share of it passes for that, unless the iteration has stalled.
_ROUND_OFF = 3e-8
_DEFAULT_TOLERANCE = 3e-6
# A free orbit has collapsed once its swing is this share of the first, or of the state's unit.
_COLLAPSED = 0.1
_NO_SWING = 1e-8
# Errors are measured against a swing of at least this share of the state's unit.
_FAINTEST_SWING = 1e-4
# The swing is read off at most about so many states.
_SWING_SAMPLES = 64


class ArclengthConstraint(Protocol):
    """The plane to which a continuation holds its corrections, which move a parameter too."""

    def border(self, trajectory: Trajectory, renew: bool) -> Border:
        """Return the border for the next correction, with a new slope if `renew` says so."""

    def move(self, change: OrbitChange) -> tuple[Array, float]:
        """Apply a correction, and return the system's new state and the new period."""


@dataclass(frozen=True)
class Orbit:
    """A periodic orbit.

    Attributes:
        path: Its states over one period, with the steps' error taken off.
        swing: The state's greatest departure from its mean.
        monodromy: The matrix that gives its Floquet multipliers.
        iterations: The number of Newton's iterations that found it.
    """

    path: Trajectory
    swing: float
    monodromy: Monodromy
    iterations: int

    @property
    def state(self) -> Array:
        return self.path.states[0]

    @property
    def period(self) -> float:
        return self.path.period


class Shooting:
    """Finds the periodic orbits of a period map.

    Args:
        cycle: The period map.
        project: Removes from a change whatever is no disturbance, such as a conserved total.
        slow_modes: Whether to precondition for them. The system's steps must then leave J alone.
        told: Is called with each iterate's state and period, and the size of its correction.
    """

    def __init__(
        self,
        cycle: PeriodMap,
        project: Projection = no_projection,
        slow_modes: bool = False,
        told: Callable[[Array, float, float], None] = lambda *_: None,
    ) -> None:
        self.cycle = cycle
        self._project = project
        self._has_slow_modes = slow_modes
        self._report = told
        self._slow_inverse: SlowModeInverse | None = None

    def converge(
        self,
        state: Array,
        period: float,
        grid: TimeGrid | None = None,
        constraint: ArclengthConstraint | None = None,
    ) -> Orbit:
        """Return the orbit nearest to a guess, stable or not, or raise `NoRoot`.

        With a drive, the period stays as it is given. Without a `grid`, a march chooses the steps.
        """
        system = self.cycle.system
        try:
            first = self.cycle.shoot(state, period, grid or self.cycle.grid(state, period))
            self._slow_inverse = None
            if self._has_slow_modes and system.stiff_time:
                self._slow_inverse = slow_mode_inverse(system, first)
            iteration = _OrbitIteration(self, first, constraint, may_regrid=grid is None)
            return iteration.run(self._report)
        except NotConverged as failure:
            raise NoRoot(f"Newton's method strays, and {failure}") from None

    def monodromy(self, trajectory: Trajectory) -> Monodromy:
        """Return the monodromy matrix of a trajectory that is near the last orbit."""
        return Monodromy(self.cycle, trajectory, self._project, self._slow_inverse)


class _OrbitIteration:
    """One run of Newton's method, whose iterate is a trajectory."""

    def __init__(
        self,
        shooting: Shooting,
        first: Trajectory,
        constraint: ArclengthConstraint | None,
        may_regrid: bool,
    ) -> None:
        self._shooting = shooting
        self._period_map = shooting.cycle
        self._system = shooting.cycle.system
        self._trajectory = first
        self._constraint = constraint
        self._may_regrid = may_regrid
        self._tolerance = max(shooting.cycle.scheme.tolerance / _TOLERANCE_RATIO, _LEAST_TOLERANCE)
        self._collapsed_swing = max(_COLLAPSED * self._swing(), _NO_SWING * self._system.unit)
        self._last_size = math.inf  # of the last correction
        self._step_errors: list[Array] = []  # what each state lacks, once that is measured
        self._end_error = 0.0  # the last of those, over the swing
        self._moved = 0.0  # the sum of the corrections' sizes since then

    def run(self, report: Callable[[Array, float, float], None]) -> Orbit:
        """Iterate until the trajectory closes, or raise `NoRoot`."""
        renew = True
        for iteration in range(1, _ITERATIONS + 1):
            swing = self._checked_swing()
            if self._are_step_errors_due():
                self._measure_step_errors(swing)
            if renew:
                monodromy = self._shooting.monodromy(self._trajectory)
            miss = self._miss()
            if self._constraint:
                border = self._constraint.border(self._trajectory, renew)
                change = monodromy.solve(miss, _BORDERED_TOLERANCE, border)
            else:
                change = monodromy.solve(miss, _LINEAR_TOLERANCE)

            (peak,) = largest(self._system.comm, change.state)
            period_share = abs(change.period) / self._trajectory.period
            size = max(peak / swing, period_share, abs(change.parameter))
            error = max(peak / swing, period_share, _PARAMETER_WEIGHT * abs(change.parameter))
            if self._has_converged(size, error, monodromy, miss):
                return self._orbit(change, swing, iteration)
            if self._diverges(size, renew, iteration):
                break

            safe_peak = max(swing, _SAFE_STATE_CHANGE * self._system.unit)
            damping = 1 / max(1, period_share / _MOST_PERIOD_CHANGE, peak / safe_peak)
            state, period = self._corrected(change.scaled(damping))
            renew = size > _KEEP_MONODROMY * self._last_size or size > _FAR
            self._last_size = size
            self._moved += size
            report(state, period, size)
            guide = self._trajectory
            self._trajectory = self._period_map.shoot(state, period, guide.grid, guide=guide)
        raise NoRoot("Newton's method does not converge")

    def _swing(self) -> float:
        """Return the trajectory's greatest departure from its mean."""
        states = self._trajectory.states
        mean = self._trajectory.mean()
        samples = states[:: 1 + len(states) // _SWING_SAMPLES]
        return max(largest(self._system.comm, *(state - mean for state in samples)))

    def _checked_swing(self) -> float:
        """Return the swing that errors are measured against, unless the orbit has collapsed."""
        swing = self._swing()
        if swing <= self._collapsed_swing and not self._period_map.drive:
            raise NoRoot("Newton's method leads to a steady state")
        return max(swing, _FAINTEST_SWING * self._system.unit)

    def _are_step_errors_due(self) -> bool:
        """Whether the iterate is near the orbit, and the steps' errors are unknown or stale."""
        is_stale = self._moved * self._end_error > self._tolerance
        return self._last_size < _NEAR and (not self._step_errors or is_stale)

    def _measure_step_errors(self, swing: float) -> None:
        """Compare the trajectory with one on halved steps, which has a quarter of its error."""
        period_map = self._period_map
        state = self._trajectory.states[0]
        period = self._trajectory.period
        if self._moved > _FAR and self._may_regrid:
            self._trajectory = period_map.shoot(state, period, period_map.grid(state, period))
        finer = period_map.shoot(state, period, halved(self._trajectory.grid))
        pairs = zip(finer.states[::2], self._trajectory.states, strict=True)
        self._step_errors = [4 / 3 * (fine - coarse) for fine, coarse in pairs]
        self._end_error = largest(self._system.comm, self._step_errors[-1])[0] / swing
        self._moved = 0.0
        self._last_size = math.inf

    def _miss(self) -> Array:
        """Return the change from the trajectory's start to its end, without the steps' error."""
        miss = self._trajectory.states[-1] - self._trajectory.states[0]
        return miss + self._step_errors[-1] if self._step_errors else miss

    def _has_converged(self, size: float, error: float, monodromy: Monodromy, miss: Array) -> bool:
        """Whether a correction's error is within the tolerance, or the miss is all round-off."""
        if not self._step_errors:
            return False
        tolerance = self._tolerance
        round_off = _ROUND_OFF * self._system.unit
        if size > _STALLED * self._last_size:
            tolerance *= _LENIENCY
            round_off *= _LENIENCY
        else:
            round_off *= min(tolerance / _DEFAULT_TOLERANCE, 1)
        if error < tolerance:
            return True
        if not size < _NEAR / 2:
            return False
        transverse_miss, _ = monodromy.transverse(miss)
        return largest(self._system.comm, transverse_miss)[0] < round_off

    def _diverges(self, size: float, is_fresh: bool, iteration: int) -> bool:
        """Whether to give up. A continuation does so sooner, since it can shorten its step."""
        most_growth = 1 if self._constraint else _MOST_GROWTH
        if is_fresh and not size < most_growth * self._last_size:
            return True
        return iteration > _FIRST_ITERATIONS and size > _DIVERGENT

    def _corrected(self, change: OrbitChange) -> tuple[Array, float]:
        """Return the starting state and the period after a change, and move any parameter."""
        if self._constraint:
            return self._constraint.move(change)
        return self._trajectory.states[0] + change.state, self._trajectory.period + change.period

    def _orbit(self, change: OrbitChange, swing: float, iterations: int) -> Orbit:
        """Return the trajectory as an orbit, with the last change and without the steps' errors."""
        if self._constraint:
            self._constraint.move(change)
        trajectory = self._trajectory
        pairs = zip(trajectory.states, self._step_errors, strict=True)
        states = [change.state + state + error for state, error in pairs]
        path = replace(
            trajectory, period=trajectory.period + change.period, states=states, solves=[]
        )
        return Orbit(path, swing, self._shooting.monodromy(trajectory), iterations)
