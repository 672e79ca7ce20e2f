"""The Python interface: a case on a communicator, and the jobs that can be done on it."""

import gc
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI

from phoretic_fem import signals
from phoretic_fem.case import Case
from phoretic_fem.case.arguments import with_plain_arguments
from phoretic_fem.case.cycles import check_lyapunov, check_periodic, range_of
from phoretic_fem.case.plan import Plan
from phoretic_fem.case.refinement import error_bar_case
from phoretic_fem.case.schema import varying
from phoretic_fem.case.slopes import check_slopes, slopes_axial_reason
from phoretic_fem.case.steadiness import axial_reason, check_azimuthal, check_count
from phoretic_fem.errors import InputError, SolverError
from phoretic_fem.forms.stokes import SlipLaw
from phoretic_fem.forms.transport import Term
from phoretic_fem.jobs.errorbar import with_error_bar
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.mesh import check_name, write_mesh
from phoretic_fem.jobs.run import run
from phoretic_fem.jobs.stability import stability as find_stability
from phoretic_fem.jobs.steady import steady as find_steady
from phoretic_fem.jobs.stepper import Stepper
from phoretic_fem.jobs.sweep import sweep
from phoretic_fem.jobs.tolerance import (
    FOR_MODES,
    as_for_a_run,
    fitted_branch,
    fitted_orbits,
    fitted_run,
    fitted_steady,
)
from phoretic_fem.models.script import Script
from phoretic_fem.observers.clock import Deadline
from phoretic_fem.observers.resuming import as_begun
from phoretic_fem.observers.state import Callback
from phoretic_fem.parallel import on_root, solving, together
from phoretic_fem.result import Result
from phoretic_fem.results.events import StoredEvent, check_event_options
from phoretic_fem.results.folder import FINAL
from phoretic_fem.results.reader import store_of
from phoretic_fem.results.summary import (
    BranchSummary,
    FitSummary,
    OrbitSummary,
    Report,
    Solved,
    SteadySummary,
    Summary,
    SweepSummary,
)

type Out = str | os.PathLike[str] | Literal[False] | None

_ORBITS = "orbits are found on the axis alone"
_OF_A_MAP: dict[str, Any] = {"count": 1, "azimuthal": 4}


