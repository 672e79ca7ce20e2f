"""A job tried in memory on one mesh, for the numbers in which a finer mesh has to agree."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phoretic_fem.case.changes import number_name
from phoretic_fem.case.steadiness import Range, check_axisymmetric
from phoretic_fem.cautions import any_coarse
from phoretic_fem.errors import Interrupted, SolverError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.jobs.job import Job, KnownRoot
from phoretic_fem.jobs.steady import SteadyWork, check_method
from phoretic_fem.observers.clock import Clock
from phoretic_fem.observers.output import JobOutput
from phoretic_fem.parallel import Array
from phoretic_fem.searches.accuracy import capped, measure_of
from phoretic_fem.searches.steady import search_for
from phoretic_fem.systems.marching import march_of

# A run is tried over at most about so many of the flow's units of time, and so many steps.
_HORIZON = 1000.0
_MOST_STEPS = 2000
# It is sampled so often. Its mesh is too coarse if this share of the samples is, or the last one.
_SAMPLES = 20
_TOLERATED_SHARE = 0.2
# Where U is 0 by symmetry, it says nothing of a mesh. So the surface's modes have this weight.
_MODES_WEIGHT = 0.03


@dataclass(frozen=True)
class Trial:
    """What one mesh has found.

    Attributes:
        numbers: The numbers to compare, with a row for each of the `places`.
        places: The times of a run, or the values along a branch.
        is_coarse: Whether the job would warn of this mesh.
        states: The steady state at each place, for the next mesh to start from.
        found: The steady state of a steady job, so that the job need not find it again.
        is_cut: Whether the places end where this mesh failed, and another may go further.
    """

    numbers: Array
    places: list[float]
    is_coarse: bool
    states: tuple[CellFields, ...] = ()
    found: KnownRoot | None = None
    is_cut: bool = False

    def gap(self, finer: "Trial") -> float:
        """Return the largest difference as far as a finer trial went, or NaN on another course."""
        count = len(finer.places)
        if finer.places != self.places[:count]:
            return math.nan
        return float(abs(self.numbers[:count] - finer.numbers).max())


type Attempt = Callable[[Job, Trial | None], Trial]
"""Tries a job, at the places of a coarser trial if one is given."""


class _TrialWork(SteadyWork):
    """Keeps each steady state that it is asked to check. Its system lasts as long as `systems`."""

    def __init__(self, job: Job, request: dict[str, Any], systems: ExitStack) -> None:
        check_method(job.case, request["method"])
        if job.why_on_axis:
            check_axisymmetric(job.case, job.why_on_axis)
        system = systems.enter_context(replace(job, found=None).steady_system())
        super().__init__(job, JobOutput(job.comm, True), system, request)
        self._numbers: list[list[float]] = []
        self._places: list[float] = []
        self._states: list[CellFields] = []
        self.is_coarse = any_coarse(system.diagnostics.mesh_warnings)

    def check(self, state: Array, **changes: float) -> None:
        system = self.system
        modes = system.observables.surface_modes(state)[:3]
        weighted = modes * _MODES_WEIGHT * system.speed_unit / system.unit
        self._states.append(system.archive.share(state))
        measure = measure_of(system, state, system.steady_speed(state))
        speed = math.hypot(*system.vectors(state).get("velocity", ()))
        self._numbers.append([*weighted, measure.value, speed])
        self._places.append(sum(changes.values()))
        self.is_coarse |= system.resolution.is_coarse(state, self.job.chooses_modes)

    def near(self, fields: CellFields) -> Array:
        """Return the steady state that another mesh has these fields for."""
        system = self.system
        search = search_for(system, self.pulse)
        guess = system.archive.unpack(fields, lacking=system.rest())
        state = search.nearest(system.with_boundary_values(guess))
        self.iterations = search.iterations
        return state

    def trial(self) -> Trial:
        """Return all that has been checked so far."""
        if not self._states:
            raise SolverError("no steady state was found")
        return Trial(np.array(self._numbers), self._places, self.is_coarse, tuple(self._states))


def try_steady(
    job: Job, coarser: Trial | None, method: str, chained: bool, systems: ExitStack
) -> Trial:
    """Find a steady state. Its system stays open in `systems`, for the job itself to use."""
    work = _TrialWork(job, {"method": method}, systems)
    # Too coarse a mesh may have led to another state.
    state = work.near(*coarser.states) if coarser and not coarser.is_coarse else work.find(chained)
    work.check(state)
    return replace(work.trial(), found=KnownRoot(work.system, state, work.iterations))


def try_branch(job: Job, coarser: Trial | None, method: str, extent: Range, switch: bool) -> Trial:
    """Follow a branch of steady states, or solve again for each point of a coarser trial's."""
    from phoretic_fem.jobs.logbook import Logbook  # these are slow to load
    from phoretic_fem.jobs.steady_branch import SteadyBranch

    with ExitStack() as systems:
        work = _TrialWork(job, {"method": method, "vary": extent.key, "to": extent.end}, systems)
        if coarser and not coarser.is_coarse:
            for value, fields in zip(coarser.places, coarser.states, strict=True):
                work.system.set(number_name(extent.key), value)
                work.check(work.near(fields), value=value)
            return work.trial()
        try:
            branch = SteadyBranch(Logbook(work, extent), switch, azimuthal=0, orbits=False)
            while not branch.has_ended:
                if work.is_coarse:  # the rest is not worth following
                    return Trial(np.full(1, math.nan), [extent.start], is_coarse=True)
                branch.step()
        except SolverError:  # the job itself will say why its branch ends there
            return replace(work.trial(), is_cut=True)
        return work.trial()


def try_run(job: Job, coarser: Trial | None, changes: dict[str, float] | None = None) -> Trial:
    """March the beginning of a run with these changes, and sample its velocity."""
    job = replace(job, case=job.case.replace(changes or {}))
    clock = Clock(job.comm, job.deadline, math.inf)
    with job.marching_system() as system:
        march = march_of(system, system.start(job.source), job.refinement)
        end = min(job.case.time.end, _HORIZON / (system.speed_unit or 1))
        times = coarser.places if coarser else np.linspace(0, end, _SAMPLES + 1)[1:].tolist()
        velocities = []
        are_coarse = []
        steps = 0
        for time in times:
            for _ in march.accepted_steps(until=time):
                if system.overshoot(march.stride.after.state)[0] > 0:
                    break
                steps += 1
                clock.read()
                if job.heartbeat:
                    job.heartbeat()
                if clock.stop_reason:
                    raise Interrupted(f"stopped by {clock.stop_reason} while choosing the mesh")
            if system.overshoot(march.stride.after.state)[0] > 0:  # the run itself ends there
                break
            moment = march.at(time)
            velocity = system.vectors(moment.state).get("velocity", [moment.speed])
            holding_force = system.gap_entries(moment.state).get("holding_force", 0.0)
            velocities.append([*velocity, capped(holding_force)])
            are_coarse.append(system.resolution.is_coarse(moment.state, job.chooses_modes))
            if steps > _MOST_STEPS * job.refinement**2:
                break
        if not velocities:
            raise SolverError("the run ends before its first sample")
        is_often_coarse = are_coarse[-1] or sum(are_coarse) / len(are_coarse) > _TOLERATED_SHARE
        is_coarse = is_often_coarse or any_coarse(system.diagnostics.mesh_warnings)
        return Trial(np.array(velocities), times[: len(velocities)], is_coarse)
