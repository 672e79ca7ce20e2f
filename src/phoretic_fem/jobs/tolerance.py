"""Each job with `mesh.tolerance`: choose a mesh, do the job on it, and report its error.

Without that key, each function just does the job.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from phoretic_fem.case import Case
from phoretic_fem.case.ladder import KEYS, MODES_KEY, Ladder
from phoretic_fem.case.refinement import UNSEEN, shorter_steps
from phoretic_fem.case.steadiness import Range, check_steady
from phoretic_fem.errors import SolverError
from phoretic_fem.jobs.abrupt import may_change_abruptly
from phoretic_fem.jobs.choosing import STEP_KEYS, MeshChoice, choose_for_run, climb
from phoretic_fem.jobs.errorbar import UNBOUNDED, bounded, revised, warned, with_error_bar
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.run import run
from phoretic_fem.jobs.trials import try_branch, try_run, try_steady
from phoretic_fem.parallel import on_root
from phoretic_fem.results.folder import CASE, check_contents
from phoretic_fem.results.summary import (
    BranchSummary,
    OrbitSummary,
    Solved,
    SteadySummary,
    Summary,
)

# Eigenvalues need more than U does, so their ladder begins at this rung.
FOR_MODES = 2


def fitted_steady(
    solve: Callable[[Job], SteadySummary],
    job: Job,
    method: str,
    chained: bool = False,
    least: int = 0,
) -> SteadySummary:
    """Do a job on one steady state. The ladder begins at its rung `least`."""
    if not job.case.mesh.tolerance:
        return solve(job)
    check_steady(job.case)
    ladder, resumed = _ladder(job, marching=False, least=least)
    with ExitStack() as systems:
        attempt = partial(try_steady, method=method, chained=chained, systems=systems)
        choice = climb(job, ladder, attempt, [resumed] if resumed else ladder.cases)
        job = replace(job, case=choice.case)
        summary = solve(replace(job, found=choice.trial.found if choice.trial else None))
        return _reported(job, summary, ladder, choice.error)


def fitted_run(job: Job, **options: Any) -> Summary:
    """Do a run with these options. Unless its trial went all the way, a finer run checks it."""
    if not job.case.mesh.tolerance:
        return run(job, **options)
    ladder, resumed = _ladder(job, marching=True)
    choice = MeshChoice(resumed) if resumed else choose_for_run(job, ladder)
    summary = run(replace(job, case=choice.case), finer=ladder.after, **options)
    job = replace(job, case=summary.result.case)
    if summary.chaotic_by is not None:
        return _reported(job, summary, ladder, None)

    is_as_tried = job.case == choice.case and not options.get("callbacks")
    is_covered = choice.time >= summary.time and is_as_tried and not may_change_abruptly(job.case)
    if choice.error is not None and is_covered:
        return _reported(job, summary, ladder, choice.error)
    summary = with_error_bar(job, summary, run, _finer_march(ladder, job.case))
    return _reported(job, summary, ladder, _with_holding_force(summary))


def fitted_branch(
    solve: Callable[[Job], BranchSummary], job: Job, method: str, extent: Range, switch: bool
) -> BranchSummary:
    """Follow a branch of steady states."""
    if not job.case.mesh.tolerance:
        return solve(job)
    ladder, resumed = _ladder(job, marching=False, least=FOR_MODES)
    attempt = partial(try_branch, method=method, extent=extent, switch=switch)
    if resumed:  # it goes on before it is checked, so that one which is requeued still ends
        job = replace(job, case=resumed)
        summary = solve(job)
        choice = climb(job, ladder, attempt, [resumed])
    else:
        choice = climb(job, ladder, attempt, ladder.cases)
        job = replace(job, case=choice.case)
        summary = solve(job)
    return _reported(job, summary, ladder, choice.error)


def fitted_orbits[T: (OrbitSummary, BranchSummary)](
    solve: Callable[[Job], T], job: Job, extent: Range | None = None
) -> T:
    """Find an orbit, or follow a branch of them. The last orbit is checked on a finer mesh."""
    from phoretic_fem.jobs.orbit import orbit  # slow to load

    if not job.case.mesh.tolerance:
        return solve(job)
    ladder, resumed = _ladder(job, marching=True)
    job = replace(job, case=resumed or _choose_by_runs(job, ladder, extent))
    summary = solve(job)
    last = {summary.key: summary.value} if isinstance(summary, BranchSummary) else {}
    error = None
    with suppress(SolverError):  # such as at a fold, where the finer mesh may have no orbit
        summary = with_error_bar(job, summary, orbit, _finer_march(ladder, job.case, last))
        error = summary.speed_error
    return _reported(job, summary, ladder, error)


def as_for_a_run(job: Job) -> MeshChoice:
    """Choose for a job that solves to no end. A mesh whose every key is set is taken untried."""
    tolerance = job.case.mesh.tolerance
    is_set = job.case.given().keys() >= {*KEYS} and job.case.mesh.azimuthal_modes != "auto"
    if not tolerance or is_set:
        return MeshChoice(job.case, time=math.inf)
    ladder, _ = _ladder(job, marching=True)
    choice = choose_for_run(job, ladder)
    is_met = choice.error is not None and choice.error <= tolerance
    return choice if is_met else MeshChoice(choice.case)


def _with_holding_force(summary: Summary) -> float | None:
    """Return a run's error in U, or with a held gap that in the force, as a trial measures it."""
    if summary.holding_force is None or summary.holding_force_error is None:
        return summary.speed_error
    return summary.holding_force_error / math.hypot(1, summary.holding_force)


