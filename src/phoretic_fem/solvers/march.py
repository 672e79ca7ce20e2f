"""Marching in time: which steps are taken, and the state at any time within the last one."""

import math
from dataclasses import dataclass, replace

from mpi4py import MPI

from phoretic_fem.case import Case
from phoretic_fem.case.force import Force
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array, largest
from phoretic_fem.solvers.control import START_SUBSTEPS, AutomaticStep, FixedStep
from phoretic_fem.solvers.flow import Flow
from phoretic_fem.solvers.history import History
from phoretic_fem.solvers.theta import NotConverged, Scale, ThetaScheme

# Times within this share of a step are the same time.
_SLACK = 1e-7
_PREDICTOR_STATES = 4
_BLOW_UP = 1e6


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
    weighted: History  # θ-weighted states, for the next guess; empty where the force has jumped
    size: float  # of the next step
    origin: float  # the time since which all steps were of that size, so that no rounding adds up
    count: int  # and how many there were


class March:
    """Advances a concentration from t = 0 to `time.end`, one accepted step at a time."""

    def __init__(
        self, case: Case, comm: MPI.Comm, flow: Flow, scheme: ThetaScheme, start: Array, rest: Array
    ) -> None:
        self._comm, self._flow, self._scheme, self._rest = comm, flow, scheme, rest
        self.force = Force(case)
        self._end = case.time.end
        self._lagged = case.time.coupling == "lagged"
        self._damped = case.time.damped_start
        # At Pe = 0 nothing is stored, and only θ = 1 keeps the solute in equilibrium.
        self._theta = case.time.theta if case.physics.peclet > 0 else 1.0
        step = case.time.step
        self._control = AutomaticStep(case, comm, self.force) if step == "auto" else FixedStep(step)
        self._unit = max(abs(case.physics.activity), *largest(comm, start)) or 1.0
        if case.physics.peclet == 0:
            start = scheme.weighted_state(start, start, math.inf, self.force(0), self._scale(start))
        first = Moment(0.0, start, flow.speed(start, self.force(0)), 0.0)
        self.stride = Stride(first, first, History(), History(), self._control.first, 0.0, 0)

    @property
    def time(self) -> float:
        return self.stride.after.time

    @property
    def finished(self) -> bool:
        return self.has_reached(self._end)

    def has_reached(self, time: float) -> bool:
        return time <= self.time + _SLACK * (self.time - self.stride.before.time)

    def at(self, time: float) -> Moment:
        """The state at a time within the last step, to the order of the scheme."""
        before, after = self.stride.before, self.stride.after
        if abs(time - after.time) <= _SLACK * (after.time - before.time):
            concentration, position = after.concentration, after.position
        else:
            concentration = self.stride.states.at(time)
            speed = self._flow.speed(concentration, self.force.during(before.time, after.time, time))
            position = before.position + (time - before.time) * (before.speed + speed) / 2
        return Moment(
            time, concentration, self._flow.speed(concentration, self.force(time)), position
        )

    def advance(self) -> None:
        """Take one step. If that fails, the state stays as it was."""
        stride = self.stride
        scale = self._scale(stride.after.concentration)
        switch = self.force.next_switch(self.time)
        while True:
            size, time = self._fit(stride, min(switch, self._end))
            error = self._control.force_error(self.time, time)
            if error <= 1:
                try:
                    states, weighted, error = self._attempt(stride, size, time, scale, error)
                except NotConverged as failure:
                    if isinstance(self._control, FixedStep):
                        raise SolverError(f"{failure}; lower time.step") from None
                    error = math.inf
            if error <= 1:
                break
            stride = self._resized(stride, self._control.shorter(size, error, self.time))

        before, after = self._moments(stride, time, states.states[-1])
        stride = Stride(before, after, states, weighted, stride.size, stride.origin, stride.count + 1)
        next_size = self._control.next(stride.size, error) if size == stride.size else stride.size
        if time >= switch - _SLACK * size:
            stride = replace(stride, weighted=History())
            next_size = self._control.after_switch(next_size)
        if next_size != size:
            stride = self._resized(stride, next_size)
        self.stride = stride

    @staticmethod
    def _resized(stride: Stride, size: float) -> Stride:
        return replace(stride, size=size, origin=stride.after.time, count=0)

    def _fit(self, stride: Stride, stop: float) -> tuple[float, float]:
        """The next step's size and final time, shortened so as to end exactly on `stop`."""
        time = stride.origin + (stride.count + 1) * stride.size
        if time < stop - _SLACK * stride.size:
            return stride.size, time
        if time <= stop + _SLACK * stride.size:
            return stride.size, stop
        # Rounded, so that equal remainders share a factorisation.
        return float(f"{stop - self.time:.10g}"), stop

    def _attempt(
        self, stride: Stride, size: float, stop: float, scale: Scale, force_error: float
    ) -> tuple[History, History, float]:
        """Try a step: the histories after it, and its error over the tolerance."""
        start, old = stride.after.time, stride.after.concentration
        states, weighted, theta, parts = stride.states, stride.weighted, self._theta, 1
        if not weighted:
            # Backward Euler kills the stiff modes that a jump excites and θ = 1/2 would keep.
            states, theta = History((start,), (old,)), 1.0 if self._damped else theta
            if self._damped or isinstance(self._control, AutomaticStep):
                parts = START_SUBSTEPS
        part = size / parts
        for index in range(parts):
            begin = start + index * part
            middle = begin + theta * part
            force = self.force.during(start, stop, begin if self._lagged else middle)
            guess = weighted.at(middle) if weighted else old
            state = self._scheme.weighted_state(old, guess, theta * part, force, scale)
            old = state if theta == 1 else (state - (1 - theta) * old) / theta
            weighted = weighted.then(middle, state, keep=_PREDICTOR_STATES)
            states = states.then(stop if index == parts - 1 else begin + part, old, parts + 3)

        if parts == 1:
            error = self._control.step_error(states, size, scale)
            kept = slice(-3, None)
        else:
            error = self._control.start_error(states, size, scale)
            kept = slice(None, None, parts // 2)
        states = History(states.times[kept], states.states[kept])
        if parts > 1:
            weighted = History(states.times[1:], states.states[1:])
        return states, weighted, max(error, force_error)

    def _moments(self, stride: Stride, time: float, concentration: Array) -> tuple[Moment, Moment]:
        """Both ends of a step, with the speeds that hold inside it."""
        before = stride.after
        if not stride.weighted:
            force = self.force.during(before.time, time, before.time)
            before = replace(before, speed=self._flow.speed(before.concentration, force))
        speed = self._flow.speed(concentration, self.force.during(before.time, time, time))
        if largest(self._comm, concentration)[0] > _BLOW_UP * self._unit:
            raise SolverError("the concentration has diverged")
        position = before.position + (time - before.time) * (before.speed + speed) / 2
        return before, Moment(time, concentration, speed, position)

    def _scale(self, concentration: Array) -> Scale:
        size, disturbance = largest(self._comm, concentration, concentration - self._rest)
        size = max(size, self._unit)
        return Scale(size, max(disturbance, 1e-5 * size))
