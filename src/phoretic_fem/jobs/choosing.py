"""How `mesh.tolerance` chooses: the cheapest mesh and step that finer ones agree with."""

import itertools
import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from phoretic_fem.case import Case
from phoretic_fem.case.ladder import Ladder
from phoretic_fem.case.refinement import STEP_REFINEMENT, shorter_steps
from phoretic_fem.checks.oversights import TOLERATED, overlooked_error
from phoretic_fem.errors import SolverError
from phoretic_fem.jobs.errorbar import SAFETY, bounded
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.trials import Attempt, Trial, try_run
from phoretic_fem.observers.clock import Deadline
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import all_or_abort

STEP_KEYS = ("time.step", "time.tolerance")
_MOST_FAILURES = 2
# How often time.tolerance is tightened, where the steps' error is too large.
_MOST_TIGHTENINGS = 2
# Finer meshes agree no better, if a rung leaves more than this share of the last one's error.
_STALLED = 0.7


class MeshChoice(NamedTuple):
    """A chosen case, its error in U if that is known, the time up to which it is, and its trial."""

    case: Case
    error: float | None = None
    time: float = 0.0
    trial: Trial | None = None


def climb(job: Job, ladder: Ladder, attempt: Attempt, cases: list[Case]) -> MeshChoice:
    """Return the first of these cases that is good enough, or past which meshes agree no better."""
    reporter = Reporter(job.comm, None, job.quiet)
    tolerance = job.case.mesh.tolerance or 0
    trying = _in_memory(job, reporter, "choosing the mesh")
    trying = replace(trying, chooses_modes=ladder.chooses_modes)
    # The last trial, which as a rule is that of the next rung.
    tried_case = None
    tried = None
    last_error = math.inf
    failures = 0
    for case in _seeing_all_features(job, cases):
        choice = MeshChoice(case)
        finer_case = ladder.finer(case)
        try:
            with all_or_abort(job.comm):
                if tried is None or tried_case != case:
                    tried = attempt(replace(trying, case=case), None)
                    tried_case = case
                trial = tried
                if trial.is_cut and not failures:
                    failures = 1  # it may be this mesh's fault
                    continue
                finer = attempt(replace(trying, case=finer_case), trial)
        except SolverError:
            reporter.say(f"{_mesh_name(case)}: the trial failed")
            failures += 1
            if failures > _MOST_FAILURES:
                break  # the job itself will say why
            continue
        tried = None if trial.is_cut else finer
        tried_case = finer_case

        error = SAFETY * trial.gap(finer)
        bound = None if math.isnan(error) else bounded(error, finer_case, job.comm)
        choice = MeshChoice(case, bound, finer.places[-1], trial)
        verdict = "too coarse" if bound is None else f"U is within {bound:.0e}"
        reporter.say(f"{_mesh_name(case)}: {verdict}")
        if not trial.is_coarse and (error <= tolerance or error > _STALLED * last_error):
            break
        last_error = math.inf if trial.is_coarse else error
    return choice


def choose_for_run(job: Job, ladder: Ladder) -> MeshChoice:
    """Choose the mesh, and then add the steps' error, with a tighter tolerance if that helps."""
    choice = climb(job, ladder, try_run, ladder.cases)
    case, mesh_error, time, trial = choice
    if mesh_error is None or trial is None:
        return choice
    reporter = Reporter(job.comm, None, job.quiet)
    tolerance = case.mesh.tolerance or 0
    trying = _in_memory(job, reporter, "checking the step")
    may_tighten = mesh_error < tolerance and ladder.fixed.isdisjoint(STEP_KEYS)
    try:
        for tightenings in itertools.count():
            shorter = case.replace(shorter_steps(case))
            with all_or_abort(job.comm):
                check = try_run(replace(trying, case=shorter, refinement=STEP_REFINEMENT), trial)
            error = mesh_error + SAFETY * trial.gap(check)
            reporter.say(f"with the step's error, U is within {error:.0e}")
            if error <= tolerance or not may_tighten or tightenings == _MOST_TIGHTENINGS:
                break
            case = case.replace({"time.tolerance": shorter.time.tolerance})
            with all_or_abort(job.comm):
                trial = try_run(replace(trying, case=case), trial)
    except SolverError:
        return MeshChoice(case)
    return MeshChoice(case, error, min(time, check.places[-1]))


def _in_memory(job: Job, reporter: Reporter, what: str) -> Job:
    """Return a job for trials, which writes nothing and says only now and then `what` it does."""
    return replace(
        job,
        out=False,
        quiet=True,
        deadline=Deadline(),
        source=job.source_fields(),
        heartbeat=partial(reporter.heartbeat, what),
    )


def _seeing_all_features(job: Job, cases: list[Case]) -> list[Case]:
    """Leave out the first meshes if they miss a feature of a formula, and a later one does not."""
    allowed = min((job.case.mesh.tolerance or 0) / (2 * SAFETY), TOLERATED)
    errors = []
    for index, case in enumerate(cases):
        errors.append(overlooked_error(case, job.comm))
        if errors[-1] <= allowed:
            return cases[index:]
    least = min(errors)
    return cases[errors.index(least) :] if least <= TOLERATED else cases


def _mesh_name(case: Case) -> str:
    mesh = case.mesh
    parts = [f"degree {mesh.degree}"]
    if not mesh.file:
        parts.append(f"{mesh.rings} × {mesh.angular_cells} cells")
    if mesh.azimuthal_modes:
        parts.append(f"{mesh.azimuthal_modes} modes")
    return ", ".join(parts)
