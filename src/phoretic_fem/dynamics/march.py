"""Marching in time: which steps are taken, and the state at any time within the last one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from phoretic_fem.algebra.arrays import combination, distances
from phoretic_fem.case import Case
from phoretic_fem.case.force import Force
from phoretic_fem.dynamics.control import START_SUBSTEPS, AutomaticStep, FixedStep
from phoretic_fem.dynamics.history import History
from phoretic_fem.errors import SolverError
from phoretic_fem.flow.solved import Flow
from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import Array
from phoretic_fem.systems.coupling import NotConverged, Scale, ThetaScheme

# Times within this share of a step are the same time.
_SLACK = 1e-7
_PREDICTOR_STATES = 4
_BLOW_UP = 1e7
# Steps of one size after which to ask whether ringing holds it there.
_PATIENCE = 16
# Fainter disturbances than this share of c are followed to an absolute accuracy.
_FAINTEST = 1e-5


@dataclass(frozen=True)
class Moment:
    """The particle and its solute at one time."""

    time: float
    concentration: Array
    speed: float
    position: float


@dataclass(frozen=True)
class Stride:
    """All that the march remembers after a step."""

    before: Moment
    after: Moment
    states: History  # the last three since the force jumped
    weighted: History  # θ-weighted states, for the next guess; empty if the next step is damped
    size: float  # of the next step
    origin: float  # the time since which all steps were of that size, so that no rounding adds up
    count: int  # and how many there were

    def then(self, after: Moment, states: History, weighted: History) -> "Stride":
        return Stride(self.after, after, states, weighted, self.size, self.origin, self.count + 1)


class March:
    """Advances a concentration from t = 0 to `time.end`, one accepted step at a time."""

    def __init__(
        self,
        case: Case,
        model: Particle,
        flow: Flow,
        scheme: ThetaScheme,
        rest: Array,
        origin: Array | Stride,
        longest: float | None = None,
    ) -> None:
        self._comm = model.domain.comm
        self._flow, self._scheme, self._rest = flow, scheme, rest
        self._everywhere = np.ones(len(rest), dtype=bool)
        self._held = model.fixed_nodes if model.is_held else slice(0)
        self.force = Force(case)
        self._end = case.time.end
        self._lagged = case.time.coupling == "lagged"
        self._damped = case.time.damped_start
        # At Pe = 0 nothing is stored, and only θ = 1 keeps the solute in equilibrium.
        self._theta = case.time.theta if case.physics.peclet > 0 else 1.0
        step = case.time.step
        self._control = (
            AutomaticStep(case, model.domain, self.force, longest)
            if step == "auto"
            else FixedStep(step)
        )
        self._unit = model.unit
        self._wild_speed = _BLOW_UP * max(model.speed_unit, 1)
        if not isinstance(origin, Stride):
            force = self.force(0)
            if case.physics.peclet == 0:
                origin = scheme.weighted_state(origin, origin, math.inf, force, self._scale(origin))
            first = Moment(0.0, origin, flow.speed(origin, force), 0.0)
            origin = Stride(first, first, History(), History(), self._control.first, 0.0, 0)
        self.stride = origin
        self._present = self._scale(origin.after.concentration)

    @property
    def time(self) -> float:
        return self.stride.after.time

    @property
    def finished(self) -> bool:
        return self.has_reached(self._end)

    @property
    def is_at_switch(self) -> bool:
        return self.has_reached(self.force.next_switch(self.stride.before.time))

    def has_reached(self, time: float) -> bool:
        return time <= self.time + _SLACK * (self.time - self.stride.before.time)

    def at(self, time: float) -> Moment:
        """The state at a time within the last step, to the order of the scheme."""
        before, after = self.stride.before, self.stride.after
        if abs(time - after.time) <= _SLACK * (after.time - before.time):
            concentration, position = after.concentration, after.position
        else:
            concentration = self.stride.states.at(time)
            force = self.force.during(before.time, after.time, time)
            speed = self._flow.speed(concentration, force)
            position = before.position + (time - before.time) * (before.speed + speed) / 2
        speed = self._flow.speed(concentration, self.force(time))
        return Moment(time, concentration, speed, position)

    def advance(self, chaotic: bool = False) -> None:
        """Take one step, which in chaos may be rougher. If that fails, the state is as it was."""
        stride, control = self.stride, self._control
        scale = self._present._replace(chaotic=True) if chaotic else self._present
        switch = self.force.next_switch(self.time)
        while True:
            size, stop = _fitted(stride, min(switch, self._end))
            error = control.force_error(self.time, stop)
            if error <= 1:
                try:
                    attempt = self._step if stride.weighted else self._first_step
                    taken, step_error = attempt(stride, size, stop, scale)
                    error = max(error, step_error)
                except NotConverged as failure:
                    if isinstance(control, FixedStep):
                        raise SolverError(f"{failure}; lower time.step") from None
                    error = math.inf
            if error <= 1:
                break
            stride = _resized(stride, control.shorter(size, error, self.time))

        self._present = self._checked(taken.after)
        next_size = control.next(size, error, scale) if size == stride.size else stride.size
        if stop >= switch - _SLACK * size:
            taken, next_size = replace(taken, weighted=History()), control.after_switch(next_size)
        elif taken.count % _PATIENCE == 0 and control.is_ringing(
            taken.weighted, size, error, scale
        ):
            taken = replace(taken, weighted=History())
        self.stride = taken if next_size == size == stride.size else _resized(taken, next_size)

    def _checked(self, moment: Moment) -> Scale:
        scale = self._scale(moment.concentration)
        if scale.size > _BLOW_UP * max(self._unit, 1):
            raise SolverError("the concentration has diverged")
        if abs(moment.speed) > self._wild_speed:
            raise SolverError("the speed has diverged")
        return scale

    def _step(self, stride: Stride, size: float, stop: float, scale: Scale) -> tuple[Stride, float]:
        """Try a step of the θ-scheme. Returns its outcome, and its error over the tolerance."""
        before, span = stride.after, (stride.after.time, stop)
        new, weighted = self._solve(before, stride.weighted, size, self._theta, span, scale)
        states = stride.states.then(stop, new, keep=4)
        error = self._control.step_error(states, size, scale)
        speed = self._flow.speed(new, self.force.during(*span, stop))
        after = Moment(stop, new, speed, before.position + size * (before.speed + speed) / 2)
        return stride.then(after, states[-3:], weighted), error

    def _first_step(
        self, stride: Stride, size: float, stop: float, scale: Scale
    ) -> tuple[Stride, float]:
        """The same at the start or after a jump, where there is no history to draw on.

        Substeps of backward Euler kill the stiff modes that a jump excites and θ = 1/2 would keep.
        """
        old, start = stride.after.concentration, stride.after.time
        span = start, stop
        before = replace(stride.after, speed=self._flow.speed(old, self.force.during(*span, start)))
        stride = replace(stride, after=before, states=History((start,), (old,)))
        if not self._damped and isinstance(self._control, FixedStep):
            return self._step(stride, size, stop, scale)

        theta, part = 1.0 if self._damped else self._theta, size / START_SUBSTEPS
        moment, states, weighted = before, stride.states, History()
        for time in np.linspace(start, stop, START_SUBSTEPS + 1)[1:].tolist():
            new, weighted = self._solve(moment, weighted, part, theta, span, scale)
            # The scheme's own quadrature, which is exact for the relaxation of a stiff mode.
            force = self.force.during(*span, time - part / 2)
            speed = self._flow.speed(weighted.states[-1], force)
            moment = Moment(time, new, speed, moment.position + part * speed)
            states = states.then(time, new, keep=START_SUBSTEPS + 1)
        error = self._control.start_error(states, size, scale)
        speed = self._flow.speed(moment.concentration, self.force.during(*span, stop))
        states = states[:: START_SUBSTEPS // 2]
        return stride.then(replace(moment, speed=speed), states, states[1:]), error

    def _solve(
        self, old: Moment, weighted: History, size: float, theta: float,
        span: tuple[float, float], scale: Scale,
    ) -> tuple[Array, History]:  # fmt: skip
        """c after `size`, and the θ-weighted states with the new one. ε is smooth over `span`."""
        middle = old.time + theta * size
        force = self.force.during(*span, old.time if self._lagged else middle)
        guess = weighted.at(middle) if weighted else old.concentration
        # No iteration corrects these, so extrapolation would let their round-off grow.
        guess[self._held] = old.concentration[self._held]
        state = self._scheme.weighted_state(old.concentration, guess, theta * size, force, scale)
        new = combination([1 / theta, 1 - 1 / theta], [state, old.concentration])
        return new, weighted.then(middle, state, keep=_PREDICTOR_STATES)

    def _scale(self, concentration: Array) -> Scale:
        disturbance, _, size = distances(self._comm, concentration, self._rest, self._everywhere)
        size = max(size, self._unit)
        return Scale(size, max(disturbance, _FAINTEST * size))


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
