"""What every job on one case has in common: how it is asked for, and how it sets up."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mpi4py import MPI

from phoretic_fem.case import Case, units
from phoretic_fem.case.steadiness import axial_reason
from phoretic_fem.cautions import any_coarse
from phoretic_fem.checks.oversights import TOLERATED, oversights
from phoretic_fem.dynamics.march import March
from phoretic_fem.errors import InputError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.models.script import Script
from phoretic_fem.observers import resuming
from phoretic_fem.observers.clock import Deadline
from phoretic_fem.observers.output import FolderOutput, JobOutput
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import Array, all_or_abort, on_root
from phoretic_fem.results import errata
from phoretic_fem.results.folder import claim
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem
from phoretic_fem.systems.marching import march_of, start_warnings
from phoretic_fem.systems.particle import ParticleSystem


class KnownRoot(NamedTuple):
    """A steady state that a trial has found, with its system and its count of iterations."""

    system: ParticleSystem
    state: Array
    iterations: int


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to solve and how. A failure or an interruption raises, with the summary attached.

    Attributes:
        out: A folder, or None for a fresh one, or False for none.
        source: Fields that stand in for those of `initial.from`.
        period: That of the orbit on which the `source` lies, if it lies on one.
        found: The case's steady state, if that is known already.
        axial_reason: Why its request keeps a steady job on the axis, whatever the case's modes.
        chooses_modes: Whether a trial with too few azimuthal modes counts as too coarse.
        refinement: Divides the limits on an automatic step, in a job that checks another.
        speaks: Whether it shows its warnings. A job within another leaves that to the other.
        heartbeat: Is called often by a trial, to show that it is still at work.
    """

    case: Case
    comm: MPI.Comm
    script: Script
    out: Path | Literal[False] | None = False
    source: CellFields | None = None
    period: float | None = None
    found: KnownRoot | None = None
    axial_reason: str = ""
    chooses_modes: bool = False
    refinement: int = 1
    resume: bool = False
    deadline: Deadline = Deadline()  # noqa: RUF009 (it is immutable)
    quiet: bool = True
    speaks: bool = True
    heartbeat: Callable[[], None] | None = None

    @contextmanager
    def output(self, marker: str) -> Iterator[JobOutput]:
        """Claim the job's folder, if it has one. One that is resumed has a file named `marker`."""
        # What can be refused without a folder leaves none behind.
        if not self.resume:
            on_root(self.comm, lambda: resuming.source_file(self.case))
        if self.out is not False:
            with claim(self.comm, self.out, self.resume, marker) as folder:
                yield FolderOutput(self.comm, self.quiet, folder)
        elif self.resume:
            raise InputError("resume needs a folder, and out=False keeps none")
        else:
            output = JobOutput(self.comm, self.quiet)
            output.reporter.speaks &= self.speaks
            yield output

    def source_fields(self) -> CellFields | None:
        """Return the fields to start from, on every rank, if there are any."""
        return self.source or on_root(self.comm, lambda: resuming.source_fields(self.case))

    @property
    def why_on_axis(self) -> str:
        """Why a steady job stays on the axis though its case has azimuthal modes, if it does."""
        if not self.case.mesh.azimuthal_modes:
            return ""
        return self.axial_reason or axial_reason(self.case)

    def noted(self, request: dict[str, Any]) -> dict[str, Any]:
        """Return a steady job's request as its folder keeps it, which says if it is in 3D."""
        is_in_3d = self.case.mesh.azimuthal_modes and not self.why_on_axis
        return request | {"in_3d": True} if is_in_3d else request

    def steady_system(self) -> ParticleSystem:
        """Return the system for steady states and orbits."""
        if self.found:
            return self.found.system
        return self._system(marching=False, on_axis=bool(self.why_on_axis))

    def marching_system(self) -> ParticleSystem:
        """Return the system for a march, with its solvers ready."""
        return self._system(marching=True, on_axis=False)

    def _system(self, marching: bool, on_axis: bool) -> ParticleSystem:
        system: ParticleSystem
        if self.case.mesh.azimuthal_modes and not on_axis:
            from phoretic_fem.systems.spatial import SpatialSystem  # slow to load

            system = SpatialSystem(self.case, self.comm, self.script)
        else:
            system = AxisymmetricSystem(self.case, self.comm, self.script)
        system.prepare(marching)
        return system

    def set_up[S: ParticleSystem](
        self, output: JobOutput, make: Callable[[], S], marching: bool
    ) -> S:
        """Make one of those two systems, and report all that is known before a solve."""
        reporter = output.reporter
        with output.setting_up(self.case), all_or_abort(self.comm):
            self._announce(output)
            system = make()
        reporter.say(f"{system.observables.node_count:,} nodes", shown=False)
        if marching:
            report_detours(reporter, system.detours())
        reporter.warn(*system.diagnostics.mesh_warnings)
        for oversight in oversights(self.case, self.comm):
            if oversight.error > TOLERATED:
                reporter.warn(oversight.warning)
        return system

    def _announce(self, output: JobOutput) -> None:
        case = self.case
        reporter = output.reporter
        ranks = counted(self.comm.size, "rank")
        line = f"Pe = {case.physics.peclet:g}, {case.solver.path} path, {ranks}"
        if output.folder:
            line += f", into {output.folder}"
        reporter.say(errata.signature(), shown=False)
        reporter.say(line)
        reporter.warn(*case.doubts())
        reporter.warn(*on_root(self.comm, partial(errata.errata, output.folder)))
        inherited = on_root(self.comm, partial(errata.errata, case.initial.from_))
        reporter.warn(*(f"initial.from: {text}" for text in inherited))


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "2 ranks"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def report_detours(reporter: Reporter, reasons: list[str]) -> None:
    for reason in reasons:
        reporter.say(f"off the tuned path: {reason}")


