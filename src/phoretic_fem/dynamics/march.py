"""Marching in time: which steps are taken, and the state at any time within the last one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from phoretic_fem.algebra.arrays import combination, distances
from phoretic_fem.dynamics.control import START_SUBSTEPS, AutomaticStep, FixedStep
from phoretic_fem.dynamics.history import History
from phoretic_fem.dynamics.step import NotConverged, Scale, Scheme, Solve
from phoretic_fem.dynamics.system import System
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array

# Times within this share of a step are the same time.
_SLACK = 1e-7
_PREDICTOR_STATES = 4
_BLOW_UP = 1e7
_INSTANT = 1e-20  # a span over which nothing that is stored changes
# Steps of one size after which to ask whether ringing holds it there.
_PATIENCE = 16
# Fainter disturbances than this share of the state are followed to an absolute accuracy.
_FAINTEST = 1e-5


@dataclass(frozen=True)
class Moment:
    """The system at one time. `position` is the integral of `speed`."""

    time: float
    state: Array
    speed: float
    position: float


@dataclass(frozen=True)
class Stride:
    """All that the march remembers after a step."""

    before: Moment
    after: Moment
    states: History  # the last three since the drive jumped
    weighted: History  # θ-weighted states, for the next guess; empty if the next step is damped
    size: float  # of the next step
    origin: float  # the time since which all steps were of that size, so that no rounding adds up
    count: int  # and how many there were

    def then(self, after: Moment, states: History, weighted: History) -> "Stride":
        return Stride(self.after, after, states, weighted, self.size, self.origin, self.count + 1)


class Drive(Protocol):
    """Some of a system's parameters, as functions of time."""

    def __call__(self, time: float, span: tuple[float, float] | None = None) -> Mapping[str, float]:
        """Their values. At either end of a step's `span`, a jump is seen from within that."""

    def bend(self, start: float, stop: float) -> float:
        """How far they stray from straight lines over a step, or from 1 up what share they do."""

    def next_switch(self, time: float) -> float:
        """Their first jump after this time, or infinity."""


