"""`--error-bar`: the same job at a higher resolution, in the folder `finer` within its own."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from phoretic_fem.case import Case
from phoretic_fem.case.schema import MAX_DEGREE
from phoretic_fem.errors import InputError, Interrupted, PhoreticError, SolverError
from phoretic_fem.jobs.job import Job
from phoretic_fem.parallel import on_root
from phoretic_fem.results.folder import SUMMARY, how_to_resume
from phoretic_fem.results.storage import write_whole
from phoretic_fem.results.summary import SteadySummary, Summary

_MORE_DEGREES = 3
# Twice the difference bounds the error if the finer job has at most half of it.
_SAFETY = 2.0


def finer_case(case: Case, marching: bool) -> Case:
    """Three degrees more, or where those run out more cells, and a quarter of the step."""
    mesh, time = case.mesh, case.time
    changes: dict[str, Any] = {"mesh.degree": min(mesh.degree + _MORE_DEGREES, MAX_DEGREE)}
    if mesh.degree + _MORE_DEGREES > MAX_DEGREE and mesh.file is None:
        changes["mesh.radial_cells"] = math.ceil(1.5 * mesh.rings)
        changes["mesh.angular_cells"] = math.ceil(1.5 * mesh.angular_cells)
        changes["mesh.first_cell"] = mesh.first_cell / 1.5
    elif mesh.degree == MAX_DEGREE:
        raise InputError("--error-bar: with mesh.file it needs room to raise mesh.degree")
    if marching and time.step == "auto":
        changes["time.tolerance"] = max(time.tolerance / 16, 1e-12)
    elif marching and isinstance(time.step, float):
        changes["time.step"] = time.step / 4
    changes["solver.tolerance"] = case.iteration_tolerance / 10
    changes |= {"output.picture": False, "output.fields_every": None, "output.average": None}
    return case.replace(changes)


def with_error_bar[T: (Summary, SteadySummary)](
    job: Job, summary: T, solve: Callable[[Job, Path], Summary | SteadySummary]
) -> T:
    """The finished job's summary, with `speed_error`."""
    folder = Path(summary.folder)
    case = finer_case(job.case, marching=isinstance(summary, Summary))
    if isinstance(summary, Summary):
        case = case.replace({"time.end": max(summary.time, 1e-9)})  # a callback may have stopped it
    else:
        case = case.replace({"initial.from": folder, "initial.add_dipole": False})

    def rewritten(**changes: Any) -> T:
        changed = replace(summary, **changes)
        on_root(job.comm, lambda: write_whole(folder / SUMMARY, changed.to_json()))
        return changed

    try:
        finer = solve(replace(job, case=case, resume=True), folder / "finer")
    except Interrupted:
        error: PhoreticError = Interrupted(
            f"stopped in the error bar; {how_to_resume(folder, '--error-bar')}"
        )
        error.summary = rewritten(status="interrupted", message="the error bar is unfinished")
        raise error from None
    except SolverError as failure:
        error = SolverError(f"there is no error bar, because the finer job failed: {failure}")
        error.summary = rewritten(status="failed", message=str(error))
        raise error from None
    warnings = list(summary.warnings)
    if any(text.startswith("the mesh does not resolve") for text in finer.warnings):
        warnings.append("even the finer mesh is too coarse, so speed_error may be too small")
    return rewritten(speed_error=_SAFETY * abs(finer.speed - summary.speed), warnings=warnings)
