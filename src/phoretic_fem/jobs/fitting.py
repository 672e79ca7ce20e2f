"""`mesh.tolerance`: find the cheapest mesh that a finer one agrees with, and do the job on it."""

import math
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from phoretic_fem.case import Case
from phoretic_fem.case.ladder import KEYS, Ladder
from phoretic_fem.case.steadiness import Range, check_steady
from phoretic_fem.errors import SolverError
from phoretic_fem.jobs.errorbar import SAFETY, UNSEEN, revised, with_error_bar
from phoretic_fem.jobs.job import Found, Job
from phoretic_fem.jobs.run import run
from phoretic_fem.jobs.trials import Attempt, Trial, try_branch, try_run, try_steady
from phoretic_fem.observers.clock import Deadline
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import all_or_abort, on_root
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
_MOST_FAILURES = 2


class Choice(NamedTuple):
    case: Case
    error: float | None = None
    time: float = 0.0  # up to which a run has that error
    found: Found | None = None


def fitted_steady(
    solve: Callable[[Job], SteadySummary], job: Job, method: str, chained: bool = False,
    least: int = 0,
) -> SteadySummary:  # fmt: skip
    """The ladder begins at its rung `least`."""
    if not job.case.mesh.tolerance:
        return solve(job)
    check_steady(job.case)
    ladder, begun = _ladder(job, marching=False, least=least)
    with ExitStack() as systems:
        attempt = partial(try_steady, method=method, chained=chained, systems=systems)
        choice = _climb(job, ladder, attempt, [begun] if begun else ladder.cases)
        job = replace(job, case=choice.case)
        return _reported(job, solve(replace(job, found=choice.found)), ladder, choice.error)


def fitted_run(job: Job, **options: Any) -> Summary:
    if not job.case.mesh.tolerance:
        return run(job, **options)
    ladder, begun = _ladder(job, marching=True)
    case, error, time, _ = Choice(begun) if begun else _climb(job, ladder, try_run, ladder.cases)
    summary = run(replace(job, case=case), finer=ladder.after, **options)
    job = replace(job, case=summary.result.case)
    if summary.chaotic_by is not None:
        error = None
    elif error is None or time < summary.time or job.case != case or options.get("callbacks"):
        summary = with_error_bar(job, summary, run, ladder.finer(job.case).replace(UNSEEN))
        error = summary.speed_error
    return _reported(job, summary, ladder, error)


def fitted_branch(
    solve: Callable[[Job], BranchSummary], job: Job, method: str, extent: Range, switch: bool
) -> BranchSummary:
    """Of steady states. A resumed job goes on first, so that one which is requeued ends."""
    if not job.case.mesh.tolerance:
        return solve(job)
    ladder, begun = _ladder(job, marching=False, least=FOR_MODES)
    attempt = partial(try_branch, method=method, extent=extent, switch=switch)
    choice = Choice(begun) if begun else _climb(job, ladder, attempt, ladder.cases)
    summary = solve(job := replace(job, case=choice.case))
    choice = _climb(job, ladder, attempt, [begun]) if begun else choice
    return _reported(job, summary, ladder, choice.error)


def fitted_orbits[T: (OrbitSummary, BranchSummary)](
    solve: Callable[[Job], T], job: Job, extent: Range | None = None
) -> T:
    """One orbit, or a branch of them. Runs at both ends choose, and the last orbit is checked."""
    from phoretic_fem.jobs.orbit import orbit  # slow to load

    if not job.case.mesh.tolerance:
        return solve(job)
    ladder, case = _ladder(job, marching=True)
    if case is None:
        cases = ladder.cases
        for changes in [{}, {extent.key: extent.end}] if extent else [{}]:
            choice = _climb(job, ladder, partial(try_run, changes=changes), cases)
            cases = cases[cases.index(choice.case) :]
        case = cases[0]
    summary, error = solve(job := replace(job, case=case)), None
    last = {summary.key: summary.value} if isinstance(summary, BranchSummary) else {}
    with suppress(SolverError):  # such as at a fold, where the finer mesh may have no orbit
        finer = ladder.finer(case).replace(UNSEEN | last)
        summary = with_error_bar(job, summary, orbit, finer)
        error = summary.speed_error
    return _reported(job, summary, ladder, error)


