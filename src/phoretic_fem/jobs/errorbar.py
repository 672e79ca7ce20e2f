"""`--error-bar`: the same job at a higher resolution, in the folder `finer` within its own."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI

from phoretic_fem.case import Case
from phoretic_fem.case.refinement import STEP_REFINEMENT, error_bar_case
from phoretic_fem.checks.oversights import TOLERATED, overlooked_error
from phoretic_fem.errors import Interrupted, PhoreticError, SolverError
from phoretic_fem.jobs.abrupt import error_from_abrupt_force
from phoretic_fem.jobs.job import Job
from phoretic_fem.observers.output import FolderOutput, JobOutput
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import on_root
from phoretic_fem.results.folder import FINAL, LOG, with_advice
from phoretic_fem.results.reader import store_of
from phoretic_fem.results.summary import BranchSummary, OrbitSummary, Solved, Summary

# Twice the difference bounds the error if the finer job has at most half of it.
SAFETY = 2.0
UNBOUNDED = "there is no error bar, since a finer mesh would miss a feature of a formula too"
_STILL_COARSE = "even the finer mesh is too coarse, so speed_error may be too small"
_AT_A_JUMP = (
    "the run ends just as the particle meets an abrupt change in the force, so U is uncertain. "
    "End it a little earlier or later"
)
# That is said if it widens the error bar by more than this factor.
_DOMINANT = 2.0
_SHORTEST_RUN = 1e-9


def bounded(error: float, finer: Case, comm: MPI.Comm) -> float | None:
    """Return an error bar with what even the finer case misses of its formulas.

    It is None if that is so much that the difference between the two says nothing.
    """
    missed = overlooked_error(finer, comm)
    return error + SAFETY * missed if missed <= TOLERATED else None


def with_error_bar[T: Solved](
    job: Job, summary: T, solve: Callable[[Job], Solved], finer: Case | None = None
) -> T:
    """Return a finished job's summary with `speed_error`. The `finer` case may be given."""
    finer = finer or error_bar_case(job.case, marching=isinstance(summary, Summary))
    if bounded(0.0, finer, job.comm) is None:
        return revised(job, summary, warnings=warned(job, summary, UNBOUNDED))

    error: PhoreticError
    try:
        found = solve(_finer_job(job, summary, finer))
    except Interrupted:
        options = [] if job.case.mesh.tolerance else ["--error-bar"]
        error = Interrupted(with_advice("stopped in the error bar", _folder_of(summary), *options))
        message = "the error bar is unfinished"
        error.summary = revised(job, summary, status="interrupted", message=message)
        raise error from None
    except SolverError as failure:
        error = SolverError(f"there is no error bar, because the finer job failed: {failure}")
        error.summary = revised(job, summary, status="failed", message=str(error))
        raise error from None

    warnings = [_STILL_COARSE] if found.coarse_mesh else []
    speed_error = SAFETY * math.dist(_speeds(found), _speeds(summary))
    abrupt = 0.0
    if isinstance(summary, Summary) and isinstance(found, Summary):
        estimate = partial(error_from_abrupt_force, summary, found, SAFETY, speed_error)
        abrupt = on_root(job.comm, estimate)
    if abrupt > max(_DOMINANT * speed_error, TOLERATED):
        warnings.append(_AT_A_JUMP)
    errors = {"speed_error": bounded(speed_error + abrupt, finer, job.comm)}
    if summary.holding_force is not None and found.holding_force is not None:
        change = abs(found.holding_force - summary.holding_force)
        errors["holding_force_error"] = bounded(SAFETY * change + abrupt, finer, job.comm)
    elif summary.gap is not None and found.gap is not None and not _is_on_orbit(summary):
        errors["gap_error"] = SAFETY * abs(found.gap - summary.gap)
    return revised(job, summary, **errors, warnings=warned(job, summary, *warnings))


def warned(job: Job, summary: Solved, *warnings: str) -> list[str]:
    """Show these warnings, and return a finished job's with them."""
    folder = _folder_of(summary)
    reporter = Reporter(job.comm, folder and folder / LOG, quiet=True)
    reporter.speaks &= job.speaks
    reporter.warnings = list(summary.warnings)
    reporter.warn(*warnings)
    return reporter.warnings


def revised[T: Solved](job: Job, summary: T, **entries: Any) -> T:
    """Return a finished job's summary with these entries, and store it in place of the old one."""
    folder = _folder_of(summary)
    output = FolderOutput(job.comm, True, folder) if folder else JobOutput(job.comm, True)
    output.store = store_of(summary.result)
    return output.conclude(replace(summary, **entries), job.case)


def _finer_job(job: Job, summary: Solved, case: Case) -> Job:
    """Return the job that repeats a run as far as it went, or solves again from a job's result."""
    folder = _folder_of(summary)
    out: Path | Literal[False] = folder / "finer" if folder else False
    finer = replace(job, out=out, resume=bool(folder), refinement=STEP_REFINEMENT)
    if isinstance(summary, Summary):  # a callback may have stopped it early
        return replace(finer, case=case.replace({"time.end": max(summary.time, _SHORTEST_RUN)}))
    return replace(
        finer,
        case=case.replace({"initial.from": folder, "initial.add_dipole": False}),
        source=None if folder else store_of(summary.result).fields(FINAL),
        period=getattr(summary, "period", None),
    )


def _is_on_orbit(summary: Solved) -> bool:
    """Tell whether a job has ended at some phase of an orbit, which a finer job need not share."""
    return getattr(summary, "period", None) is not None


def _folder_of(summary: Solved) -> Path | None:
    return Path(summary.folder) if summary.folder else None


def _speeds(summary: Solved) -> list[float]:
    """Return the speeds to compare. An orbit's are its mean and amplitude, which have no phase."""
    if isinstance(summary, OrbitSummary):
        return [summary.mean_speed, summary.amplitude]
    if isinstance(summary, BranchSummary):
        return [summary.result.branch[name][-1] for name in ("speed", "amplitude")]
    return summary.velocity or [summary.speed]
