"""The job `collect`: the folders of separate jobs, as the table of one sweep."""

import itertools
import json
import os
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI

from phoretic_fem.case import Case
from phoretic_fem.case.arguments import with_plain_arguments
from phoretic_fem.case.columns import CASE_COLUMNS, column_names
from phoretic_fem.case.plan import MAX_CASES
from phoretic_fem.case.schema import FEATURE_DEFAULTS
from phoretic_fem.errors import InputError
from phoretic_fem.installation import version
from phoretic_fem.parallel import on_root, turn
from phoretic_fem.result import attach_result
from phoretic_fem.results.errata import errata
from phoretic_fem.results.folder import CASE, PICTURE, SUMMARY, SWEEP, waited_for
from phoretic_fem.results.storage import write_derived
from phoretic_fem.results.store import Store
from phoretic_fem.results.summary import Solved, SweepSummary, read_solved
from phoretic_fem.results.sweep_rows import case_row, optional_columns
from phoretic_fem.results.tables import as_text

type PathLike = str | os.PathLike[str]


@with_plain_arguments
def collect(
    folders: PathLike | Iterable[PathLike],
    *more: PathLike,
    out: PathLike | Literal[False] | None = None,
    comm: MPI.Comm | None = None,
) -> SweepSummary:
    """Make one `sweep.csv` and its picture from jobs that were run apart.

    The first columns are the keys that differ. A job that has not ended is `pending`.

    Args:
        folders: Jobs' folders, or folders that hold them.
        more: Further folders of either kind.
        out: Where to write: by default a fresh folder under `runs/`, and with False nowhere.
        comm: Its rank 0 does the work, and every rank gets the result.
    """
    given = [*([folders] if isinstance(folders, str | os.PathLike) else folders), *more]
    with turn(comm, given) as private:
        return on_root(private, lambda: _collect(list(map(Path, given)), out, private.size))


def _collect(given: list[Path], out: PathLike | Literal[False] | None, ranks: int) -> SweepSummary:
    _jobs(given)  # what is refused leaves no folder
    # The tasks of an array may end together. The last to read is then the last to write.
    with nullcontext() if out is False else waited_for(Path(out) if out else None) as folder:
        rows = _rows(_jobs(given))
        lacking = sum(row["status"] != "done" for row in rows)
        message = f"{lacking} of {len(rows)} jobs have no result" if lacking else ""
        summary = SweepSummary(
            command="collect",
            status="done",
            ranks=ranks,
            cases=rows,
            folder=str(folder) if folder else None,
            versions={"phoretic_fem": version()},  # PETSc cannot be loaded on one rank alone
            message=message,
            warnings=[f"{row['folder']}: {row['message']}" for row in rows if row["message"]],
        )
        texts = {SWEEP: as_text(rows), SUMMARY: summary.to_json()}
        result = attach_result(Store(None, texts), summary)
        if folder is not None:
            from phoretic_fem.plots.style import render  # Matplotlib is slow to load

            files = {name: text.encode() for name, text in texts.items()}
            write_derived(folder, files | {PICTURE: render(result.plot(), dpi=120)})
            result.folder = folder
    return summary


def _jobs(given: list[Path]) -> list[Path]:
    """Return each job's folder that is among these folders or directly within one, once."""
    found: dict[Path, Path] = {}
    for folder in given:
        if not os.path.isdir(folder):  # noqa: PTH112 (never raises)
            raise InputError(f"{folder} is not a folder")
        paths = [folder / CASE] if CASE in Store(folder) else folder.glob(f"*/{CASE}")
        jobs = [path.parent for path in itertools.islice(paths, MAX_CASES + 1)]
        found |= {job.resolve(): job for job in sorted(jobs)}
        if len(found) > MAX_CASES:
            raise InputError(f"there are more jobs than the limit of {MAX_CASES:,}")
    if not found:
        raise InputError(f"no job's {CASE} is in {', '.join(map(str, given[:3])) or 'nothing'}")
    return list(found.values())


def _rows(jobs: list[Path]) -> list[dict[str, Any]]:
    """Return a row for each job, sorted by the keys in which the jobs differ."""
    cases = [Store(job).settings() for job in jobs]
    for job, case in zip(jobs, cases, strict=True):
        if "physics.peclet" not in case:
            raise InputError(f"{job / CASE} is damaged, or is not one that a job wrote")
    defaults = Case().settings() | FEATURE_DEFAULTS  # for a key that a job left out
    cases = [case | defaults | case for case in cases]  # its own keys stay first
    names = dict.fromkeys(key for case in cases for key in case)
    keys = [key for key in names if any(case.get(key) != cases[0].get(key) for case in cases)]
    keys = keys or ["physics.peclet"]
    columns = optional_columns(cases)
    headings = column_names(keys, [name for name in columns if name not in CASE_COLUMNS])
    rows = []
    for job, case in zip(jobs, cases, strict=True):
        values = dict(zip(headings, (_plain(case.get(key)) for key in keys), strict=True))
        rows.append(case_row(values, columns, str(job), *_outcome(job)))
    return sorted(rows, key=lambda row: [_rank(row[heading]) for heading in headings])


def _outcome(job: Path) -> tuple[Solved | None, str | None]:
    """Return the summary of a job that has ended well, and the message of one that has failed."""
    entries = Store(job).summary()
    if entries.get("status") == "failed":
        return None, entries["message"]
    if entries.get("status") not in ("done", "stopped"):
        return None, None
    summary = read_solved(job / SUMMARY)
    summary.warnings[:] = dict.fromkeys([*summary.warnings, *errata(job)])
    return summary, None


def _plain(value: object) -> object:
    return json.dumps(value, default=str) if isinstance(value, list | dict) else value


def _rank(value: object) -> tuple[int, float, str]:
    """Return a key that sorts numbers in their order, and text after them."""
    return (0, value, "") if isinstance(value, int | float) else (1, 0, str(value))
