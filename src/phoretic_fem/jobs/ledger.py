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
from phoretic_fem.case.plan import Plan, SweepPoint
from phoretic_fem.case.units import weight
from phoretic_fem.case.values import components
from phoretic_fem.errors import InputError
from phoretic_fem.jobs.job import Job
from phoretic_fem.observers import resuming
from phoretic_fem.parallel import on_root
from phoretic_fem.results.folder import CASE, FINAL, PLAN, SUMMARY, SWEEP
from phoretic_fem.results.reader import store_of
from phoretic_fem.results.storage import write_whole, writing
from phoretic_fem.results.summary import FORMAT_VERSION, Solved, Summary, read_solved
from phoretic_fem.results.sweep_rows import case_row, optional_columns
from phoretic_fem.results.tables import as_text

_CLAIMS = ".claims"
# Writing the table may take one part in so many of the time, so a long one is written less often.
_TABLE_PAUSE = 50
# The case before is symmetric if less than this share of the seed is left, or under a force this.
_FAINT_SHARE = 0.1
_FAINT_UNDER_FORCE = 1e-6

type Previous = tuple[SweepPoint, Solved] | None
"""The case before in a chain, with its summary, if there is one."""


class Ledger:
    """Keeps the books in memory. Groups cannot see each other's work, so they take turns."""

    def __init__(self, plan: Plan, group: int = 0, groups: int = 1) -> None:
        self._plan = plan
        self._group = group
        self._groups = groups
        settings = [point.case.settings() for point in plan.points]
        self._columns = optional_columns(settings, plan.stability)
        self._rows: dict[str, dict[str, Any]] = {}  # those that will not change again

    def prepare(self) -> None:
        """Open the books. One rank of the whole job calls it."""

    def claim(self, chain: int) -> bool:
        """Tell whether this group is to do the chain with this number."""
        return chain % self._groups == self._group

    def finished(self, point: SweepPoint) -> Solved | None:
        """Return the summary of a case that needs no more work."""
        return None

    def job_for(self, job: Job, point: SweepPoint, previous: Previous) -> Job:
        """Return the job of one case, which starts from any that is before it in its chain."""
        if previous is None:
            return replace(job, case=point.case)
        _, summary = previous
        source = store_of(summary.result).fields(FINAL)
        return replace(job, case=_chained(point.case, summary, None), source=source)

    def record(self, point: SweepPoint, summary: Solved | None, failure: str | None) -> None:
        """Note how a case has ended."""
        self._rows[point.name] = case_row(point.values, self._columns, "", summary, failure)

    def close(self, comm: MPI.Comm) -> list[dict[str, Any]]:
        """Return every case's row, on every rank."""
        rows = {name: row for part in comm.allgather(self._rows) for name, row in part.items()}
        return [
            rows.get(point.name) or case_row(point.values, self._columns, "", None)
            for point in self._plan.points
        ]