class Simulation:
    """A case, and the jobs that can be done on it.

    Every rank of `comm` makes the same calls, and gets the same results or errors.

    A job writes into `out`, a new or empty folder: by default a fresh one under `runs/`, and with
    `out=False` none. It raises `SolverError` if it fails, and `Interrupted` on a signal or near
    `wall_time` seconds. Either way the error's `summary` has what was reached. With `resume` it
    goes on with the work in `out`, and with `quiet` it shows only warnings. A job with `out=False`
    has nothing to save, and leaves SIGTERM to end the process.

    Args:
        case: From `Case.load`.
        comm: The ranks that share the work. By default they are all.
        terms: Functions whose forms join the left side of the transport equation.
        slip: A function that replaces the slip law.
        start: A `Result` to start from, in memory or not. It takes the place of `initial.from`.
    """

    def __init__(
        self,
        case: Case,
        comm: MPI.Comm | None = None,
        terms: Iterable[Term] = (),
        slip: SlipLaw | None = None,
        *,
        start: Result | None = None,
    ) -> None:
        if not isinstance(case, Case):
            raise InputError("a Simulation needs a Case: make one with Case.load(path)")
        self._script = Script(tuple(terms), slip)
        wanted = case.python
        given = self._script.record
        if wanted.names and wanted != given:
            key = "python.terms" if wanted.terms != given.terms else "python.slip"
            raise InputError(
                f"{key}: this case was run with terms from a script ({', '.join(wanted.names)}), "
                "and only a script that adds them can repeat it"
            )
        self._start = _checked_start(start)
        changes: dict[str, Any] = {"python": dict(given)}
        if self._start is not None:
            changes["initial.from"] = self._start.folder
        self.case = case.replace(changes)
        self.comm = MPI.COMM_WORLD if comm is None else comm

    @with_plain_arguments
    def run(
        self,
        out: Out = None,
        *,
        callbacks: Iterable[Callback] = (),
        error_bar: bool = False,
        lyapunov: int = 0,
        resume: bool = False,
        wall_time: float | None = None,
        quiet: bool = False,
    ) -> Summary:
        """March to `time.end`. Each of the `callbacks` gets the `State` at each row.

        The summary gains as many of the largest Lyapunov exponents as `lyapunov` says.
        """
        check_lyapunov(self.case, lyapunov)
        if error_bar:
            error_bar_case(self.case, marching=True)  # it may be refused
        with self._job(out, resume, wall_time, quiet) as job:
            solve = partial(fitted_run, callbacks=tuple(callbacks), lyapunov=lyapunov)
            summary = _pictured(solve, job)
            return _with_error_bar(job, summary, run, error_bar)

    @with_plain_arguments
    def stepper(self, *, quiet: bool = True) -> Stepper:
        """Return a march that the script advances by hand, and that writes nothing."""
        with self._job(False, quiet=quiet) as job:
            choice = as_for_a_run(job)
            return Stepper(replace(job, case=choice.case), choice.time)

    @with_plain_arguments
    def steady(
        self,
        out: Out = None,
        *,
        method: str = "newton",
        error_bar: bool = False,
        slopes: str | Iterable[str] = (),
        resume: bool = False,
        wall_time: float | None = None,
        quiet: bool = False,
    ) -> SteadySummary:
        """Find the steady state that the start leads to, or the one nearest to `initial.from`.

        The summary's `slopes` has dU/d(key) for each dotted key in `slopes`.
        """
        keys = check_slopes(self.case, slopes)
        solve = partial(find_steady, method=method, slopes=keys)
        with self._job(out, resume, wall_time, quiet) as job:
            reason = slopes_axial_reason(job.case, method, keys)
            job = replace(job, case=varying(job.case, *keys), axial_reason=reason)
            return _steady(solve, job, method, error_bar, for_modes=bool(keys))

    @with_plain_arguments
    def stability(
        self,
        out: Out = None,
        *,
        count: int = 6,
        azimuthal: int = 4,
        method: str = "newton",
        error_bar: bool = False,
        resume: bool = False,
        wall_time: float | None = None,
        quiet: bool = False,
    ) -> SteadySummary:
        """Find the steady state as `steady` does, with its `count` rightmost eigenvalues and modes.

        Off the axis it checks the wavenumbers m = 1 to `azimuthal`.
        """
        check_count(count)
        check_azimuthal(azimuthal)
        solve = partial(find_stability, method=method, count=count, azimuthal=azimuthal)
        with self._job(out, resume, wall_time, quiet) as job:
            return _steady(solve, job, method, error_bar, for_modes=True)

    @with_plain_arguments
    def orbit(
        self,
        out: Out = None,
        *,
        resume: bool = False,
        wall_time: float | None = None,
        quiet: bool = False,
    ) -> OrbitSummary:
        """Find the periodic orbit that the start leads to, or the one nearest to `initial.from`.

        The summary has its period and its Floquet multipliers, and the time series one period.
        """
        from phoretic_fem.jobs.orbit import orbit  # slow to load

        check_periodic(self.case)
        with self._job(out, resume, wall_time, quiet) as job:
            return _pictured(partial(fitted_orbits, orbit), replace(job, axial_reason=_ORBITS))

    @with_plain_arguments
    def continuation(
        self,
        key: str,
        to: float,
        out: Out = None,
        *,
        switch: bool = False,
        azimuthal: int = 0,
        orbits: bool = False,
        event: int | None = None,
        method: str = "newton",
        resume: bool = False,
        wall_time: float | None = None,
        quiet: bool = False,
    ) -> BranchSummary:
        """Follow the steady state's branch, until the dotted key reaches `to` or its start again.

        With `switch`, take the crossing branch at the first branch point. With `azimuthal`, locate
        the events of the wavenumbers m = 1 to that too.

        With `orbits`, follow the periodic orbits that are born at the first Hopf point, or the one
        in `initial.from`. Then `switch` takes the doubled orbit at the first period doubling.

        With `event`, follow that event of the branch in `start` or `initial.from`, counted from 0.
        The branch's own key is then solved for, and the summary's `followed` has its last value.
        """
        from phoretic_fem.jobs.branch import follow  # these are slow to load
        from phoretic_fem.jobs.event_branch import ON_AXIS, follow_event

        if event is not None:
            check_event_options(switch=switch, azimuthal=azimuthal, orbits=orbits)
            with self._job(out, resume, wall_time, quiet) as job:
                stored = on_root(job.comm, lambda: StoredEvent.of(self._start or job.case, event))
                case, extent = stored.plan(job.case, key, to)
                job = replace(job, case=case, axial_reason=ON_AXIS)
                return _pictured(partial(follow_event, event=stored, extent=extent), job)

        extent = range_of(self.case, key, to, azimuthal, orbits)
        solve = partial(
            follow,
            method=method,
            extent=extent,
            switch=switch,
            azimuthal=azimuthal,
            orbits=bool(orbits),
        )
        with self._job(out, resume, wall_time, quiet) as job:
            reason = _ORBITS if orbits else axial_reason(job.case, method, extent.key, azimuthal)
            job = replace(job, case=varying(job.case, extent.key), axial_reason=reason)
            if orbits:
                return _pictured(partial(fitted_orbits, solve, extent=extent), job)
            fitted = partial(fitted_branch, solve, method=method, extent=extent, switch=switch)
            return _pictured(fitted, job)

    @with_plain_arguments
    def sweep(
        self,
        vary: Mapping[str, Iterable[Any]],
        out: Out = None,
        *,
        chain: bool = False,
        steady: bool = False,
        stability: bool = False,
        ranks_per_case: int | None = None,
        resume: bool = False,
        wall_time: float | None = None,
        quiet: bool = False,
    ) -> SweepSummary:
        """Run every combination of the values in `vary`, by dotted key.

        With `chain`, each value of the last key starts from the one before. With `steady`, each
        case is solved for its steady state, and with `stability` that state is named and checked
        too. If a case fails, the others still run, and `SolverError` is raised in the end.
        """
        solve: Callable[[Job], Solved] = fitted_run
        if stability:
            check = partial(find_stability, method="newton", chained=chain, **_OF_A_MAP)
            solve = partial(fitted_steady, check, method="newton", chained=chain, least=FOR_MODES)
        elif steady:
            find = partial(find_steady, chained=chain)
            solve = partial(fitted_steady, find, method="newton", chained=chain)
        with self._job(out, resume, wall_time, quiet) as job:
            plan = Plan(job.case, vary, chain, steady, stability)
            work = partial(
                sweep, plan=plan, group_size=ranks_per_case, solve=partial(_pictured, solve)
            )
            return _pictured(work, job) if stability else work(job)

    @with_plain_arguments
    def fit(
        self,
        table: str | os.PathLike[str] | Any,
        keys: str | Iterable[str],
        out: Out = None,
        *,
        azimuthal: int = 4,
        resume: bool = False,
        wall_time: float | None = None,
        quiet: bool = False,
    ) -> FitSummary:
        """Find the values of some dotted keys with which steady speeds best meet measured ones.

        The `table` is a file or a DataFrame. Its columns are keys by their whole names, `speed` or
        `speed_si`, and optionally `error`. The search begins at the case's own values. Each fitted
        state is checked for stability, up to the wavenumber m = `azimuthal`.
        """
        from phoretic_fem.analysis.fit_plan import FitPlan  # these are slow to load
        from phoretic_fem.jobs.fit import fit

        check_azimuthal(azimuthal)
        with self._job(out, resume, wall_time, quiet) as job:
            plan = on_root(job.comm, lambda: FitPlan(job.case, table, keys))
            return _pictured(partial(fit, plan=plan, azimuthal=azimuthal), job)

    def write_mesh(self, path: str | os.PathLike[str]) -> dict[str, int]:
        """Write the mesh to a new `.msh` file, or draw it as `.png`, `.pdf` or `.svg`.

        Returns the numbers of `cells` and `dofs`.
        """
        check_name(Path(path))
        with self._job(False) as job:
            case = as_for_a_run(job).case
            with signals.caught(speaks=False):  # SIGTERM waits, or it would leave half a file
                return on_root(job.comm, lambda: write_mesh(case, Path(path)))

    @contextmanager
    def _job(
        self, out: Out, resume: bool = False, wall_time: float | None = None, quiet: bool = True
    ) -> Iterator[Job]:
        if not (out is None or out is False or isinstance(out, str | os.PathLike)):
            raise InputError(f"out must be a path, None for a fresh folder, or False, not {out!r}")
        deadline = Deadline.after(wall_time)
        case = self.case
        place = out if out is None or out is False else Path(out)
        with solving(self.comm, case, saves=out is not False) as comm:
            if resume and place and case.mesh.tolerance:
                case = on_root(comm, partial(as_begun, place, case))
            in_memory = self._start if self._start and not self._start.folder else None
            yield Job(
                case=case,
                comm=comm,
                script=self._script,
                resume=resume,
                deadline=deadline,
                out=place,
                quiet=quiet,
                source=store_of(in_memory).fields(FINAL) if in_memory else None,
                period=getattr(in_memory.summary, "period", None) if in_memory else None,
            )


