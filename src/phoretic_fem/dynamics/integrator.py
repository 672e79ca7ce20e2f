"""Single steps of the θ-scheme, with the speed and the position that go with each state."""

import math
from dataclasses import replace

import numpy as np

from phoretic_fem.dynamics.control import START_SUBSTEPS, StepControl
from phoretic_fem.dynamics.drive import Drive, apply_drive
from phoretic_fem.dynamics.history import PREDICTOR_STATES, History
from phoretic_fem.dynamics.scales import ScaleGauge
from phoretic_fem.dynamics.step import ImplicitSolve, Interval, Scale, Scheme, StepSolver
from phoretic_fem.dynamics.stride import SLACK, Moment, Stride
from phoretic_fem.dynamics.system import SteppingSystem
from phoretic_fem.parallel import Array

# Over this span nothing that is stored changes, so a step only brings the rest into equilibrium.
_INSTANT = 1e-20
# A stride keeps so many states. With the next they give the third derivative, for a step's error.
_KEPT_STATES = 3


class ThetaIntegrator:
    """Takes steps of a given size, and leaves it to the caller to accept them.

    Attributes:
        drive: The parameters that change with time, if any do.
        solves: The implicit problems that made up the last step that was tried.
    """

    def __init__(
        self,
        system: SteppingSystem,
        scheme: Scheme,
        solver: StepSolver,
        control: StepControl,
        gauge: ScaleGauge,
        drive: Drive | None,
    ) -> None:
        self.drive = drive
        self.solves: list[ImplicitSolve] = []
        self._system = system
        self._scheme = scheme
        self._solver = solver
        self._kernels = solver.kernels
        self._control = control
        self._gauge = gauge

    def step(self, stride: Stride, size: float, stop: float, scale: Scale) -> tuple[Stride, float]:
        """Try a step from the end of a stride to the time `stop`, which is `size` later.

        Returns the new stride, and the step's error over the tolerance. Raises `NotConverged` if
        an implicit problem cannot be solved.
        """
        self.solves = []
        if stride.weighted:
            return self._plain_step(stride, size, stop, scale)

        # At the start and after a jump there is no history to draw on.
        start = stride.after.time
        before = self.settled(stride.after, (start, stop))
        stride = replace(stride, after=before, states=History((start,), (before.state,)))
        has_error_control = self._scheme.step is None
        if self._scheme.damped_start or has_error_control:
            return self._step_in_parts(stride, size, stop, scale)
        return self._plain_step(stride, size, stop, scale)

    def settled(self, moment: Moment, span: Interval | None = None) -> Moment:
        """Return the moment with its speed, and in equilibrium where the system stores nothing."""
        state = moment.state
        if self._system.is_constrained:
            self.drive_to(moment.time, span)
            instant = _INSTANT if self._system.stiff_time else math.inf
            state = self._solver(state, state.copy(), instant, self._gauge.scale_of(state))
        return replace(moment, state=state, speed=self._speed(state, moment.time, span))

    def interpolated(self, stride: Stride, time: float) -> Moment:
        """Return the moment at a time within a stride, and drive the system to that time."""
        before = stride.before
        after = stride.after
        if abs(time - after.time) <= SLACK * (after.time - before.time):
            state = after.state
            position = after.position
        else:
            state = self._system.update_ghosts(stride.states.at(time, self._kernels))
            speed = self._speed(state, time, (before.time, after.time))
            position = before.position + (time - before.time) * (before.speed + speed) / 2
        return self._moment(time, state, self._speed(state, time), position)

    def drive_to(self, time: float, span: Interval | None = None) -> None:
        """Give the system the drive's values at a time. A jump is seen from within any `span`."""
        apply_drive(self._system, self.drive, time, span)

    @property
    def _theta(self) -> float:
        """The scheme's θ. Where nothing is stored, only θ = 1 keeps the state in equilibrium."""
        return self._scheme.theta if self._system.stiff_time else 1.0

    def _plain_step(
        self, stride: Stride, size: float, stop: float, scale: Scale
    ) -> tuple[Stride, float]:
        """Take a step with one implicit solve, and integrate the speed by the trapezoidal rule."""
        before = stride.after
        span = (before.time, stop)
        new, weighted = self._solve(before, stride.weighted, size, self._theta, span, scale)
        states = stride.states.then(stop, new, keep=_KEPT_STATES + 1)
        error = self._control.step_error(states, size, scale)
        speed = self._speed(new, stop, span)
        position = before.position + size * (before.speed + speed) / 2
        after = self._moment(stop, new, speed, position)
        return stride.then(after, states[-_KEPT_STATES:], weighted), error

    def _step_in_parts(
        self, stride: Stride, size: float, stop: float, scale: Scale
    ) -> tuple[Stride, float]:
        """Take a step as several substeps, which give it an estimate of its error and a history.

        For a damped start they use backward Euler, which kills the stiff modes that a jump excites
        and that θ = 1/2 would keep.
        """
        moment = stride.after
        span = (moment.time, stop)
        theta = 1.0 if self._scheme.damped_start else self._theta
        substep = size / START_SUBSTEPS
        states = stride.states
        weighted = History()
        for time in np.linspace(*span, START_SUBSTEPS + 1)[1:].tolist():
            new, weighted = self._solve(moment, weighted, substep, theta, span, scale)
            # This is the scheme's own quadrature, which is exact for a stiff mode's relaxation.
            speed = self._speed(weighted.states[-1], time - substep / 2, span)
            moment = self._moment(time, new, speed, moment.position + substep * speed)
            states = states.then(time, new, keep=START_SUBSTEPS + 1)
        error = self._control.start_error(states, size, scale)
        after = replace(moment, speed=self._speed(moment.state, stop, span))
        start_middle_and_end = states[:: START_SUBSTEPS // 2]
        return stride.then(after, start_middle_and_end, start_middle_and_end[1:]), error

    def _solve(
        self,
        old: Moment,
        weighted: History,
        size: float,
        theta: float,
        span: Interval,
        scale: Scale,
    ) -> tuple[Array, History]:
        """Return the state after a time `size`, and the θ-weighted states with this step's added.

        The earlier `weighted` states predict this step's. The drive is smooth over the `span`.
        """
        time = old.time + theta * size
        driven = (old.time if self._scheme.lagged else time, span)
        self.drive_to(*driven)
        guess = weighted.at(time, self._kernels) if weighted else old.state
        state = self._solver(old.state, guess, theta * size, scale)
        solve = ImplicitSolve(old.state, state, time, theta * size, theta, scale, driven)
        self.solves.append(solve)
        new = self._kernels.combination([1 / theta, 1 - 1 / theta], [state, old.state])
        self._system.update_ghosts(new)
        if self._system.is_constrained and theta != 1:
            # Nothing would damp what that extrapolation leaves in the entries that store nothing.
            self.drive_to(old.time + size, span)
            new = self._solver(new, new.copy(), _INSTANT, scale)
        return new, weighted.then(time, state, keep=PREDICTOR_STATES)

    def _speed(self, state: Array, time: float, span: Interval | None = None) -> float:
        self.drive_to(time, span)
        return self._system.speed(state)

    def _moment(self, time: float, state: Array, speed: float, integral: float) -> Moment:
        """Return a moment, whose position is the speed's `integral` unless the state holds one."""
        position = self._system.position(state)
        return Moment(time, state, speed, integral if position is None else position)
