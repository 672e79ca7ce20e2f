"""`--error-bar`: the same job at a higher resolution, in the folder `finer` within its own."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from phoretic_fem.case import Case
from phoretic_fem.case.sections import MAX_DEGREE, MAX_MODES
from phoretic_fem.errors import InputError, Interrupted, PhoreticError, SolverError
from phoretic_fem.jobs.job import Job
from phoretic_fem.observers.output import FolderOutput, Output
from phoretic_fem.results.fields.roughness import says_coarse
from phoretic_fem.results.folder import FINAL, with_advice
from phoretic_fem.results.summary import BranchSummary, OrbitSummary, Solved, Summary

_MORE_DEGREES = 3
# Twice the difference bounds the error if the finer job has at most half of it.
SAFETY = 2.0
UNSEEN = {"output.picture": False, "output.fields_every": None, "output.average": None}


def finer_case(case: Case, marching: bool) -> Case:
    """Three degrees more, or where those run out more cells, a quarter of the step,
    and in 3D half as many modes again.
    """
    mesh, time = case.mesh, case.time
    changes: dict[str, Any] = {"mesh.degree": min(mesh.degree + _MORE_DEGREES, MAX_DEGREE)}
    if mesh.degree + _MORE_DEGREES > MAX_DEGREE and mesh.file is None:
        changes["mesh.radial_cells"] = math.ceil(1.5 * mesh.rings)
        changes["mesh.angular_cells"] = math.ceil(1.5 * mesh.angular_cells)
        changes["mesh.first_cell"] = mesh.first_cell / 1.5
    elif mesh.degree == MAX_DEGREE:
        raise InputError("--error-bar: with mesh.file it needs room to raise mesh.degree")
    if marching and (modes := mesh.azimuthal_modes):
        if modes == MAX_MODES:
            raise InputError("--error-bar: it needs room to raise mesh.azimuthal_modes")
        changes["mesh.azimuthal_modes"] = min(max(3 * modes // 2, modes + 2), MAX_MODES)
    if marching and time.step == "auto":
        changes["time.tolerance"] = max(time.tolerance / 16, 1e-12)
    elif marching and isinstance(time.step, float):
        changes["time.step"] = time.step / 4
    changes["solver.tolerance"] = case.iteration_tolerance / 10
    return case.replace(changes | UNSEEN)


def with_error_bar[T: Solved](
    job: Job, summary: T, solve: Callable[[Job], Solved], case: Case | None = None
) -> T:
    """The finished job's summary, with `speed_error`. The finer `case` may be given."""
    folder, store = summary.folder and Path(summary.folder), summary.result._store
    finer = replace(
        job, case=case or finer_case(job.case, marching=isinstance(summary, Summary)),
        out=folder / "finer" if folder else False, resume=bool(folder),
    )  # fmt: skip
    if isinstance(summary, Summary):
        changes: dict[str, Any] = {"time.end": max(summary.time, 1e-9)}  # a callback may stop it
    else:
        changes = {"initial.from": folder, "initial.add_dipole": False}
        source = None if folder else store.fields(FINAL)
        finer = replace(finer, source=source, period=getattr(summary, "period", None))

    try:
        found = solve(replace(finer, case=finer.case.replace(changes)))
    except Interrupted:
        options = [] if job.case.mesh.tolerance else ["--error-bar"]
        advice = with_advice("stopped in the error bar", folder or None, *options)
        error: PhoreticError = Interrupted(advice)
        error.summary = revised(
            job, summary, status="interrupted", message="the error bar is unfinished"
        )
        raise error from None
    except SolverError as failure:
        error = SolverError(f"there is no error bar, because the finer job failed: {failure}")
        error.summary = revised(job, summary, status="failed", message=str(error))
        raise error from None
    warnings = list(summary.warnings)
    if says_coarse(found.warnings):
        warnings.append("even the finer mesh is too coarse, so speed_error may be too small")
    gap = math.dist(_speeds(found), _speeds(summary))
    return revised(job, summary, speed_error=SAFETY * gap, warnings=warnings)


def _speeds(summary: Solved) -> list[float]:
    """Those of an orbit are its mean and its amplitude, which have no phase."""
    if isinstance(summary, OrbitSummary):
        return [summary.mean_speed, summary.amplitude]
    if isinstance(summary, BranchSummary):
        return [summary.result.branch[name][-1] for name in ("speed", "amplitude")]
    return getattr(summary, "velocity", None) or [summary.speed]


def revised[T: Solved](job: Job, summary: T, **entries: Any) -> T:
    """A finished job's summary with these entries, in its folder too."""
    folder = summary.folder and Path(summary.folder)
    output = FolderOutput(job.comm, True, folder) if folder else Output(job.comm, True)
    output.store = summary.result._store
    return output.conclude(replace(summary, **entries), job.case)
