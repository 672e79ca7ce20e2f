"""Many cases side by side, handed out to groups of ranks as they come free."""

import csv
import io
import json
import shutil
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from phoretic_fem import signals
from phoretic_fem.case import Case
from phoretic_fem.case.plan import Plan, Point
from phoretic_fem.errors import InputError, Interrupted, SolverError, describe
from phoretic_fem.observers import resuming
from phoretic_fem.observers.clock import Deadline
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import in_the_end, largest, on_root
from phoretic_fem.results.folder import CASE, SUMMARY, claim
from phoretic_fem.results.storage import write_whole, writing
from phoretic_fem.results.summary import FORMAT_VERSION, Solved, Summary, SweepSummary, read_solved

PLAN = "sweep.json"
TABLE = "sweep.csv"

_FAILURE = "failure.txt"
_CLAIMS = ".claims"
_RESULTS = ("speed", "position", "time", "c0", "c1", "c2")

type Solve = Callable[[Case, MPI.Comm, Path], Solved]


class Sweep:
    """`solve` runs or resumes one case in its folder, on one group's communicator."""

    def __init__(self, plan: Plan, comm: MPI.Comm, solve: Solve, deadline: Deadline) -> None:
        self._plan, self._comm, self._solve, self._deadline = plan, comm, solve, deadline
        self._done: dict[str, dict[str, Any]] = {}  # rows that will not change again
        self._next_table = 0.0
        held = any(point.case.physics.surface_concentration for point in plan.points)
        self._results = (*_RESULTS, "sherwood") if held else _RESULTS

    def run(
        self, out: Path | None, resume: bool, group_size: int | None, quiet: bool
    ) -> SweepSummary:
        comm, chains = self._comm, self._plan.chains
        if group_size is not None and not 1 <= group_size <= comm.size:
            raise InputError(f"--ranks-per-case must be from 1 to the job's {comm.size} ranks")
        groups = comm.size // group_size if group_size else min(comm.size, len(chains))
        with claim(comm, out, resume, marker=PLAN) as self._folder:
            on_root(comm, self._prepare)
            group = comm.Split(comm.rank * groups // comm.size)
            reporter = Reporter(group, self._folder / "sweep.log", quiet)
            with in_the_end(comm), ExitStack() as cleanup:
                cleanup.callback(group.Free)
                self._work(group, reporter)
            return self._conclude()

    def _prepare(self) -> None:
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

    def _work(self, group: MPI.Comm, reporter: Reporter) -> None:
        worked = False
        for number, chain in enumerate(self._plan.chains):
            if not on_root(group, partial(self._claim, number)):
                continue
            previous = None
            for point in chain:
                row = on_root(group, partial(self._row, point))
                if row["status"] != "done":
                    late = worked and time.monotonic() > self._deadline.at
                    if largest(group, [signals.received(), late])[0]:
                        return
                    worked = True
                    row = self._run_point(point, previous, group, reporter)
                if row["status"] == "interrupted":
                    return
                if row["status"] == "done":
                    previous = self._folder / point.name

    def _claim(self, number: int) -> bool:
        """Making a folder succeeds for just one group, and needs no rank to stand by."""
        with writing(self._folder), suppress(FileExistsError):
            (self._folder / _CLAIMS / str(number)).mkdir()
            return True
        return False

    def _run_point(
        self, point: Point, previous: Path | None, group: MPI.Comm, reporter: Reporter
    ) -> dict[str, Any]:
        folder, failure = self._folder / point.name, None
        try:
            self._solve(
                on_root(group, lambda: _chained(point.case, folder, previous)), group, folder
            )
        except Interrupted:
            return {"status": "interrupted"}
        except Exception as error:
            failure = describe(error)

        def record() -> dict[str, Any]:
            note = self._folder / f"{point.name}.{_FAILURE}"
            if failure is None:
                note.unlink(missing_ok=True)
            else:
                write_whole(note, failure + "\n")
            if time.monotonic() > self._next_table:
                self._write_table()
            return self._row(point)

        row = on_root(group, record)
        outcome = f"U = {row['speed']:.7f}" if failure is None else failure
        reporter.say(f"{point.name} ({point.number} of {len(self._plan.points)}): {outcome}")
        return row

    def _row(self, point: Point) -> dict[str, Any]:
        """A case's line of the table, from what is on disk."""
        if point.name in self._done:
            return self._done[point.name]
        folder, note = self._folder / point.name, self._folder / f"{point.name}.{_FAILURE}"
        row: dict[str, Any] = {**point.values, **dict.fromkeys(self._results)}
        row |= {"status": "pending", "folder": point.name, "message": ""}
        # Another group may be taking the summary away just now, to resume that case.
        with suppress(InputError):
            summary = read_solved(folder / SUMMARY)
            ended = not isinstance(summary, Summary) or summary.time == point.case.time.end
            if summary.status in ("done", "stopped") and ended:
                found = vars(summary) | {f"c{n}": c for n, c in enumerate(summary.surface_modes)}
                row |= {name: found.get(name) for name in self._results}
                row |= {"status": "done", "message": "; ".join(summary.warnings)}
                return self._done.setdefault(point.name, row)
        with suppress(FileNotFoundError):
            row |= {"status": "failed", "message": note.read_text(encoding="utf-8").strip()}
        return row

    def _write_table(self) -> list[dict[str, Any]]:
        began = time.monotonic()
        rows = [self._row(point) for point in self._plan.points]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows([list(rows[0]), *(map(_cell, row.values()) for row in rows)])
        write_whole(self._folder / TABLE, text.getvalue())
        self._next_table = began + 50 * (time.monotonic() - began)  # a long table less often
        return rows

    def _conclude(self) -> SweepSummary:
        def close() -> SweepSummary:
            shutil.rmtree(self._folder / _CLAIMS, ignore_errors=True)
            summary = SweepSummary.of(self._folder, self._write_table(), self._comm.size)
            write_whole(self._folder / SUMMARY, summary.to_json())
            return summary

        summary = on_root(self._comm, close)
        if summary.status == "done":
            return summary
        error = (Interrupted if summary.status == "interrupted" else SolverError)(summary.message)
        error.summary = summary
        raise error


def _chained(case: Case, folder: Path, previous: Path | None) -> Case:
    """The case, started from the one before it in its chain."""
    if (folder / CASE).exists():
        start = Case.load(folder / CASE).initial  # a case that has begun keeps its start
        return case.replace({"initial.from": start.from_, "initial.add_dipole": start.add_dipole})
    if previous is None:
        return case
    # A free particle only nears a symmetric state. What is left of its dipole by the end is too
    # faint a seed for the next case, which would stay at rest past the onset.
    faint = 0.1 * abs(case.initial.dipole) if case.physics.force == 0 else 1e-6
    odd_modes = read_solved(previous / SUMMARY).surface_modes[1::2]
    return case.replace(
        {"initial.from": previous, "initial.add_dipole": max(map(abs, odd_modes)) < faint}
    )


def _plain(value: Any) -> object:
    """A NumPy number or a path, as JSON can hold it."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula, unless it follows an apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@") else value