def _checked_start(start: object) -> Result | None:
    """Return the result to start from. A summary stands for its own."""
    if isinstance(start, Report):
        start = start.result
    if start is None:
        return None
    if not isinstance(start, Result):
        raise InputError("start must be a Result, such as summary.result or Result(folder)")
    if FINAL not in store_of(start):
        raise InputError(f"start: {store_of(start)} has no final state")
    return start


def _steady(
    solve: Callable[[Job], SteadySummary],
    job: Job,
    method: str,
    error_bar: bool,
    for_modes: bool = False,
) -> SteadySummary:
    if error_bar:
        error_bar_case(job.case, marching=False)  # it may be refused
    least = FOR_MODES if for_modes else 0
    job = replace(job, axial_reason=job.axial_reason or axial_reason(job.case, method))
    summary = _pictured(partial(fitted_steady, solve, method=method, least=least), job)
    return _with_error_bar(job, summary, find_steady, error_bar)


def _with_error_bar[T: (Summary, SteadySummary)](
    job: Job, summary: T, solve: Callable[[Job], Summary | SteadySummary], wanted: bool
) -> T:
    """Add an error bar if one is wanted. A job that has chosen its mesh has one already."""
    if wanted and not job.case.mesh.tolerance:
        return with_error_bar(job, summary, solve)
    return summary


def _pictured[T: Report](solve: Callable[[Job], T], job: Job) -> T:
    """Do a job, and draw into its folder what it reached, even if it then failed."""
    try:
        summary = solve(job)
    except SolverError as error:
        if isinstance(error.summary, Solved | SweepSummary):
            _draw(job, error.summary)
        raise
    finally:
        gc.collect()  # DOLFINx's objects lie in cycles, and each holds MPI communicators
    _draw(job, summary)
    return summary


def _draw(job: Job, summary: Report) -> None:
    with together(job.comm):
        if job.comm.rank == 0 and job.case.output.picture and summary.folder:
            from phoretic_fem.plots.overview import draw_overview  # Matplotlib is slow to load

            draw_overview(Path(summary.folder))
