"""The Python interface: a case on a communicator, and the jobs that can be done on it."""

import gc
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from phoretic_fem.case import Case
from phoretic_fem.case.plan import Plan
from phoretic_fem.case.steadiness import Range, check_count
from phoretic_fem.errors import InputError, SolverError
from phoretic_fem.forms.stokes import SlipLaw
from phoretic_fem.forms.transport import Term
from phoretic_fem.geometry.build import write_mesh
from phoretic_fem.jobs import errorbar, run, stability
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.sweep import Sweep
from phoretic_fem.models.particle import Script
from phoretic_fem.observers.clock import Deadline
from phoretic_fem.observers.recorders import Callback
from phoretic_fem.parallel import on_root, solving, together
from phoretic_fem.results.summary import BranchSummary, Solved, SteadySummary, Summary, SweepSummary

type PathLike = str | os.PathLike[str]


class Simulation:
    """Every rank of `comm` makes the same calls, and gets the same results or errors.

    Each of the `terms` joins the left side of the transport form, and `slip` replaces the slip law.

    A job writes into `out`, a new or empty folder: by default a fresh one under `runs/`. It raises
    `SolverError` if it fails, and `Interrupted` on a signal or near `wall_time` seconds. Either
    way the folder and the error's `summary` hold what was reached.
    """

    def __init__(
        self,
        case: Case,
        comm: MPI.Comm | None = None,
        terms: Iterable[Term] = (),
        slip: SlipLaw | None = None,
    ) -> None:
        if not isinstance(case, Case):
            raise InputError("a Simulation needs a Case: make one with Case.load(path)")
        self._script = Script(tuple(terms), slip)
        wanted, given = case.python, self._script.record
        if wanted.names and wanted != given:
            raise InputError(
                f"python.{'terms' if wanted.terms != given.terms else 'slip'}: this case was run "
                f"with terms from a script ({', '.join(wanted.names)}), "
                "and only a script that adds them can repeat it"
            )
        self.case = case.replace({"python": dict(given)})
        self.comm = MPI.COMM_WORLD if comm is None else comm

    def run(
        self, out: PathLike | None = None, *, callbacks: Iterable[Callback] = (),
        error_bar: bool = False,
        resume: bool = False, wall_time: float | None = None, quiet: bool = False,
    ) -> Summary:  # fmt: skip
        """March to `time.end`."""
        if error_bar:
            errorbar.finer_case(self.case, marching=True)
        with self._job(resume, wall_time, quiet) as job:
            summary = _pictured(job, lambda: run.run(job, _path(out), tuple(callbacks)))
            return errorbar.with_error_bar(job, summary, run.run) if error_bar else summary

    def steady(
        self, out: PathLike | None = None, *, method: str = "newton", error_bar: bool = False,
        resume: bool = False, wall_time: float | None = None, quiet: bool = False,
    ) -> SteadySummary:  # fmt: skip
        """Find the steady state that the start leads to, or the one nearest to `initial.from`."""
        with self._job(resume, wall_time, quiet) as job:
            return _steady(job, _path(out), method, 0, error_bar)

    def stability(
        self, out: PathLike | None = None, *, count: int = 6, method: str = "newton",
        error_bar: bool = False,
        resume: bool = False, wall_time: float | None = None, quiet: bool = False,
    ) -> SteadySummary:  # fmt: skip
        """Find that steady state, its `count` rightmost eigenvalues, and their modes."""
        check_count(count)
        with self._job(resume, wall_time, quiet) as job:
            return _steady(job, _path(out), method, count, error_bar)

    def continuation(
        self, key: str, to: float, out: PathLike | None = None, *, switch: bool = False,
        method: str = "newton",
        resume: bool = False, wall_time: float | None = None, quiet: bool = False,
    ) -> BranchSummary:  # fmt: skip
        """Follow that steady state's branch, until the dotted key reaches `to` or its start again.

        With `switch`, take the crossing branch at the first branch point.
        """
        from phoretic_fem.jobs import branch  # slow to load

        extent = Range.of(self.case, key, to)
        with self._job(resume, wall_time, quiet) as job:
            return _pictured(job, lambda: branch.follow(job, _path(out), method, extent, switch))

    def sweep(
        self, vary: Mapping[str, Iterable[Any]], out: PathLike | None = None, *,
        chain: bool = False, steady: bool = False, ranks_per_case: int | None = None,
        resume: bool = False, wall_time: float | None = None, quiet: bool = False,
    ) -> SweepSummary:  # fmt: skip
        """Run every combination of the values in `vary`, by dotted key, in a folder each.

        With `chain`, each value of the last key starts from the one before. With `steady`, each
        case is solved for its steady state. If a case fails, the others still run, and
        `SolverError` is raised in the end.
        """
        plan = Plan(self.case, vary, chain, steady)
        with self._job(True, wall_time, quiet=True) as job:

            def solve(case: Case, group: MPI.Comm, folder: Path) -> Solved:
                part = replace(job, case=case, comm=group)
                if steady:
                    return _steady(part, folder, "newton", 0, False, chained=chain)
                return _pictured(part, lambda: run.run(part, folder))

            sweep = Sweep(plan, job.comm, solve, job.deadline)
            return sweep.run(_path(out), resume, ranks_per_case, quiet)

    def write_mesh(self, path: PathLike) -> dict[str, int]:
        """Write the case's mesh to a new `.msh` file. Returns its `cells` and `dofs`."""
        with self._job(False, None, quiet=True) as job:
            return on_root(job.comm, lambda: write_mesh(self.case, Path(path)))

    @contextmanager
    def _job(self, resume: bool, wall_time: float | None, quiet: bool) -> Iterator[Job]:
        deadline = Deadline.after(wall_time)
        with solving(self.comm, self.case) as comm:
            yield Job(
                case=self.case, comm=comm, script=self._script, resume=resume, deadline=deadline,
                quiet=quiet,
            )  # fmt: skip


def _steady(
    job: Job, out: Path | None, method: str, count: int, error_bar: bool, chained: bool = False
) -> SteadySummary:
    if error_bar:
        errorbar.finer_case(job.case, marching=False)
    summary = _pictured(job, lambda: stability.steady(job, out, method, count, chained))
    if not error_bar:
        return summary
    return errorbar.with_error_bar(job, summary, partial(stability.steady, method="newton"))


def _pictured[T: Solved](job: Job, solve: Callable[[], T]) -> T:
    """Do a job, and draw what it reached, even if it then failed."""
    try:
        summary = solve()
    except SolverError as error:
        if isinstance(error.summary, Solved):
            _draw(job, error.summary)
        raise
    finally:
        gc.collect()  # DOLFINx's objects lie in cycles, and each holds MPI communicators
    _draw(job, summary)
    return summary


def _draw(job: Job, summary: Solved) -> None:
    with together(job.comm):
        if job.comm.rank == 0 and job.case.output.picture:
            from phoretic_fem.plots.overview import draw_overview  # Matplotlib is slow to load

            draw_overview(Path(summary.folder))


def _path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)