def first_state(system: ParticleSystem, reporter: Reporter, source: CellFields | None) -> Array:
    """Return the state at t = 0, given the fields of `initial.from` if there are any."""
    if source and source.waves and not system.is_spatial:
        reporter.warn("initial.from is a state in 3D, and only its mean around the axis is taken")
    return system.start(source)


def new_march(
    system: ParticleSystem, reporter: Reporter, source: CellFields | None, refinement: int = 1
) -> March:
    """Return the march from t = 0, after any warnings about its start."""
    start = first_state(system, reporter, source)
    reporter.warn(*start_warnings(system, start, source))
    return march_of(system, start, refinement)


def speed_entries(system: ParticleSystem, speed: float) -> dict[str, Any]:
    """Return a summary's entries for U, and with units for the scales at the system's Pe."""
    peclet = {"physics.peclet": system.parameters["peclet"]}
    scales = units.scales(system.case.settings() | peclet)
    return {"speed": speed, "scales": scales, "speed_si": scales and speed * scales["speed"]}


def common_entries(
    system: ParticleSystem,
    output: JobOutput,
    state: Array,
    speed: float,
    position: float | None = None,
) -> dict[str, Any]:
    """Return the entries that the summary of every solve has."""
    whole = system.whole(state, position)
    observables = system.observables
    return {
        **speed_entries(system, speed),
        "surface_modes": observables.surface_modes(whole).tolist(),
        "species": observables.amounts(whole) or None,
        **system.boundary_entries(state, speed),
        **system.gap_entries(state),
        **observables.partition(),
        "warnings": output.reporter.warnings,
        "coarse_mesh": any_coarse(output.reporter.warnings),
        "folder": output.folder and str(output.folder),
    }


def warn_of_unused_options(system: ParticleSystem, reporter: Reporter) -> None:
    for option in system.solvers.unused_options():
        reporter.warn(f"solver.petsc: PETSc did not use the option {option}")
