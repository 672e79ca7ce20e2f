"""What every job on one case has in common: how it is asked for, and how it sets up."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mpi4py import MPI

from phoretic_fem.case import Case, units
from phoretic_fem.errors import InputError
from phoretic_fem.models.script import Script
from phoretic_fem.observers import resuming
from phoretic_fem.observers.clock import Deadline
from phoretic_fem.observers.output import FolderOutput, Output
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import Array, all_or_abort, on_root
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.folder import claim
from phoretic_fem.systems.phoretic import PhoreticSystem


class Found(NamedTuple):
    system: PhoreticSystem
    state: Array
    iterations: int


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to solve and how. A failure or an interruption raises, with the summary attached.

    `out` is a folder, or None for a fresh one, or False for none. A `source` stands in for the
    fields of `initial.from`, with the `period` of their orbit if they lie on one. `found` is the
    case's steady state if that is known already.
    """

    case: Case
    comm: MPI.Comm
    script: Script
    out: Path | Literal[False] | None = False
    source: CellFields | None = None
    period: float | None = None
    found: Found | None = None
    resume: bool = False
    deadline: Deadline = Deadline()  # noqa: RUF009 (it is immutable)
    quiet: bool = True

    @contextmanager
    def output(self, marker: str) -> Iterator[Output]:
        """A folder that is resumed has a file named `marker`."""
        # What can be refused without a folder leaves none behind.
        if not self.resume:
            on_root(self.comm, lambda: resuming.source_file(self.case))
        if self.out is not False:
            with claim(self.comm, self.out, self.resume, marker) as folder:
                yield FolderOutput(self.comm, self.quiet, folder)
        elif self.resume:
            raise InputError("resume needs a folder, and out=False keeps none")
        else:
            yield Output(self.comm, self.quiet)

    def source_fields(self) -> CellFields | None:
        return self.source or on_root(self.comm, lambda: resuming.source_fields(self.case))

    def set_up(self, output: Output, marching: bool) -> PhoreticSystem:
        """Mesh, compile and factorise."""
        case, comm, reporter = self.case, self.comm, output.reporter
        with output.setting_up(case), all_or_abort(comm):
            reporter.say(
                f"Pe = {case.physics.peclet:g}, {case.solver.path} path, "
                f"{comm.size} rank{'s' * (comm.size > 1)}"
                + f", into {output.folder}"
                * bool(output.folder)
            )
            reporter.warn(*case.doubts())
            system = self.found.system if self.found else system_of(self, marching)
        reporter.say(f"{system.domain.total_nodes:,} nodes", shown=False)
        for reason in system.detours() if marching else []:
            reporter.say(f"off the tuned path: {reason}")
        reporter.warn(*system.domain.warnings)
        return system


def system_of(job: Job, marching: bool) -> PhoreticSystem:
    kind: Callable[..., PhoreticSystem] = PhoreticSystem
    if marching and job.case.mesh.azimuthal_modes:
        from phoretic_fem.systems.spatial import SpatialSystem  # slow to load

        kind = SpatialSystem
    (system := kind(job.case, job.comm, job.script)).prepare(marching)
    return system


def started(system: PhoreticSystem, reporter: Reporter, source: CellFields | None) -> Array:
    """The state at t = 0, given the fields of `initial.from` if there are any."""
    if source and source.waves and not system.model.waves:
        reporter.warn("initial.from is a state in 3D, and only its mean around the axis is taken")
    return system.start(source)


def speed_entries(system: PhoreticSystem, speed: float) -> dict[str, Any]:
    """U, and with units the scales at the system's present Pe."""
    peclet = {"physics.peclet": system.parameters["peclet"]}
    scales = units.scales(system.case.settings() | peclet)
    return {"speed": speed, "scales": scales, "speed_si": scales and speed * scales["speed"]}


def common_entries(
    system: PhoreticSystem, output: Output, state: Array, speed: float
) -> dict[str, Any]:
    """What the summary of every solve has."""
    domain, state = system.domain, system.model.mean(state)
    return speed_entries(system, speed) | {
        "surface_modes": system.surface.modes(state).tolist(),
        "species": system.layout.amounts(state) or None,
        **system.surrounding_entries(state, speed),
        "warnings": output.reporter.warnings,
        "dofs": domain.total_nodes,
        "ranks": domain.comm.size,
        "cells_per_rank": domain.comm.allgather(len(domain.cell_nodes)),
        "folder": output.folder and str(output.folder),
    }


def warn_of_unused_options(system: PhoreticSystem, output: Output) -> None:
    for option in system.solvers.unused_options():
        output.reporter.warn(f"solver.petsc: PETSc did not use the option {option}")