def _choose_by_runs(job: Job, ladder: Ladder, extent: Range | None) -> Case:
    """Return the first mesh that will do for a run, at both ends of any range."""
    cases = ladder.cases
    for changes in [{}, {extent.key: extent.end}] if extent else [{}]:
        choice = climb(job, ladder, partial(try_run, changes=changes), cases)
        cases = cases[cases.index(choice.case) :]
    return cases[0]


def _finer_march(ladder: Ladder, case: Case, changes: dict[str, float] | None = None) -> Case:
    return ladder.finer(case).replace(shorter_steps(case) | UNSEEN | (changes or {}))


def _ladder(job: Job, marching: bool, least: int = 0) -> tuple[Ladder, Case | None]:
    """Return a job's ladder, and if it is resumed, its case on the mesh that it has reached."""
    case = job.case
    fixed = set(case.given())
    stored = _stored_case(job)
    if stored is None or not stored.mesh.tolerance:
        return Ladder(case, fixed, marching, least), None

    reached = {key: stored.settings()[key] for key in KEYS if key not in fixed}
    # The folder's own case has every key, and does not say which were the user's.
    if not reached and Ladder.has(stored):
        fixed -= {*KEYS}
        modes = stored.mesh.azimuthal_modes
        if modes and modes == case.mesh.azimuthal_modes and Ladder.has(stored, with_modes=True):
            case = case.replace({MODES_KEY: "auto"})
    ladder = Ladder(case, fixed, marching, least)
    wanted = {key: case.settings()[key] for key in KEYS} | reached
    if ladder.chooses_modes:
        wanted[MODES_KEY] = stored.mesh.azimuthal_modes
    if marching and "time.tolerance" not in fixed:
        wanted["time.tolerance"] = stored.time.tolerance
    return ladder, ladder.cases[0].replace(wanted)


def _stored_case(job: Job) -> Case | None:
    """Return the case in the folder of a resumed job. A new job's folder is checked instead."""
    if not isinstance(job.out, Path):
        return None
    if not job.resume:  # now, and not after all the trials
        on_root(job.comm, partial(check_contents, job.out, resume=False, marker=CASE))
        return None
    path = job.out / CASE
    return on_root(job.comm, lambda: Case.load(path) if path.exists() else None)


def _reported[T: Solved](job: Job, summary: T, ladder: Ladder, error: float | None) -> T:
    """Return a summary with the chosen mesh and its error, and warn if that is too large."""
    tolerance = job.case.mesh.tolerance or 0
    warnings = []
    if error is None and bounded(0.0, ladder.finer(job.case), job.comm) is None:
        warnings.append(UNBOUNDED)
    elif error is None:
        warnings.append("no finer mesh confirms this U, so mesh.tolerance may not be met")
    elif error > tolerance:
        reason = _why_unmet(ladder, is_steady=isinstance(summary, SteadySummary))
        warnings.append(
            f"U is within {error:.0e}, and not within mesh.tolerance = {tolerance:g}: {reason}"
        )
    settings = job.case.settings()
    mesh = {key.removeprefix("mesh."): settings[key] for key in ladder.keys}
    all_warnings = warned(job, summary, *warnings)
    return revised(job, summary, mesh=mesh, speed_error=error, warnings=all_warnings)


def _why_unmet(ladder: Ladder, is_steady: bool) -> str:
    """Name the keys that the case sets and that limit the accuracy, or else what is left."""
    limiting = [*ladder.keys, "mesh.file", *(() if is_steady else STEP_KEYS)]
    if ladder.cases[0].mesh.azimuthal_modes:
        limiting.append(MODES_KEY)
    keys = [key for key in limiting if key in ladder.fixed]
    other = "finer meshes agree no better" if is_steady else "the motion amplifies small errors"
    if keys:
        return f"the case's {' or '.join(keys)} may be too coarse, or else {other}"
    return other
