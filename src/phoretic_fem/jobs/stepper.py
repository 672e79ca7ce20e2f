"""A particle that a script moves on by hand."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from phoretic_fem.case import Case, dimensions, gradients, scope, units, values
from phoretic_fem.case.changes import check_changeable, number_name
from phoretic_fem.case.quantities import has_unit
from phoretic_fem.case.schema import sloping_species, varying
from phoretic_fem.case.sections import LEAST_WALL_GAP, MAX_TIME
from phoretic_fem.case.timeline import Timeline
from phoretic_fem.case.units import WEIGHT_KEYS
from phoretic_fem.case.variables import MOTION
from phoretic_fem.case.walls import half_height
from phoretic_fem.errors import InputError, SolverError
from phoretic_fem.jobs.job import Job, new_march
from phoretic_fem.models.wall_frames import FreeGap
from phoretic_fem.observers import checkpoint
from phoretic_fem.observers.loop import Checks, Loop
from phoretic_fem.observers.output import JobOutput
from phoretic_fem.observers.state import State, state_at
from phoretic_fem.parallel import TURN, all_or_abort, without_numerical_warnings
from phoretic_fem.systems.marching import march_of

# A change in one of these is felt by no stiff mode. After any other the next step is damped.
_GENTLE = ("peclet", "mobility", "sink")
_FORCE_KEYS = ("physics.force", "physics.force_box", *WEIGHT_KEYS)
_MESH_KEYS = ("tube.radius", "tube.half_length")
# If one of these has a unit, it changes with the particle's radius, and so does the mesh's flow.
_SHAPING_KEYS = ("tube.radius", "walls.gap", "walls.height", "particle.")
# The force's jumps are sought further ahead once the march is bound for this share of the horizon.
_NEAR_HORIZON = 0.9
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
        self._job = job
        self._comm = job.comm
        self._case = job.case
        output = JobOutput(job.comm, job.quiet)
        self._reporter = output.reporter
        source = job.source_fields()
        self._system = job.set_up(output, job.marching_system, marching=True)
        self._march = new_march(self._system, self._reporter, source)
        self._loop = Loop(self._system, self._march, Checks(self._system, self._reporter, {}))
        self._horizon = self._case.time.end  # up to which the force's jumps are known
        self._confirmed = confirmed  # the time up to which mesh.tolerance is known to be met
        self._elapsed = (0.0, 0.0)  # the time of the last change, scaled and in seconds
        self._state: State | None = None
        self._is_open = True
        self._block = ExitStack()
        self._threads = ThreadpoolController()

    def advance(self, duration: float | str) -> State:
        """March on by this much time, which may have a unit, and return the state there."""
        if has_unit(duration):
            duration = dimensions.scaled(
                "advance", duration, dimensions.TIME, self._case.settings()
            )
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
            self._march.end = target
            self._state = None
            for _ in self._loop.steps():
                pass
        if self._loop.ending:
            ending = self._loop.ending
            self._loop.ending = ""
            raise SolverError(f"{ending} at t = {self._march.time:g}")
        return self.state

    def set(self, key: str, value: float | str | Sequence[float | str]) -> None:
        """Change a number of `physics`, `parameters` or `species`, or a flow, from now on.

        A new force, as in `set("physics.force", 0.02)`, costs nothing, and may be a formula, or in
        3D a list. A parameter that only the force uses is free too, and so are the weight's keys,
        `units.density_difference` and `units.gravity`. Any other number costs a factorisation. A
        gradient may be a list in 3D, and a species' first one costs a new set-up.

        A value may have a unit. The keys of `units` may change too, and then every key that was
        given with a unit keeps its physical value. If that moves a wall, it costs a new set-up.
        """
        key = self._case.spelt(key)
        case = self._changed_case(key, value)
        before = self._case.settings()
        changed = [name for name, new in case.settings().items() if new != before.get(name)]
        if not changed and case.settings().get(key) == before.get(key):
            self._case = case
            return
        if scope.force_variables(case) & {*MOTION} != self._system.felt:
            raise InputError(
                f"{key}: a force cannot begin or cease to depend on the position or the speed. "
                "Give its formula a parameter, and set that"
            )
        with self._working():
            self._elapsed = (self._march.time, self.time_si or 0.0)
            is_reshaped = any(name.startswith(_SHAPING_KEYS) for name in changed)
            if _terms_of(case) == _terms_of(self._case) and not is_reshaped:
                self._system.take_force(case)
                jolts = [self._apply(case, name) for name in changed]
                is_jolt = any(jolts)
            else:
                self._rebuild(case)
                is_jolt = True
            self._march.drive = Timeline(case, self._horizon)
            self._case = case
            self._state = None
            if self._confirmed < math.inf:
                self._confirmed = min(self._confirmed, self._march.time)
            state = self._march.stride.after.state
            self._march.adapt(self._system.with_boundary_values(state) if is_jolt else None)

    @property
    def state(self) -> State:
        """The particle as it is now."""
        if self._state is None:
            with self._working():
                self._state = state_at(self._system, self._march.at(self._march.time), np.zeros(1))
        return self._state

    @property
    def time_si(self) -> float | None:
        """With units, the seconds since the start, however their scale has changed meanwhile."""
        scales = units.scales(self._case.settings()) if self._case.units.radius else None
        if scales is None:
            return None
        time, seconds = self._elapsed
        return seconds + (self._march.time - time) * scales["time"]

    @property
    def warnings(self) -> list[str]:
        """Reasons so far to distrust the march. They go to stderr too."""
        return list(self._reporter.warnings)

    def close(self) -> None:
        """Check the mesh a last time, and free the solvers. The end of a `with` block does this."""
        if self._is_open:
            _ = self.state
            with self._working():
                if self._loop.step_count:
                    self._loop.checks.at_end(self._march, self._march.stride.after)
                if self._loop.checks.remark:
                    self._reporter.warn(self._loop.checks.remark)
        self._free()

    def __enter__(self) -> Self:
        self._block.enter_context(all_or_abort(self._comm))
        return self

    def __exit__(self, kind: Any, *error: Any) -> None:
        try:
            self._block.__exit__(kind, *error)
        finally:
            if kind:
                self._free()
            else:
                self.close()

    def _changed_case(self, key: str, value: object) -> Case:
        """Return the case with a new value for a key, or refuse that change."""
        system = self._system
        if key.partition(".")[0] == "walls" and key != "walls.flow":
            raise InputError(
                f"{key}: a stepper keeps the walls that it began with. Move the particle with "
                "physics.force, or make another stepper"
            )
        is_force = key in _FORCE_KEYS or key.startswith("units.")
        is_gradient = key in map(gradients.key_of, scope.homes(self._case))
        is_fixed = key.startswith("particle.") or key.endswith(".initial") or key in _MESH_KEYS
        if is_fixed or not (is_force or is_gradient or number_name(key) in system.parameters):
            raise InputError(
                f"{key}: a stepper changes only the force, tube.flow, walls.flow, the units, "
                "and the keys of physics, parameters and species that the case gives a number"
            )
        check_changeable(self._case, key)
        case = self._case.replace({key: value})
        if key == "tube.flow" and key not in system.ambient_flows:
            raise InputError(f"{key}: mesh.file is no tube")
        if is_gradient:
            if _gradient_formulas(case) != _gradient_formulas(self._case):
                raise InputError(f"{key}: a formula in it cannot change. Set its parameters")
            return varying(case, key)
        if not is_force and not isinstance(case.settings().get(key), float):
            raise InputError(f"{key}: it began as a number, and has to stay one")
        return case

    def _apply(self, case: Case, key: str) -> bool:
        """Give the system a case's value of a key. Returns whether stiff modes feel the change."""
        system = self._system
        if key in _FORCE_KEYS or key.startswith("units."):
            return False
        if key.endswith(".gradient") and not key.startswith("parameters."):
            for species in system.model.background.species:
                for part, value in scope.gradient_parts(case, species).items():
                    if not isinstance(value, str):
                        system.set(number_name(part), value)
            return True
        name = number_name(key)
        if name not in system.parameters or key.endswith(".initial"):
            return False
        new = case.settings()[key]
        is_gentle = key.rpartition(".")[2] in _GENTLE and not key.startswith("parameters.")
        if name == "peclet" and 0 in (new, system.parameters[name]):
            is_gentle = False
        version = system.version
        system.set(name, new)
        return not is_gentle and system.version != version

    def _rebuild(self, case: Case) -> None:
        """Go on with the system of a case whose model has other terms or other walls."""
        arrays, record = self._loop.memory()
        fields = checkpoint.packed(self._system, self._march.stride, arrays, record)
        stored = checkpoint.Checkpoint(self._comm.bcast(fields), record, Path())
        system = replace(self._job, case=case).marching_system()
        stride = stored.stride(system)
        layout = system.layout
        if layout.position_scale and not self._system.layout.pose:
            stride.after.state[layout.position] = stride.after.position / layout.position_scale
        gap = self._system.gap(self._march.stride.after.state)
        frame = system.model.frame
        if gap is not None and isinstance(frame, FreeGap):
            # The centre stays where it is, while the radius changes.
            shrinkage = (case.units.radius or 1) / (self._case.units.radius or 1)
            is_scaled = case.walls == self._case.walls
            semi_axis = half_height(case)
            new_gap = gap if is_scaled else (gap + semi_axis) / shrinkage - semi_axis
            if not LEAST_WALL_GAP <= new_gap <= frame.clearance - LEAST_WALL_GAP:
                system.solvers.close()
                raise InputError("units.radius: at this radius the particle would touch a wall")
            frame.set_gap(stride.after.state, new_gap)
        self._system.solvers.close()
        self._system = system
        self._march = march_of(system, stride)
        step_count = self._loop.step_count
        self._loop = Loop(system, self._march, Checks(system, self._reporter, record))
        self._loop.step_count = step_count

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
        with (
            TURN,
            without_numerical_warnings(),
            self._threads.limit(limits=1),
            all_or_abort(self._comm),
        ):
            yield

    def _look_ahead(self, time: float) -> None:
        if time >= _NEAR_HORIZON * self._horizon:
            self._horizon = min(2 * time, MAX_TIME)
            self._march.drive = Timeline(self._case, self._horizon)


def _terms_of(case: Case) -> dict[str, bool]:
    """Return, for each species with a gradient, whether the model feels its level."""
    return {name: bool(gradients.level_feeler(case, name)) for name in sloping_species(case)}


def _gradient_formulas(case: Case) -> dict[str, str]:
    parts = (scope.gradient_parts(case, species) for species in scope.homes(case))
    return {key: text for some in parts for key, text in some.items() if isinstance(text, str)}
