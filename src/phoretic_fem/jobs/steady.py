"""The folder of a job on steady states: how it is opened, and what it holds in the end."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from phoretic_fem.case import Case
from phoretic_fem.case.steadiness import check_steady
from phoretic_fem.errors import InputError, Interrupted, SolverError
from phoretic_fem.jobs.job import Job, common_entries, remove, warn_of_unused_options
from phoretic_fem.observers import resuming
from phoretic_fem.observers.clock import Clock
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import Array, all_or_abort, deliver, on_root
from phoretic_fem.results import fieldfile, paraview
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.folder import (
    CASE,
    ENDINGS,
    FINAL,
    JOB,
    LOG,
    SUMMARY,
    claim,
    how_to_resume,
)
from phoretic_fem.results.storage import write_whole, writing
from phoretic_fem.results.summary import FORMAT_VERSION, Report
from phoretic_fem.systems.accuracy import speed_warnings
from phoretic_fem.systems.phoretic import PhoreticSystem
from phoretic_fem.systems.picard import picard
from phoretic_fem.systems.resolution import MeshCheck
from phoretic_fem.systems.search import Search

METHODS = ("newton", "picard")


class Stationary:
    """An open folder, with its case made discrete."""

    def __init__(self, job: Job, folder: Path, reporter: Reporter, system: PhoreticSystem) -> None:
        self.job, self.folder, self.reporter, self.system = job, folder, reporter, system
        self._clock = Clock(job.comm, job.deadline, checkpoint_seconds=0)
        self._mesh = MeshCheck(system.domain)
        self.search = Search(system, self.pulse)
        self.may_stop = True
        self._roughest: tuple[float, Array, float, dict[str, float]] = 0.0, np.empty(0), 0.0, {}

    def pulse(self) -> None:
        """Raise on every rank if a signal or the wall time says to stop."""
        self._clock.read()
        if self._clock.stop_reason and self.may_stop:
            raise Interrupted(f"stopped by {self._clock.stop_reason}")

    def find(self, method: str, chained: bool = False) -> tuple[Array, int]:
        """The steady state, and the iterations that it took. A chain wants only stable states."""
        case, search = self.job.case, self.search
        source = on_root(self.job.comm, lambda: resuming.source_fields(case))
        start = self.system.start(source)
        try:
            if method == "picard":
                return picard(self.system, start, self.pulse)
            if source is None or case.initial.add_dipole:
                return search.destination(start), search.newton.iterations
            return search.nearest(start, must_be_stable=chained), search.newton.iterations
        except SolverError as error:
            raise SolverError(f"no steady state was found: {error}") from None

    def check(self, concentration: Array, **changes: float) -> None:
        """Warn of a coarse mesh, and keep the roughest state so far for `verify`."""
        self.reporter.warn(*(coarse := self._mesh.at_rest(concentration)))
        doubt = math.inf if coarse else self._mesh.speed_error(concentration)
        if doubt >= self._roughest[0]:
            speed = self.search.equations.speed(concentration[: self.system.domain.owned])
            self._roughest = doubt, concentration, speed, changes

    def verify(self) -> None:
        doubt, state, speed, changes = self._roughest
        if 0 < doubt < math.inf:
            case = self.job.case.replace(changes)
            self.reporter.warn(*speed_warnings(self.system, case, state, speed, self.pulse))

    def store(self, concentration: Array) -> dict[str, Any]:
        """Write a state as the folder's final one. Returns the summary's entries for it."""
        system = self.system
        force = system.model.numbers["force"]
        speed = self.search.equations.speed(concentration[: system.domain.owned])
        fields = system.fields(concentration, force)
        fieldfile.write(system.comm, self.folder / FINAL, fields, {"speed": speed, "force": force})
        self.show(fields, "final")
        on_root(
            system.comm,
            lambda: paraview.write_index(self.folder / "fields.pvd", [(0.0, "fields/final.vtu")]),
        )
        warn_of_unused_options(system, self.reporter)
        entries = common_entries(system, self.folder, self.reporter, concentration)
        return entries | {"speed": speed, "sherwood": system.sherwood(concentration, force)}

    def show(self, fields: CellFields | None, name: str) -> None:
        """Write `fields/NAME.vtu`."""

        def write(fields: CellFields) -> None:
            with writing(self.folder):
                (self.folder / "fields").mkdir(exist_ok=True)
            paraview.write_grid(self.folder / "fields" / f"{name}.vtu", fields)

        deliver(self.job.comm, fields, write)

    def conclude[T: Report](self, summary: T) -> T:
        on_root(self.job.comm, lambda: write_whole(self.folder / SUMMARY, summary.to_json()))
        return self.job.comm.bcast(summary)


@contextmanager
def opened(job: Job, out: Path | None, request: dict[str, Any]) -> Iterator[Stationary]:
    """`request` is the command with those of its options that a resumed job has to share."""
    case, comm = job.case, job.comm
    check_steady(case)
    if request["method"] not in METHODS:
        raise InputError(f"the method must be 'newton' or 'picard', got {request['method']!r}")
    if not job.resume:
        on_root(comm, lambda: resuming.source_file(case))
    with claim(comm, out, job.resume, marker=JOB) as folder:
        reporter = Reporter(comm, folder / LOG, job.quiet)
        on_root(comm, lambda: _register(folder, case, request))
        with job.set_up(folder, reporter, marching=False) as system, all_or_abort(comm):
            on_root(comm, lambda: write_whole(folder / CASE, case.to_toml()))
            on_root(comm, lambda: remove(folder, ENDINGS))
            work = Stationary(job, folder, reporter, system)
            try:
                yield work
            except (SolverError, Interrupted) as error:
                raise _ended(work, request["command"], error) from None


def _register(folder: Path, case: Case, request: dict[str, Any]) -> None:
    if not (folder / JOB).exists():
        resuming.source_file(case)
        write_whole(folder / JOB, json.dumps({"format_version": FORMAT_VERSION, **request}) + "\n")
        return
    try:
        stored = json.loads((folder / JOB).read_bytes())
    except ValueError:
        raise InputError(f"{folder / JOB} is damaged") from None
    resuming.check_same(folder, {key: stored.get(key) for key in request}, request)
    if (folder / CASE).exists():
        resuming.check_same(folder, Case.load(folder / CASE).settings(), case.settings())


def _ended(work: Stationary, command: str, error: SolverError | Interrupted) -> Exception:
    """The error as the user gets it, with a summary in the folder."""
    failed = isinstance(error, SolverError)
    work.reporter.say(str(error), shown=False)
    told = error if failed else Interrupted(f"{error}; {how_to_resume(work.folder)}")
    told.summary = work.conclude(
        error.summary
        or Report(
            command=command, status="failed" if failed else "interrupted", message=str(error),
            warnings=work.reporter.warnings, ranks=work.job.comm.size, folder=str(work.folder),
        )
    )  # fmt: skip
    return told
