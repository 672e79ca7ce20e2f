"""Marching in time: which steps are taken, and the state at any time within the last one.

A march is driven by one loop, whose body may look at the march, change it, or break off:

    march = March(system, scheme, start, end)
    for stride in march.accepted_steps():
        print(stride.after.time, stride.after.speed)

`ThetaIntegrator` tries a step, and a `StepControl` judges its error. This module decides where each
step has to end, and what is remembered of it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from phoretic_fem.dynamics.control import step_control
from phoretic_fem.dynamics.drive import Drive
from phoretic_fem.dynamics.features import FeatureWatch
from phoretic_fem.dynamics.history import History
from phoretic_fem.dynamics.integrator import ThetaIntegrator
from phoretic_fem.dynamics.scales import ScaleGauge
from phoretic_fem.dynamics.seeds import Seed, fastest_rate, iteration_ceiling, still_faint
from phoretic_fem.dynamics.step import ImplicitSolve, Interval, NotConverged, Scale, Scheme
from phoretic_fem.dynamics.stride import SLACK, Moment, Stride
from phoretic_fem.dynamics.system import SteppingSystem
from phoretic_fem.parallel import Array

# After so many steps of one size, the march asks whether ringing holds it to that size.
_RINGING_CHECK_STEPS = 16


class _AcceptedStep(NamedTuple):
    stride: Stride
    size: float  # less than the stride's own if the step was cut short, to end at a given time
    error: float  # over the tolerance
    jump: int | None  # the number of any jump of the feedback that the step crossed


class March:
    """Advances a system in time, one accepted step after another.

    Args:
        system: The equations.
        scheme: How to take the steps.
        origin: The state at t = 0, or the stride of an earlier march to go on from.
        end: The time at which to finish. The attribute may be raised later.
        drive: The parameters that change with time, if any do.
        seeds: The faint disturbances of the state at t = 0, which are followed with care.

    Attributes:
        stride: The last step, with all that is needed to take the next.
        solver: The system's solver of the implicit problems.
        has_jumped: Whether the last step crossed a jump of the feedback.
    """

    def __init__(
        self,
        system: SteppingSystem,
        scheme: Scheme,
        origin: Array | Stride,
        end: float,
        drive: Drive | None = None,
        seeds: tuple[Seed, ...] = (),
    ) -> None:
        self.end = end
        self.has_jumped = False
        self.solver = system.step_solver(scheme)
        self._system = system
        self._scheme = scheme
        self._control = step_control(system, scheme, self.solver.kernels)
        self._gauge = ScaleGauge(system, self.solver.kernels, is_automatic=scheme.step is None)
        self._integrator = ThetaIntegrator(
            system, scheme, self.solver, self._control, self._gauge, drive
        )
        self._features = FeatureWatch(system, scheme) if system.feedback else None
        if self._features:
            self._features.hold(origin.held if isinstance(origin, Stride) else None)
        self.stride = origin if isinstance(origin, Stride) else self._first_stride(origin, seeds)
        self._scale = self._gauge.scale_of(self.stride.after.state)

    def accepted_steps(
        self, until: float | None = None, is_chaotic: Callable[[], bool] = lambda: False
    ) -> Iterator[Stride]:
        """Take steps to the `end`, and yield the stride after each.

        Args:
            until: Stop at the first step that reaches this time instead, which must not be after
                the `end`. No step is shortened for it, so `at` gives the state at that time.
            is_chaotic: Is asked before each step, since a step in chaos may be rougher.
        """
        while not self.has_reached(self.end if until is None else until):
            self.advance(is_chaotic())
            yield self.stride

    def advance(self, chaotic: bool = False) -> None:
        """Take a single step. If that raises `SolverError`, the state stays as it was."""
        scale = self._scale._replace(chaotic=True) if chaotic else self._scale
        if self.stride.seeds:
            scale = self._limited_for_seeds(scale)
        switch = self._next_switch(self.time)
        horizon = min(switch, self.end)
        features = self._features
        if features:
            self.drive_to(self.time, (self.time, horizon))
            self.stride = features.released(self.stride, is_forced=self.is_at_switch)
            horizon = features.horizon(self.stride, horizon)
            scale = features.tightened(scale, self.stride)
            with features.stepping(self.stride):
                step = self._shorten_until_accepted(horizon, scale)
        else:
            step = self._shorten_until_accepted(horizon, scale)

        stride = self._prepared_for_next(step, switch, scale)
        self._scale = self._gauge.checked_scale_of(stride.after)
        self.has_jumped = step.jump is not None
        self.stride = stride

    def adapt(self, jolted: Array | None = None) -> None:
        """Take up a change to the system or to the `drive`, before the next step.

        For a change that stiff modes feel, pass the state to go on from as `jolted`. The next step
        is then short and damped.
        """
        self._gauge.renew_rest()
        stride = self.stride
        if self._features:  # the jump that held the system may have moved
            stride = self._features.released(stride, is_forced=True)
        if jolted is not None:
            stride = stride.resized(self._control.size_after_jump(stride.size))
            stride = replace(stride, after=replace(stride.after, state=jolted))
            stride = stride.with_damped_restart()
        self.stride = replace(stride, after=self._integrator.settled(stride.after))
        self._scale = self._gauge.scale_of(self.stride.after.state)

    def limit(self, longest_step: float, iteration_error: float) -> None:
        """Bound the size and the iteration's error of the steps after the next one."""
        self._gauge.longest = longest_step
        self._gauge.ceiling = iteration_error

    @property
    def drive(self) -> Drive | None:
        """The parameters that change with time. Call `adapt` after giving them other values."""
        return self._integrator.drive

    @drive.setter
    def drive(self, drive: Drive | None) -> None:
        self._integrator.drive = drive

    def drive_to(self, time: float, span: Interval | None = None) -> None:
        """Give the system the drive's values at a time. A jump is seen from within any `span`."""
        self._integrator.drive_to(time, span)

    @property
    def time(self) -> float:
        return self.stride.after.time

    @property
    def finished(self) -> bool:
        return self.has_reached(self.end)

    def has_reached(self, time: float) -> bool:
        """Whether the last step ended at this time or later, but for rounding."""
        return time <= self.time + SLACK * (self.time - self.stride.before.time)

    @property
    def solves(self) -> list[ImplicitSolve]:
        """The implicit problems that made up the last step. A damped step has several."""
        return self._integrator.solves

    @property
    def is_at_switch(self) -> bool:
        """Whether the last step ended on a jump of the drive."""
        return self.has_reached(self._next_switch(self.stride.before.time))

    @property
    def bend(self) -> float:
        """How far the feedback strayed from linear in the last step, unless it crossed a jump."""
        if self._features is None or self.has_jumped:
            return 0.0
        return self._features.bend(self.stride)

    def is_near_jump(self, distance: float) -> bool:
        """Whether the feedback jumps within this distance of the present place or speed."""
        return self._features is not None and self._features.is_near_jump(self.stride, distance)

    def at(self, time: float) -> Moment:
        """Return the moment at a time within the last step, and drive the system to that time."""
        return self._integrator.interpolated(self.stride, time)

    def last(self) -> Moment:
        """Return the last step's end as it was found, for when nothing more can be computed."""
        self.drive_to(self.time, (0.0, self.time))
        return self.stride.after

    def _first_stride(self, state: Array, seeds: tuple[Seed, ...]) -> Stride:
        """Return a stride of no length at t = 0."""
        position = self._system.position(state) or 0.0
        start = self._integrator.settled(Moment(0.0, state, 0.0, position))
        size = self._control.first_size
        return Stride(start, start, History(), History(), size, origin=0.0, count=0, seeds=seeds)

    def _next_switch(self, time: float) -> float:
        drive = self._integrator.drive
        return math.inf if drive is None else drive.next_switch(time)

    def _limited_for_seeds(self, scale: Scale) -> Scale:
        """Limit the next step and the error of its iteration by what the faint seeds need."""
        system = self._system
        seeds = self.stride.seeds
        before = self.stride.before
        after = self.stride.after
        amplitudes = system.amplitudes(after.state)
        tolerance = self._scheme.iteration_tolerance
        ceiling = iteration_ceiling(seeds, amplitudes, tolerance) * system.unit
        rate = math.inf
        if after.time > before.time:
            earlier = system.amplitudes(before.state)
            rate = fastest_rate(seeds, earlier, amplitudes, (before.time, after.time))
        longest = self._control.size_to_resolve(rate)
        return scale._replace(
            longest=min(scale.longest, longest), ceiling=min(scale.ceiling, ceiling)
        )

    def _shorten_until_accepted(self, horizon: float, scale: Scale) -> _AcceptedStep:
        """Try ever shorter steps that end by the `horizon`, and return the first that is good."""
        stride = self.stride
        control = self._control
        features = self._features
        failure = None
        while True:
            size, stop = stride.next_step(horizon)
            try:
                taken, error = self._try_step(stride, size, stop, scale)
            except NotConverged as cause:
                taken = None
                error = math.inf
                failure = cause
            if taken and features:
                jump, is_too_long = features.jump_in(taken)
                if is_too_long:
                    horizon = self.time + size / 2
                    continue
                if jump is not None:
                    return _AcceptedStep(taken, size, error, jump)
                error = max(error, control.drive_error(partial(features.bend, taken), size))
            if taken and error <= 1:
                return _AcceptedStep(taken, size, error, None)
            stride = stride.resized(control.shorter_size(size, error, self.time, failure))

    def _try_step(
        self, stride: Stride, size: float, stop: float, scale: Scale
    ) -> tuple[Stride | None, float]:
        """Return the stride after a step, and its error over the tolerance.

        A step that would miss too much of the drive is not even tried, and has no stride.
        """
        drive = self._integrator.drive
        drive_error = 0.0
        if drive is not None:
            drive_error = self._control.drive_error(partial(drive.bend, self.time, stop), size)
        if drive_error > 1:
            return None, drive_error
        taken, step_error = self._integrator.step(stride, size, stop, scale)
        return taken, max(drive_error, step_error)

    def _prepared_for_next(self, step: _AcceptedStep, switch: float, scale: Scale) -> Stride:
        """Return an accepted step's stride, with the next step's size, damping, hold and seeds."""
        control = self._control
        stride = step.stride
        was_cut_short = step.size != stride.size
        next_size = stride.size
        if not was_cut_short:
            next_size = control.next_size(step.size, step.error, scale)

        if step.jump is not None or stride.after.time >= switch - SLACK * step.size:
            stride = stride.with_damped_restart()
            next_size = control.size_after_jump(next_size)
        elif stride.count % _RINGING_CHECK_STEPS == 0 and control.is_ringing(
            stride.weighted, step.size, step.error, scale
        ):
            stride = stride.with_damped_restart()

        if self._features and step.jump is not None:
            stride = self._features.after_jump(stride, step.jump)
        if stride.seeds:
            amplitudes = self._system.amplitudes(stride.after.state)
            stride = replace(stride, seeds=still_faint(stride.seeds, amplitudes))
        if was_cut_short or next_size != stride.size:
            stride = stride.resized(next_size)
        return stride