class FolderLedger(Ledger):
    """Keeps the books on disk, with a folder for each case. A free group takes the next chain."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        super().__init__(plan)
        self._folder = folder
        self._next_table = 0.0
        with suppress(OSError, ValueError, KeyError, TypeError):  # `prepare` will say why
            plan.keep_names({*json.loads((folder / PLAN).read_bytes())["folders"]})

    def prepare(self) -> None:
        plan = self._plan
        path = self._folder / PLAN
        wanted = {
            "format_version": FORMAT_VERSION,
            "chain": plan.chained,
            "steady": plan.steady,
            "stability": plan.stability,
            "case": plan.shared_settings(),
            "folders": [point.name for point in plan.points],
            "given": plan.case.given(),
            "vary": plan.varied,
        }
        if path.exists():
            self._check_resumed(path)
        write_whole(path, json.dumps(wanted, indent=2, default=_plain) + "\n")
        with writing(self._folder):
            shutil.rmtree(self._folder / _CLAIMS, ignore_errors=True)
            (self._folder / _CLAIMS).mkdir()
        self._write_table()

    def claim(self, chain: int) -> bool:
        # Making a folder succeeds for just one group, and needs no rank to stand by.
        with writing(self._folder), suppress(FileExistsError):
            (self._folder / _CLAIMS / str(chain)).mkdir()
            return True
        return False

    def finished(self, point: SweepPoint) -> Solved | None:
        # Another group may be taking the summary away just now, to resume that case.
        with suppress(InputError):
            summary = read_solved(self._folder / point.name / SUMMARY)
            ended = not isinstance(summary, Summary) or summary.time == point.case.time.end
            if summary.status == "stopped" or (summary.status == "done" and ended):
                return summary
        return None

    def job_for(self, job: Job, point: SweepPoint, previous: Previous) -> Job:
        folder = self._folder / point.name

        def started() -> Case:
            if (folder / CASE).exists():
                start = Case.load(folder / CASE).initial  # a case that has begun keeps its start
                kept = {"initial.from": start.from_, "initial.add_dipole": start.add_dipole}
                return point.case.replace(kept)
            if previous is None:
                return point.case
            before, summary = previous
            return _chained(point.case, summary, self._folder / before.name)

        case = on_root(job.comm, started)
        source = None if case.initial.from_ else job.source
        return replace(job, case=case, out=folder, resume=True, source=source)

    def record(self, point: SweepPoint, summary: Solved | None, failure: str | None) -> None:
        if failure is None:
            self._failure_file(point).unlink(missing_ok=True)
        else:
            write_whole(self._failure_file(point), failure + "\n")
        if time.monotonic() > self._next_table:
            self._write_table()

    def close(self, comm: MPI.Comm) -> list[dict[str, Any]]:
        on_root(comm, lambda: shutil.rmtree(self._folder / _CLAIMS, ignore_errors=True))
        return on_root(comm, lambda: list(map(self._row, self._plan.points)))

    def _check_resumed(self, path: Path) -> None:
        """Refuse a plan that does not go on with the one stored in this file."""
        plan = self._plan
        try:
            stored = json.loads(path.read_bytes())
        except ValueError:
            raise InputError(f"{path} is damaged") from None
        earlier = stored["folders"]
        folders = [point.name for point in plan.points]
        options = (stored["chain"], stored.get("steady", False), stored.get("stability", False))
        is_same_job = options == (plan.chained, plan.steady, plan.stability)
        if not is_same_job or earlier != folders[: len(earlier)]:
            raise InputError(
                f"cannot resume {self._folder}: "
                "it was started with another --vary or --chain, or --steady differs, or --stability"
            )
        # A key that is newer than the sweep had its default there.
        shared = plan.shared_settings()
        defaults = Case().settings()
        newer = {key: defaults[key] for key in shared.keys() & defaults.keys()}
        newer |= {key: 0.0 for key in shared if key.endswith(".gradient")}
        resuming.check_same(self._folder, newer | stored["case"], shared)
        if plan.steady:
            return
        for point in plan.points:
            summary = self._folder / point.name / SUMMARY
            if summary.exists():
                resuming.check_end(summary.parent, Summary.read(summary).time, point.case)

    def _failure_file(self, point: SweepPoint) -> Path:
        return self._folder / f"{point.name}.failure.txt"

    def _row(self, point: SweepPoint) -> dict[str, Any]:
        if point.name in self._rows:
            return self._rows[point.name]
        summary = self.finished(point)
        failure = None
        with suppress(FileNotFoundError):
            failure = self._failure_file(point).read_text(encoding="utf-8").strip()
        row = case_row(point.values, self._columns, point.name, summary, failure)
        return self._rows.setdefault(point.name, row) if summary else row

    def _write_table(self) -> None:
        began = time.monotonic()
        write_whole(self._folder / SWEEP, as_text(list(map(self._row, self._plan.points))))
        self._next_table = began + _TABLE_PAUSE * (time.monotonic() - began)


def _chained(case: Case, previous: Solved, folder: Path | None) -> Case:
    """Return the case, started from the one before it in its chain."""
    # A free particle only nears a symmetric state. What is left of its dipole by the end is too
    # faint a seed for the next case, which would stay at rest past the onset.
    faint = _FAINT_UNDER_FORCE
    if case.physics.force == 0 and not weight(case):
        faint = _FAINT_SHARE * math.hypot(*components(case.initial.dipole))
    sideways = (getattr(previous, "velocity", None) or [])[:2]
    symmetric = max(map(abs, [*previous.surface_modes[1::2], *sideways])) < faint
    return case.replace({"initial.from": folder, "initial.add_dipole": symmetric})


def _plain(value: Any) -> object:
    """Return a NumPy number or a path as JSON can hold it."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
