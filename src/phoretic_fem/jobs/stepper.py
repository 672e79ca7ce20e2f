"""A particle that a script moves on by hand."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from phoretic_fem.case import scope, values
from phoretic_fem.case.sections import MAX_TIME
from phoretic_fem.case.steadiness import check_changeable, number_name
from phoretic_fem.case.timeline import Timeline
from phoretic_fem.errors import InputError
from phoretic_fem.jobs.job import Job, started
from phoretic_fem.models.surroundings import IMPOSED
from phoretic_fem.observers.loop import Checks, Loop
from phoretic_fem.observers.output import Output
from phoretic_fem.observers.state import State, state_at
from phoretic_fem.parallel import TURN, all_or_abort

# A change in one of these is felt by no stiff mode. After any other the next step is damped.
_GENTLE = ("peclet", "mobility", "sink")
_UNCONFIRMED = (
    "mesh.tolerance may not be met from here on: a stepper keeps the mesh that was chosen for the "
    "start of the case's own run"
)


class Stepper:
    """A march that writes nothing, from `Simulation.stepper`. Every rank makes the same calls.

    It takes the case's steps and tolerances, and goes on for as long as it is asked to, whatever
    `time.end` is. After an error or Ctrl-C it stands at the last step that it completed.
    """

    def __init__(self, job: Job, confirmed: float) -> None:
        job = replace(job, comm=job.comm.Dup())  # which outlives the call that makes the stepper
        self._comm, self._case = job.comm, job.case
        output = Output(job.comm, job.quiet)
        self._reporter, source = output.reporter, job.source_fields()
        self._system = system = job.set_up(output, marching=True)
        self._march = system.march(started(system, output.reporter, source))
        self._loop = Loop(self._march, Checks(system, output.reporter, {}))
        self._horizon = self._case.time.end  # up to which the force's jumps are known
        self._confirmed = confirmed  # the time up to which mesh.tolerance is known to be met
        self._state: State | None = None
        self._is_open, self._block, self._threads = True, ExitStack(), ThreadpoolController()

    def advance(self, duration: float) -> State:
        """March on by this much time, and return the state there."""
        try:
            target = self._march.time + values.real(duration, "a time")
        except ValueError as error:
            raise InputError(f"advance: {error}") from None
        if not self._march.time <= target < MAX_TIME:
            raise InputError(f"advance: the time must go forward, and stay below {MAX_TIME:g}")
        with self._working():
            if target > self._confirmed:
                self._reporter.warn(_UNCONFIRMED)
            self._look_ahead(target)
            self._march.end, self._state = target, None
            while not self._march.finished:
                self._loop.step()
        return self.state

    def set(self, key: str, value: float | str | Sequence[float | str]) -> None:
        """Change a number of `physics`, `parameters` or `species`, or `tube.flow`, from now on.

        A new force, as in `set("physics.force", 0.02)`, costs nothing, and may be a formula,
        or in 3D a list. So
        does a parameter that only the force uses. Any other number costs a factorisation.
        """
        key, system = self._case.spelt(key), self._system
        name, is_force = number_name(key), key in ("physics.force", "physics.force_box")
        is_number = name in system.parameters and not key.endswith(".initial")
        is_number &= key not in ("tube.radius", "tube.half_length")
        if key.startswith("particle.") or not (is_force or is_number):
            raise InputError(
                f"{key}: a stepper changes only the force, tube.flow, and the keys of physics, "
                "parameters and species that the case gives a number"
            )
        check_changeable(self._case, key)
        case = self._case.replace({key: value})
        if key == IMPOSED and not system.model.surroundings.ends:
            raise InputError(f"{key}: mesh.file is no tube")
        new: Any = case.settings().get(key)
        if not is_force and not isinstance(new, float):
            raise InputError(f"{key}: it began as a number, and has to stay one")
        if new == self._case.settings().get(key):
            return
        if scope.force_variables(case) & {*scope.MOTION} != system.model.coefficients.feels:
            raise InputError(
                f"{key}: a force cannot begin or cease to depend on the position or the speed. "
                "Give its formula a parameter, and set that"
            )
        with self._working():
            state, version = self._march.stride.after.state, system.model.version
            self._march.drive = Timeline(case, self._horizon)
            jolted = key.rpartition(".")[2] not in _GENTLE or key.startswith("parameters.")
            if is_force:
                system.model.coefficients.take_force(case)
            else:
                jolted |= name == "peclet" and 0 in (new, system.parameters[name])
                system.set(name, new)
            self._case, self._state, jolted = case, None, jolted and system.model.version != version
            if self._confirmed < math.inf:
                self._confirmed = min(self._confirmed, self._march.time)
            self._march.adapt(system.model.with_boundary_values(state) if jolted else None)

    @property
    def state(self) -> State:
        """The particle as it is now."""
        if self._state is None:
            with self._working():
                self._state = state_at(self._system, self._march.at(self._march.time), np.zeros(1))
        return self._state

    @property
    def warnings(self) -> list[str]:
        """Reasons so far to distrust the march. They go to stderr too."""
        return list(self._reporter.warnings)

    def close(self) -> None:
        """Check the mesh a last time, and free the solvers. The end of a `with` block does this."""
        if self._is_open:
            _ = self.state
            with self._working():
                if self._loop.steps:
                    self._loop.checks.at_end(self._march, self._march.stride.after)
                self._reporter.warn(*filter(None, [self._loop.checks.remark]))
        self._free()

    def __enter__(self) -> Self:
        self._block.enter_context(all_or_abort(self._comm))
        return self

    def __exit__(self, kind: Any, *error: Any) -> None:
        try:
            self._block.__exit__(kind, *error)
        finally:
            self._free() if kind else self.close()

    def _free(self) -> None:
        if self._is_open:
            self._is_open = False
            with TURN:
                self._system.solvers.close()
                self._comm.Free()

    @contextmanager
    def _working(self) -> Iterator[None]:
        if not self._is_open:
            raise InputError("this stepper is closed")
        with TURN, self._threads.limit(limits=1), all_or_abort(self._comm):
            yield

    def _look_ahead(self, time: float) -> None:
        if time >= 0.9 * self._horizon:
            self._horizon = min(2 * time, MAX_TIME)
            self._march.drive = Timeline(self._case, self._horizon)
