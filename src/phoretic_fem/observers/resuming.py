"""What a run's folder gives a job to start from, and whether the job may go on with it."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from phoretic_fem.case import Case
from phoretic_fem.errors import InputError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.observers import checkpoint
from phoretic_fem.observers.checkpoint import Checkpoint
from phoretic_fem.parallel import on_root
from phoretic_fem.results import fieldfile, timeseries
from phoretic_fem.results.folder import CASE, FINAL, JOB, PLAN, SUMMARY, TIMESERIES
from phoretic_fem.results.storage import write_whole
from phoretic_fem.results.summary import FORMAT_VERSION
from phoretic_fem.systems.particle import ParticleSystem

# These keys may change when a run is resumed. They leave the rows so far as they would have been.
_FREE_KEYS = (
    "time.end",
    "solver.",
    "output.checkpoint_seconds",
    "output.average",
    "output.picture",
)


def source_fields(case: Case) -> CellFields | None:
    """Read the fields that `initial.from` names, if it names any."""
    source = source_file(case)
    return fieldfile.read(source)[0] if source else None


def source_file(case: Case) -> Path | None:
    """Return the file of final fields in the folder of `initial.from`, or refuse that folder."""
    source = case.initial.from_
    if source is None:
        return None
    if not source.is_dir():
        raise InputError(f"initial.from: there is no folder {source}")
    if not (source / FINAL).exists():
        raise InputError(f"initial.from: {source} has no {FINAL}, so no run has ended there")
    return source / FINAL


def as_begun(folder: Path, case: Case) -> Case:
    """Return a case without its `mesh.tolerance`, if the job in a folder began without one."""
    keys = {"mesh.tolerance"}
    with suppress(InputError, OSError, ValueError, KeyError, TypeError):  # the job will say why
        if (folder / PLAN).exists():
            plan = json.loads((folder / PLAN).read_bytes())
            keys = {*plan["case"], *plan.get("vary", ())}
        elif (folder / CASE).exists():
            keys = {*Case.load(folder / CASE).settings()}
    if "mesh.tolerance" in keys:
        return case
    return case.replace({"mesh.tolerance": None}).doubted(
        "mesh.tolerance has no effect, since this job began without it"
    )


def find_checkpoint(folder: Path, case: Case) -> Checkpoint | None:
    """Return the checkpoint to go on from, if any, or refuse to resume. Nothing is changed."""
    if not (folder / CASE).exists():
        return None
    if (folder / JOB).exists():
        raise InputError(f"{folder} holds steady states, not a run: start from it with --from")
    stored = Case.load(folder / CASE)
    check_same(folder, stored.settings(), case.settings())
    found = checkpoint.load(folder)
    if found is None:
        if (folder / SUMMARY).exists():
            raise InputError(f"{folder} holds results but no checkpoint: start from it with --from")
        return None
    check_end(folder, found.time, case)
    if _averaged(stored, found.time) != _averaged(case, found.time):
        raise InputError(f"output.average: the window cannot change before t = {found.time:g}")
    timeseries.length_of(folder / TIMESERIES, found.record["rows"])
    return found


def stored_fields(
    folder: Path | None, name: str, system: ParticleSystem
) -> tuple[CellFields, dict[str, Any]] | None:
    """Read the checkpoint of a job other than a run, if there is one. All ranks call it."""
    if not folder or not on_root(system.comm, (folder / name).exists):
        return None
    fields, record = on_root(system.comm, lambda: fieldfile.read(folder / name))
    check_mesh(folder, system.case, system.archive.is_on_this_mesh(fields))
    return fields, record


def began_on_axis(folder: Path) -> bool:
    """Tell whether a folder holds a steady job that is not in 3D."""
    try:
        return "in_3d" not in json.loads((folder / JOB).read_bytes())
    except (OSError, ValueError, TypeError):  # there is none, or the job will say why
        return False


def register(folder: Path, case: Case, request: dict[str, Any]) -> None:
    """Note what a steady job was asked, or check that against what is noted."""
    if not (folder / JOB).exists():
        source_file(case)
        write_whole(folder / JOB, json.dumps({"format_version": FORMAT_VERSION, **request}) + "\n")
        return
    try:
        stored = json.loads((folder / JOB).read_bytes())
    except ValueError:
        raise InputError(f"{folder / JOB} is damaged") from None
    # A job from before there was this option: `stability` does all its work again anyway.
    stored.setdefault("azimuthal", request.get("azimuthal") if "count" in request else 0)
    stored.setdefault("orbits", False)
    wanted = {"event": None} | request
    check_same(folder, {key: stored.get(key) for key in wanted}, wanted)
    if (folder / CASE).exists():
        check_same(folder, Case.load(folder / CASE).settings(), case.settings())


def check_end(folder: Path, reached: float, case: Case) -> None:
    """Refuse an end before the time that a run has reached."""
    if case.time.end < reached:
        raise InputError(f"time.end: the run in {folder} has already reached t = {reached:g}")


def check_mesh(folder: Path, case: Case, is_the_same: bool) -> None:
    """Refuse a mesh file that is not the same as when the job began."""
    if case.mesh.file and not is_the_same:
        raise InputError(f"cannot resume {folder}: {case.mesh.file} has changed since it began")


def check_same(folder: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    """Refuse settings that would make the rest of a run differ from its beginning."""
    changes = [
        f"{key} is {stored.get(key, 'unset')} there and {wanted.get(key, 'unset')} here"
        for key in sorted({*stored, *wanted})
        if stored.get(key) != wanted.get(key) and not key.startswith(_FREE_KEYS)
    ]
    if changes:
        raise InputError(
            f"cannot resume {folder} with other settings: {'; '.join(changes)}. "
            "To start a new run from a run's final field, use --from with a new --out"
        )


def _averaged(case: Case, time: float) -> tuple[float, float] | None:
    """Return the part of the averaging window that has passed, if any has."""
    window = case.output.average
    return (window[0], min(window[1], time)) if window and window[0] < time else None