class March:
    """Advances a state from t = 0, or goes on from a stride, one accepted step at a time.

    The `end` may be raised at any time. After a change to the system or the `drive`, call `adapt`.
    `solves` are those that made up the last step. `longest` bounds the automatic steps to come,
    and `ceiling` the error of their iterations.
    """

    def __init__(
        self, system: System, scheme: Scheme, origin: Array | Stride, end: float,
        drive: Drive | None = None,
    ) -> None:  # fmt: skip
        self.end, self.drive = end, drive
        self.solves: list[Solve] = []
        self.longest = self.ceiling = math.inf
        self._system, self._scheme = system, scheme
        self.solver = system.step_solver(scheme)
        self._control = (
            AutomaticStep(system, scheme) if scheme.step is None else FixedStep(scheme.step)
        )
        self._rest, self._disturbable = system.rest(), system.disturbable()
        if not isinstance(origin, Stride):
            first = self._settled(Moment(0.0, origin, 0.0, system.position(origin) or 0.0))
            origin = Stride(first, first, History(), History(), self._control.first, 0.0, 0)
        self.stride = origin
        self._present = self._scale(origin.after.state)

    @property
    def time(self) -> float:
        return self.stride.after.time

    @property
    def finished(self) -> bool:
        return self.has_reached(self.end)

    @property
    def is_at_switch(self) -> bool:
        return self.has_reached(self._next_switch(self.stride.before.time))

    def has_reached(self, time: float) -> bool:
        return time <= self.time + _SLACK * (self.time - self.stride.before.time)

    def at(self, time: float) -> Moment:
        """The state at a time within the last step. The drive's parameters are left as then."""
        before, after = self.stride.before, self.stride.after
        if abs(time - after.time) <= _SLACK * (after.time - before.time):
            state, position = after.state, after.position
        else:
            state = self.stride.states.at(time)
            speed = self._speed(state, time, (before.time, after.time))
            position = before.position + (time - before.time) * (before.speed + speed) / 2
        return self._moment(time, state, self._speed(state, time), position)

    def last(self) -> Moment:
        """The end of the last step as it was found, for when nothing more can be computed."""
        self.drive_to(self.time, (0.0, self.time))
        return self.stride.after

    def adapt(self, jolted: Array | None = None) -> None:
        """Go on from here. A change that stiff modes feel brings the state, for a damped step."""
        stride, self._rest = self.stride, self._system.rest()
        if jolted is not None:
            stride = _resized(stride, self._control.after_switch(stride.size))
            stride = replace(stride, after=replace(stride.after, state=jolted), weighted=History())
        self.stride = replace(stride, after=self._settled(stride.after))
        self._present = self._scale(self.stride.after.state)

    def advance(self, chaotic: bool = False) -> None:
        """Take one step, which in chaos may be rougher. If that fails, the state is as it was."""
        stride, control = self.stride, self._control
        scale = self._present._replace(chaotic=True) if chaotic else self._present
        switch, cause = self._next_switch(self.time), ""
        while True:
            size, stop = _fitted(stride, min(switch, self.end))
            error = 0.0 if self.drive is None else control.drive_error(self.drive, self.time, stop)
            if error <= 1:
                try:
                    self.solves = []
                    attempt = self._step if stride.weighted else self._first_step
                    taken, step_error = attempt(stride, size, stop, scale)
                    error = max(error, step_error)
                except NotConverged as failure:
                    if isinstance(control, FixedStep):
                        raise SolverError(f"{failure}; lower time.step") from None
                    error, cause = math.inf, str(failure)
            if error <= 1:
                break
            stride = _resized(stride, control.shorter(size, error, self.time, cause))

        self._present = self._checked(taken.after)
        next_size = control.next(size, error, scale) if size == stride.size else stride.size
        if stop >= switch - _SLACK * size:
            taken, next_size = replace(taken, weighted=History()), control.after_switch(next_size)
        elif taken.count % _PATIENCE == 0 and control.is_ringing(
            taken.weighted, size, error, scale
        ):
            taken = replace(taken, weighted=History())
        self.stride = taken if next_size == size == stride.size else _resized(taken, next_size)

    def drive_to(self, time: float, span: tuple[float, float] | None = None) -> None:
        """Give the system the drive's values at this time."""
        for name, value in self.drive(time, span).items() if self.drive else ():
            self._system.set(name, value)

    def _next_switch(self, time: float) -> float:
        return math.inf if self.drive is None else self.drive.next_switch(time)

    def _speed(self, state: Array, time: float, span: tuple[float, float] | None = None) -> float:
        self.drive_to(time, span)
        return self._system.speed(state)

    def _moment(self, time: float, state: Array, speed: float, integral: float) -> Moment:
        position = self._system.position(state)
        return Moment(time, state, speed, integral if position is None else position)

    def _settled(self, moment: Moment, span: tuple[float, float] | None = None) -> Moment:
        """With its speed, and in equilibrium where the system stores nothing."""
        state, system = moment.state, self._system
        if system.is_constrained:
            self.drive_to(moment.time, span)
            instant = _INSTANT if system.stiff_time else math.inf
            state = self.solver(state, state.copy(), instant, self._scale(state))
        return replace(moment, state=state, speed=self._speed(state, moment.time, span))

    @property
    def _theta(self) -> float:
        """Where nothing is stored, only θ = 1 keeps the state in equilibrium."""
        return self._scheme.theta if self._system.stiff_time else 1.0

    def _checked(self, moment: Moment) -> Scale:
        scale = self._scale(moment.state)
        if scale.size > _BLOW_UP * max(self._system.unit, 1):
            raise SolverError("the solution has diverged")
        if abs(moment.speed) > _BLOW_UP * max(self._system.speed_unit, 1):
            raise SolverError("the speed has diverged")
        return scale

    def _step(self, stride: Stride, size: float, stop: float, scale: Scale) -> tuple[Stride, float]:
        """Try a step of the θ-scheme. Returns its outcome, and its error over the tolerance."""
        before, span = stride.after, (stride.after.time, stop)
        new, weighted = self._solve(before, stride.weighted, size, self._theta, span, scale)
        states = stride.states.then(stop, new, keep=4)
        error = self._control.step_error(states, size, scale)
        speed = self._speed(new, stop, span)
        after = self._moment(stop, new, speed, before.position + size * (before.speed + speed) / 2)
        return stride.then(after, states[-3:], weighted), error

    def _first_step(
        self, stride: Stride, size: float, stop: float, scale: Scale
    ) -> tuple[Stride, float]:
        """The same at the start or after a jump, where there is no history to draw on.

        Substeps of backward Euler kill the stiff modes that a jump excites and θ = 1/2 would keep.
        """
        span = (start := stride.after.time), stop
        before = self._settled(stride.after, span)
        stride = replace(stride, after=before, states=History((start,), (before.state,)))
        if not (damped := self._scheme.damped_start) and isinstance(self._control, FixedStep):
            return self._step(stride, size, stop, scale)

        theta, part = 1.0 if damped else self._theta, size / START_SUBSTEPS
        moment, states, weighted = before, stride.states, History()
        for time in np.linspace(start, stop, START_SUBSTEPS + 1)[1:].tolist():
            new, weighted = self._solve(moment, weighted, part, theta, span, scale)
            # The scheme's own quadrature, which is exact for the relaxation of a stiff mode.
            speed = self._speed(weighted.states[-1], time - part / 2, span)
            moment = self._moment(time, new, speed, moment.position + part * speed)
            states = states.then(time, new, keep=START_SUBSTEPS + 1)
        error = self._control.start_error(states, size, scale)
        speed = self._speed(moment.state, stop, span)
        states = states[:: START_SUBSTEPS // 2]
        return stride.then(replace(moment, speed=speed), states, states[1:]), error

    def _solve(
        self, old: Moment, weighted: History, size: float, theta: float,
        span: tuple[float, float], scale: Scale,
    ) -> tuple[Array, History]:  # fmt: skip
        """The state after `size`, and the θ-weighted ones. The drive is smooth over `span`."""
        middle = old.time + theta * size
        self.drive_to(*(driven := (old.time if self._scheme.lagged else middle, span)))
        guess = weighted.at(middle) if weighted else old.state
        state = self.solver(old.state, guess, theta * size, scale)
        self.solves.append(Solve(old.state, state, middle, theta * size, theta, scale, driven))
        new = combination([1 / theta, 1 - 1 / theta], [state, old.state])
        return new, weighted.then(middle, state, keep=_PREDICTOR_STATES)

    def _scale(self, state: Array) -> Scale:
        _, disturbance, size = distances(self._system.comm, state, self._rest, self._disturbable)
        size = max(size, self._system.unit)
        longest = min(self._system.longest_step(state), self.longest)
        return Scale(size, max(disturbance, _FAINTEST * size), False, longest, self.ceiling)


def _resized(stride: Stride, size: float) -> Stride:
    return replace(stride, size=size, origin=stride.after.time, count=0)


def _fitted(stride: Stride, stop: float) -> tuple[float, float]:
    """The next step's size and final time, shortened so as to end exactly on `stop`."""
    time = stride.origin + (stride.count + 1) * stride.size
    if time < stop - _SLACK * stride.size:
        return stride.size, time
    if time <= stop + _SLACK * stride.size:
        return stride.size, stop
    # Rounded, so that equal remainders share a factorisation.
    return float(f"{stop - stride.after.time:.10g}"), stop