def as_for_a_run(job: Job) -> Choice:
    """For what does not solve to an end. A mesh whose every key is set is taken untried."""
    if not job.case.mesh.tolerance or job.case.given().keys() >= {*KEYS}:
        return Choice(job.case, time=math.inf)
    ladder = _ladder(job, marching=True)[0]
    choice = _climb(job, ladder, try_run, ladder.cases)
    is_met = choice.error is not None and choice.error <= job.case.mesh.tolerance
    return choice if is_met else Choice(choice.case)


def _ladder(job: Job, marching: bool, least: int = 0) -> tuple[Ladder, Case | None]:
    """With the case on the mesh that a resumed job has reached."""
    case, fixed = job.case, set(job.case.given())
    if isinstance(job.out, Path) and not job.resume:  # now, and not after all the trials
        on_root(job.comm, partial(check_contents, job.out, resume=False, marker=CASE))
    path = job.out / CASE if job.resume and isinstance(job.out, Path) else None
    stored = on_root(job.comm, lambda: Case.load(path) if path and path.exists() else None)
    if stored is None or not stored.mesh.tolerance:
        return Ladder(case, fixed, marching, least), None
    mesh = {key: stored.settings()[key] for key in KEYS if key not in fixed}
    # The folder's own case has every key, and does not say which were the user's.
    if not mesh and Ladder.has(stored):
        fixed -= {*KEYS}
    ladder = Ladder(case, fixed, marching, least)
    wanted = {key: case.settings()[key] for key in KEYS} | mesh
    return ladder, ladder.cases[0].replace(wanted)


def _climb(job: Job, ladder: Ladder, attempt: Attempt, cases: list[Case]) -> Choice:
    """The first case that is good enough, or past which the meshes agree no better."""
    reporter, tolerance = Reporter(job.comm, None, job.quiet), job.case.mesh.tolerance or 0
    quiet = replace(job, out=False, quiet=True, deadline=Deadline(), source=job.source_fields())
    known: tuple[Case, Trial] | None = None
    before, failures = math.inf, 0
    for case in cases:
        finer, choice, mesh = ladder.finer(case), Choice(case), case.mesh
        try:
            with all_or_abort(job.comm):
                if known is None or known[0] != case:
                    known = case, attempt(replace(quiet, case=case), None)
                if (trial := known[1]).is_cut and not failures:
                    failures = 1  # it may be this mesh's fault
                    continue
                known = finer, attempt(replace(quiet, case=finer), trial)
        except SolverError:
            if (failures := failures + 1) > _MOST_FAILURES:
                break  # the job itself will say why
            continue
        error = SAFETY * trial.gap(known[1])
        is_known = not math.isnan(error)
        choice = Choice(case, error if is_known else None, known[1].places[-1], trial.found)
        known = None if trial.is_cut else known
        cells = f", {mesh.rings} × {mesh.angular_cells} cells" * (not mesh.file)
        verdict = f"U is within {error:.0e}" if is_known else "too coarse"
        reporter.say(f"degree {mesh.degree}{cells}: {verdict}")
        if not trial.is_coarse and (error <= tolerance or error > 0.7 * before):
            break
        before = math.inf if trial.is_coarse else error
    return choice


def _reported[T: Solved](job: Job, summary: T, ladder: Ladder, error: float | None) -> T:
    settings, tolerance = job.case.settings(), job.case.mesh.tolerance or 0
    reporter = Reporter(job.comm, None, quiet=True)
    if error is None:
        reporter.warn("no finer mesh confirms this U, so mesh.tolerance may not be met")
    elif error > tolerance:
        reporter.warn(
            f"U is within {error:.0e}, and not within mesh.tolerance = {tolerance:g}: a key that "
            "the case sets may be too coarse, or the motion amplifies small errors"
        )
    mesh = {key.removeprefix("mesh."): settings[key] for key in ladder.keys}
    return revised(
        job, summary, mesh=mesh, speed_error=error, warnings=summary.warnings + reporter.warnings
    )
