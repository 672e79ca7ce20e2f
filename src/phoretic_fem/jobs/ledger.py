"""A sweep's books: which group takes which case, what that starts from, and how it ended."""

import json
import math
import shutil
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from phoretic_fem.case import Case
from phoretic_fem.case.plan import Plan, Point
from phoretic_fem.case.values import components
from phoretic_fem.errors import InputError
from phoretic_fem.jobs.job import Job
from phoretic_fem.observers import resuming
from phoretic_fem.parallel import on_root
from phoretic_fem.results.folder import CASE, FINAL, PLAN, SUMMARY, SWEEP
from phoretic_fem.results.storage import write_whole, writing
from phoretic_fem.results.summary import (
    FORMAT_VERSION,
    Solved,
    Summary,
    case_row,
    optional_columns,
    read_solved,
)  # fmt: skip
from phoretic_fem.results.tables import as_text

_CLAIMS = ".claims"

type Previous = tuple[Point, Solved] | None


class Ledger:
    """In memory. The groups cannot see each other's work, so they take the chains in turn."""

    def __init__(self, plan: Plan, group: int = 0, groups: int = 1) -> None:
        self._plan, self._group, self._groups = plan, group, groups
        self._columns = optional_columns([point.case.settings() for point in plan.points])
        self._rows: dict[str, dict[str, Any]] = {}  # those that will not change again

    def prepare(self) -> None: ...

    def claim(self, chain: int) -> bool:
        return chain % self._groups == self._group

    def finished(self, point: Point) -> Solved | None:
        return None

    def job_for(self, job: Job, point: Point, previous: Previous) -> Job:
        if previous is None:
            return replace(job, case=point.case)
        source = previous[1].result._store.fields(FINAL)
        return replace(job, case=_chained(point.case, previous[1], None), source=source)

    def record(self, point: Point, summary: Solved | None, failure: str | None) -> None:
        self._rows[point.name] = case_row(point.values, self._columns, "", summary, failure)

    def close(self, comm: MPI.Comm) -> list[dict[str, Any]]:
        """Every case's row, on every rank."""
        rows = {name: row for part in comm.allgather(self._rows) for name, row in part.items()}
        return [
            rows.get(point.name) or case_row(point.values, self._columns, "", None)
            for point in self._plan.points
        ]


class FolderLedger(Ledger):
    """On disk, with a folder for each case. Groups take the next chain as they come free."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        super().__init__(plan)
        self._folder, self._next_table = folder, 0.0

    def prepare(self) -> None:
        plan, path = self._plan, self._folder / PLAN
        folders = [point.name for point in plan.points]
        wanted = {
            "format_version": FORMAT_VERSION,
            "chain": plan.chained,
            "steady": plan.steady,
            "case": plan.shared_settings(),
            "folders": folders,
            "given": plan.case.given(),
            "vary": plan.varied,
        }
        if path.exists():
            try:
                stored = json.loads(path.read_bytes())
            except ValueError:
                raise InputError(f"{path} is damaged") from None
            earlier = stored["folders"]
            options = stored["chain"], stored.get("steady", False)
            if options != (plan.chained, plan.steady) or earlier != folders[: len(earlier)]:
                raise InputError(
                    f"cannot resume {self._folder}: "
                    "it was started with another --vary or --chain, or --steady differs"
                )
            # A key that is newer than the sweep had its default there.
            shared, defaults = plan.shared_settings(), Case().settings()
            newer = {key: defaults[key] for key in shared.keys() & defaults.keys()}
            resuming.check_same(self._folder, newer | stored["case"], shared)
            for point in [] if plan.steady else plan.points:
                if (summary := self._folder / point.name / SUMMARY).exists():
                    resuming.check_end(summary.parent, Summary.read(summary).time, point.case)
        write_whole(path, json.dumps(wanted, indent=2, default=_plain) + "\n")
        with writing(self._folder):
            shutil.rmtree(self._folder / _CLAIMS, ignore_errors=True)
            (self._folder / _CLAIMS).mkdir()
        self._write_table()

    def claim(self, chain: int) -> bool:
        """Making a folder succeeds for just one group, and needs no rank to stand by."""
        with writing(self._folder), suppress(FileExistsError):
            (self._folder / _CLAIMS / str(chain)).mkdir()
            return True
        return False

    def finished(self, point: Point) -> Solved | None:
        # Another group may be taking the summary away just now, to resume that case.
        with suppress(InputError):
            summary = read_solved(self._folder / point.name / SUMMARY)
            ended = not isinstance(summary, Summary) or summary.time == point.case.time.end
            if summary.status in ("done", "stopped") and ended:
                return summary
        return None

    def job_for(self, job: Job, point: Point, previous: Previous) -> Job:
        folder = self._folder / point.name

        def started() -> Case:
            if (folder / CASE).exists():
                start = Case.load(folder / CASE).initial  # a case that has begun keeps its start
                kept = {"initial.from": start.from_, "initial.add_dipole": start.add_dipole}
                return point.case.replace(kept)
            if previous is None:
                return point.case
            return _chained(point.case, previous[1], self._folder / previous[0].name)

        return replace(job, case=on_root(job.comm, started), out=folder, resume=True)

    def record(self, point: Point, summary: Solved | None, failure: str | None) -> None:
        if failure is None:
            self._note(point).unlink(missing_ok=True)
        else:
            write_whole(self._note(point), failure + "\n")
        if time.monotonic() > self._next_table:
            self._write_table()

    def close(self, comm: MPI.Comm) -> list[dict[str, Any]]:
        on_root(comm, lambda: shutil.rmtree(self._folder / _CLAIMS, ignore_errors=True))
        return on_root(comm, lambda: list(map(self._row, self._plan.points)))

    def _note(self, point: Point) -> Path:
        return self._folder / f"{point.name}.failure.txt"

    def _row(self, point: Point) -> dict[str, Any]:
        if point.name in self._rows:
            return self._rows[point.name]
        summary, failure = self.finished(point), None
        with suppress(FileNotFoundError):
            failure = self._note(point).read_text(encoding="utf-8").strip()
        row = case_row(point.values, self._columns, point.name, summary, failure)
        return self._rows.setdefault(point.name, row) if summary else row

    def _write_table(self) -> None:
        began = time.monotonic()
        write_whole(self._folder / SWEEP, as_text(list(map(self._row, self._plan.points))))
        self._next_table = began + 50 * (time.monotonic() - began)  # a long table less often


def _chained(case: Case, previous: Solved, folder: Path | None) -> Case:
    """The case, started from the one before it in its chain."""
    # A free particle only nears a symmetric state. What is left of its dipole by the end is too
    # faint a seed for the next case, which would stay at rest past the onset.
    faint = 0.1 * math.hypot(*components(case.initial.dipole)) if case.physics.force == 0 else 1e-6
    sideways = (getattr(previous, "velocity", None) or [])[:2]
    symmetric = max(map(abs, [*previous.surface_modes[1::2], *sideways])) < faint
    return case.replace({"initial.from": folder, "initial.add_dipole": symmetric})


def _plain(value: Any) -> object:
    """A NumPy number or a path, as JSON can hold it."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
