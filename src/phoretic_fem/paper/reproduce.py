"""The job `reproduce`: do the runs that some figures need, then draw them and judge the claims."""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from phoretic_fem.errors import InputError, Interrupted, SolverError
from phoretic_fem.observers.clock import Deadline
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.paper.catalogue import Catalogue
from phoretic_fem.paper.run import Run, in_order
from phoretic_fem.paper.schedule import Schedule
from phoretic_fem.parallel import in_the_end, on_root, solving
from phoretic_fem.results.folder import SUMMARY, claim, with_advice
from phoretic_fem.results.result import Result
from phoretic_fem.results.storage import remove, write_whole
from phoretic_fem.results.store import Store
from phoretic_fem.results.summary import FORMAT_VERSION, Report, Status, read_solved

PLAN = "reproduce.json"
CLAIMS = "claims.csv"
RUNS = "runs"


@dataclass(frozen=True, kw_only=True)
class PaperSummary(Report):
    """`figures` are those that were drawn, and `claims` the rows of `claims.csv`."""

    command: str = "reproduce"
    quick: bool
    figures: list[str]
    runs: int
    claims: list[dict[str, Any]]

    def to_text(self) -> str:
        lines = [
            f"{'agrees ' if row['agrees'] else 'DIFFERS'}  {row['claim']}\n"
            f"         paper: {row['paper']}\n         here:  {row['measured']}"
            for row in self.claims
        ]
        agreed = sum(row["agrees"] for row in self.claims)
        lines.append(f"{agreed} of {len(self.claims)} claims agree; results are in {self.folder}")
        if self.quick:
            lines.append("--quick is too coarse and too short to judge the paper by")
        return "\n".join(lines) + "\n"


def reproduce(
    figures: Iterable[str] = (), out: str | os.PathLike[str] | None = None, *,
    quick: bool = False, resume: bool = False, wall_time: float | None = None,
    quiet: bool = False, comm: MPI.Comm | None = None,
) -> PaperSummary:  # fmt: skip
    """Compute the named figures, `fig01` to `fig13`, or else all of them.

    If a run fails, the others still go on, the figures that do without it are drawn, and
    `SolverError` is raised in the end. `resume` keeps every run so far, for any figures.
    """
    if out is False:
        raise InputError("reproduce makes files and nothing else, so it needs a folder for `out`")
    deadline, catalogue = Deadline.after(wall_time), Catalogue(quick)
    needs = _chosen(catalogue, figures)
    runs = in_order(run for wanted in needs.values() for run in wanted)
    with (
        solving(comm, (needs, out)) as private,
        claim(private, None if out is None else Path(out), resume, marker=PLAN) as folder,
    ):
        on_root(private, lambda: _prepare(folder, quick))
        reporter = Reporter(MPI.COMM_SELF, folder / "reproduce.log", quiet)
        failures = Schedule(runs, folder / RUNS, private, deadline, reporter).work()
        done = on_root(private, lambda: [run for run in runs if run.is_done(folder / RUNS)])
        chosen = list(needs) if len(needs) < len(catalogue.needs()) else []
        again = with_advice("", folder, *chosen, *["--quick"] * quick)
        status, message = _outcome(runs, done, failures, again)
        # A job that has been told to stop has no time to draw.
        ready = [name for name in needs if status != "interrupted" and {*needs[name]} <= {*done}]
        claims = _present(ready, catalogue, folder, private)

        def conclude() -> PaperSummary:
            summary = PaperSummary(
                status=status, message=message, warnings=_warnings(done, folder, quick),
                ranks=private.size, folder=str(folder), quick=quick, figures=ready,
                runs=len(done), claims=claims,
            )  # fmt: skip
            reporter.warn(*summary.warnings)
            write_whole(folder / SUMMARY, summary.to_json())
            return summary

        summary = on_root(private, conclude)
        Result._of(Store(folder.resolve()), summary)
        if status == "done":
            return summary
        error = (Interrupted if status == "interrupted" else SolverError)(message)
        error.summary = summary
        raise error


def _chosen(catalogue: Catalogue, figures: Iterable[str]) -> dict[str, list[Run]]:
    needs = catalogue.needs()
    names = [figures] if isinstance(figures, str) else list(figures)
    for name in names:
        if name not in needs:
            raise InputError(f"unknown figure {name!r}. Known: {min(needs)} to {max(needs)}")
    return {name: runs for name, runs in needs.items() if name in names or not names}


def _prepare(folder: Path, quick: bool) -> None:
    path = folder / PLAN
    if path.exists():
        try:
            was_quick = json.loads(path.read_bytes())["quick"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged") from None
        if was_quick != quick:
            how = "with" if was_quick else "without"
            raise InputError(f"cannot resume {folder}: it was started {how} --quick")
    write_whole(path, json.dumps({"format_version": FORMAT_VERSION, "quick": quick}) + "\n")
    # From here on the work is unfinished, and must not look otherwise if the job is killed.
    remove(folder, [SUMMARY, CLAIMS])


def _outcome(
    runs: list[Run], done: list[Run], failures: dict[str, str], advice: str
) -> tuple[Status, str]:
    lost = set(failures)
    for run in runs:
        if run.start is not None and run.start.name in lost and run not in done:
            lost.add(run.name)
    if left := len(runs) - len(done) - len(lost):
        return "interrupted", f"stopped with {left} of {len(runs)} runs left{advice}"
    if failures:
        causes = "; ".join(f"{name}: {why}" for name, why in sorted(failures.items()))
        return "failed", f"{len(lost)} of {len(runs)} runs have no result. {causes}"
    return "done", ""


def _present(
    names: list[str], catalogue: Catalogue, folder: Path, comm: MPI.Comm
) -> list[dict[str, Any]]:
    """The ranks share the drawing too."""
    if not names:
        return []
    from phoretic_fem.paper import figures  # Matplotlib is slow to load

    mine = {}
    with in_the_end(comm):
        for name in names[comm.rank :: comm.size]:
            mine[name] = figures.present(name, catalogue, folder / RUNS, folder)
    found = {name: rows for part in comm.allgather(mine) for name, rows in part.items()}
    claims = [row for name in names for row in found[name]]
    on_root(comm, lambda: figures.write_claims(folder / CLAIMS, claims))
    return claims


def _warnings(done: list[Run], folder: Path, quick: bool) -> list[str]:
    told = {run.name: read_solved(folder / RUNS / run.name / SUMMARY).warnings for run in done}
    if quick and (count := sum(map(bool, told.values()))):
        return [f"{count} of the coarse runs of --quick have warnings, in their own summaries"]
    return [f"{name}: {text}" for name, texts in sorted(told.items()) for text in texts]
