"""A job tried in memory on one mesh, for the numbers in which a finer mesh has to agree."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phoretic_fem.case.steadiness import Range, number_name
from phoretic_fem.errors import Interrupted, SolverError
from phoretic_fem.jobs.job import Found, Job, system_of
from phoretic_fem.jobs.steady import SteadyWork, check_method
from phoretic_fem.models.storing import gathered, taken_over
from phoretic_fem.observers.clock import Clock
from phoretic_fem.observers.output import Output
from phoretic_fem.parallel import Array
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.roughness import says_coarse
from phoretic_fem.results.fields.species import CONCENTRATION
from phoretic_fem.systems.resolution import MeshCheck
from phoretic_fem.systems.search import Search

# A run is tried over at most about so many of the flow's units of time, and of steps.
_HORIZON, _MOST_STEPS = 1000.0, 2000
_SAMPLES = 20
# Where U is 0 by symmetry, it says nothing of a mesh. So the surface's modes have this weight.
_MODES_WEIGHT = 0.03


@dataclass(frozen=True)
class Trial:
    numbers: Array  # a row for each of the `places`
    places: list[float]  # the times of a run, or the values along a branch
    is_coarse: bool
    states: tuple[CellFields, ...] = ()  # if they are steady
    found: Found | None = None
    is_cut: bool = False  # its places end where some mesh failed, and another may go further

    def gap(self, finer: "Trial") -> float:
        """The largest difference, as far as the finer one went. It is NaN on another course."""
        count = len(finer.places)
        if finer.places != self.places[:count]:
            return math.nan
        return float(abs(self.numbers[:count] - finer.numbers).max())


type Attempt = Callable[[Job, Trial | None], Trial]


class _Scout(SteadyWork):
    """Keeps each steady state that it is asked to check."""

    def __init__(self, job: Job, request: dict[str, Any], systems: ExitStack) -> None:
        check_method(job.case, request["method"])
        system = systems.enter_context(system_of(job, marching=False))
        super().__init__(job, Output(job.comm, True), system, request)
        self._kept: list[tuple[list[float], float, CellFields]] = []
        self.is_coarse = says_coarse(system.domain.warnings)

    def check(self, state: Array, **changes: float) -> None:
        system = self.system
        modes = system.surface.modes(state)[:3] * _MODES_WEIGHT * system.speed_unit / system.unit
        fields = system.comm.bcast(gathered(system.layout, {CONCENTRATION: state}))
        self._kept.append(([*modes, system.equations.speed(state)], sum(changes.values()), fields))
        self.is_coarse |= self._mesh.is_coarse(state)

    def near(self, fields: CellFields) -> Array:
        """The state that another mesh has these fields for."""
        system, search = self.system, Search(self.system, self.pulse)
        guess = taken_over(system.layout, fields, lacking=system.rest())
        state = search.nearest(system.model.with_boundary_values(guess))
        self.iterations = search.newton.iterations
        return state

    def trial(self) -> Trial:
        if not self._kept:
            raise SolverError("no steady state was found")
        numbers, places, states = zip(*self._kept, strict=True)
        return Trial(np.array(numbers), list(places), self.is_coarse, states)


def try_steady(
    job: Job, coarser: Trial | None, method: str, chained: bool, systems: ExitStack
) -> Trial:
    scout = _Scout(job, {"method": method}, systems)
    # Too coarse a mesh may have led to another state.
    known = coarser.states if coarser and not coarser.is_coarse else ()
    state = scout.near(*known) if known else scout.find(chained)
    scout.check(state)
    return replace(scout.trial(), found=Found(scout.system, state, scout.iterations))


def try_branch(job: Job, coarser: Trial | None, method: str, extent: Range, switch: bool) -> Trial:
    """The finer mesh solves for each point of the coarser one's branch."""
    from phoretic_fem.jobs.branch import SteadyBranch  # slow to load
    from phoretic_fem.jobs.logbook import Logbook

    with ExitStack() as systems:
        scout = _Scout(job, {"method": method, "vary": extent.key, "to": extent.end}, systems)
        if coarser and not coarser.is_coarse:
            for value, fields in zip(coarser.places, coarser.states, strict=True):
                scout.system.set(number_name(extent.key), value)
                scout.check(scout.near(fields), value=value)
        else:
            try:
                branch = SteadyBranch(Logbook(scout, extent), switch, azimuthal=0, orbits=False)
                while not branch.has_ended:
                    if scout.is_coarse:  # the rest is not worth following
                        return Trial(np.full(1, math.nan), [extent.start], is_coarse=True)
                    branch.step()
            except SolverError:  # the job itself will say why its branch ends there
                return replace(scout.trial(), is_cut=True)
        return scout.trial()


def try_run(job: Job, coarser: Trial | None, changes: dict[str, float] | None = None) -> Trial:
    job = replace(job, case=job.case.replace(changes or {}))
    clock = Clock(job.comm, job.deadline, math.inf)
    with system_of(job, marching=True) as system:
        march, check = system.march(system.start(job.source)), MeshCheck(system.model)
        end = min(job.case.time.end, _HORIZON / (system.speed_unit or 1))
        times = coarser.places if coarser else np.linspace(0, end, _SAMPLES + 1)[1:].tolist()
        speeds, coarse, steps = [], [], 0
        for due in times:
            while not march.has_reached(due):
                march.advance()
                clock.read()
                steps += 1
                if clock.stop_reason:
                    raise Interrupted(f"stopped by {clock.stop_reason} while choosing the mesh")
            moment = march.at(due)
            speeds.append(system.vectors(moment.state).get("velocity", [moment.speed]))
            coarse.append(check.is_coarse(moment.state))
            if steps > _MOST_STEPS:
                break
        is_coarse = (
            says_coarse(system.domain.warnings) or coarse[-1] or sum(coarse) > len(coarse) / 5
        )
        return Trial(np.array(speeds), times[: len(speeds)], is_coarse)
