"""`mesh.tolerance`: find the cheapest mesh that a finer one agrees with, and do the job on it."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from phoretic_fem.case import Case
from phoretic_fem.case.ladder import KEYS, Ladder
from phoretic_fem.case.steadiness import check_steady
from phoretic_fem.errors import Interrupted, SolverError
from phoretic_fem.jobs.errorbar import SAFETY, UNSEEN, revised, with_error_bar
from phoretic_fem.jobs.job import Found, Job, system_of
from phoretic_fem.jobs.run import run
from phoretic_fem.jobs.steady import SteadyWork
from phoretic_fem.models.storing import gathered, taken_over
from phoretic_fem.observers.clock import Clock, Deadline
from phoretic_fem.observers.output import Output
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import Array, all_or_abort, on_root
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.roughness import says_coarse
from phoretic_fem.results.fields.species import CONCENTRATION
from phoretic_fem.results.folder import CASE
from phoretic_fem.results.summary import SteadySummary, Summary
from phoretic_fem.systems.resolution import MeshCheck
from phoretic_fem.systems.search import Search

# A run is tried over at most about so many of the flow's units of time, and of steps.
_HORIZON, _MOST_STEPS = 1000.0, 2000
_SAMPLES = 20
# Where U is 0 by symmetry, it says nothing of a mesh. So the surface's modes have this weight.
_MODES_WEIGHT = 0.03
_MOST_FAILURES = 2


@dataclass(frozen=True)
class _Trial:
    numbers: Array  # that two meshes have to agree in
    is_coarse: bool
    fields: CellFields | None = None  # of a steady state
    found: Found | None = None
    time: float = math.inf  # that a run has reached


type _Try = Callable[[Job, _Trial | None], _Trial]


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
        attempt = partial(_steady_trial, method=method, chained=chained, systems=systems)
        case, trial, error = _climb(job, ladder, attempt, [begun] if begun else ladder.cases)
        job = replace(job, case=case)
        known = replace(job, found=trial.found) if trial else job
        return _reported(job, solve(known), ladder, error)


def fitted_run(job: Job, **options: Any) -> Summary:
    if not job.case.mesh.tolerance:
        return run(job, **options)
    ladder, case = _ladder(job, marching=True)
    trial, error = None, None
    if case is None:
        case, trial, error = _climb(job, ladder, _run_trial, ladder.cases)
    summary = run(replace(job, case=case), finer=ladder.after, **options)
    job = replace(job, case=summary.result.case)
    if summary.chaotic_by is not None:
        error = None
    elif trial is None or trial.time < summary.time or job.case != case or options.get("callbacks"):
        summary = with_error_bar(job, summary, run, ladder.finer(job.case).replace(UNSEEN))
        error = summary.speed_error
    return _reported(job, summary, ladder, error)


def _ladder(job: Job, marching: bool, least: int = 0) -> tuple[Ladder, Case | None]:
    """With the case on the mesh that a resumed job has reached."""
    case, fixed = job.case, set(job.case.given())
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


def _climb(
    job: Job, ladder: Ladder, attempt: _Try, cases: list[Case]
) -> tuple[Case, _Trial | None, float | None]:
    """The first case that is good enough, or past which the meshes agree no better."""
    reporter, tolerance = Reporter(job.comm, None, job.quiet), job.case.mesh.tolerance or 0
    quiet = replace(job, out=False, quiet=True, deadline=Deadline(), source=job.source_fields())
    known: tuple[Case, _Trial] | None = None
    found: tuple[_Trial | None, float | None] = None, None
    before, failures = math.inf, 0
    for case in cases:
        finer, found = ladder.finer(case), (None, None)
        try:
            with all_or_abort(job.comm):
                if known is None or known[0] != case:
                    known = case, attempt(replace(quiet, case=case), None)
                trial = known[1]
                known = finer, attempt(replace(quiet, case=finer), trial)
        except SolverError:
            if (failures := failures + 1) > _MOST_FAILURES:
                break  # the job itself will say why
            continue
        gaps = trial.numbers[: len(known[1].numbers)] - known[1].numbers
        found, mesh = (
            (replace(trial, time=known[1].time), error := SAFETY * abs(gaps).max()),
            case.mesh,
        )
        cells = f", {mesh.rings} × {mesh.angular_cells} cells" * (not mesh.file)
        reporter.say(f"degree {mesh.degree}{cells}: U is within {error:.0e}")
        if not trial.is_coarse and (error <= tolerance or error > 0.7 * before):
            break
        before = math.inf if trial.is_coarse else error
    return case, *found


def _steady_trial(
    job: Job, coarser: _Trial | None, method: str, chained: bool, systems: ExitStack
) -> _Trial:
    system = systems.enter_context(system_of(job, marching=False))
    work = SteadyWork(job, Output(job.comm, True), system, {"method": method})
    if coarser is None or coarser.fields is None or coarser.is_coarse:
        # Too coarse a mesh may have led to another state.
        state, iterations = work.find(chained), work.iterations
    else:
        guess = taken_over(system.layout, coarser.fields, lacking=system.rest())
        search = Search(system, work.pulse)
        state = search.nearest(system.model.with_boundary_values(guess))
        iterations = search.newton.iterations
    modes = system.surface.modes(state)[:3] * _MODES_WEIGHT * system.speed_unit / system.unit
    return _Trial(
        np.append(modes, system.equations.speed(state)),
        says_coarse(system.domain.warnings) or MeshCheck(system.model).is_coarse(state),
        job.comm.bcast(gathered(system.layout, {CONCENTRATION: state})),
        Found(system, state, iterations),
    )  # fmt: skip


def _run_trial(job: Job, coarser: _Trial | None) -> _Trial:
    clock = Clock(job.comm, job.deadline, math.inf)
    with system_of(job, marching=True) as system:
        march, check = system.march(system.start(job.source)), MeshCheck(system.model)
        end = min(job.case.time.end, _HORIZON / (system.speed_unit or 1))
        times = np.linspace(0, end, _SAMPLES + 1)[1:].tolist()
        speeds, coarse, steps = [], [], 0
        for due in times[: len(coarser.numbers) if coarser else None]:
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
        return _Trial(np.array(speeds), is_coarse, time=due)


def _reported[T: (Summary, SteadySummary)](
    job: Job, summary: T, ladder: Ladder, error: float | None
) -> T:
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
