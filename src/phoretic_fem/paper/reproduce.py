"""The job `reproduce`: do the runs that some figures need, then draw them and judge the claims."""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from phoretic_fem.case.arguments import with_plain_arguments
from phoretic_fem.errors import InputError, Interrupted, SolverError
from phoretic_fem.observers.clock import Deadline
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.paper.catalogue import Catalogue
from phoretic_fem.paper.run import Run, in_order
from phoretic_fem.paper.scheduler import RunScheduler
from phoretic_fem.parallel import in_the_end, on_root, solving
from phoretic_fem.result import attach_result
from phoretic_fem.results.folder import SUMMARY, claim, with_advice
from phoretic_fem.results.storage import remove, write_whole
from phoretic_fem.results.store import Store
from phoretic_fem.results.summary import FORMAT_VERSION, Report, Status, read_solved

PLAN = "reproduce.json"
CLAIMS = "claims.csv"
RUNS = "runs"


@dataclass(frozen=True, kw_only=True)
class PaperSummary(Report):
    """What `reproduce` did and found.

    Attributes:
        quick: Whether this was the quick version.
        figures: The names of the figures that were drawn.
        runs: The number of runs that are done.
        claims: The rows of `claims.csv`.
    """

    command: str = "reproduce"
    quick: bool
    figures: list[str]
    runs: int
    claims: list[dict[str, Any]]

    def to_text(self) -> str:
        """Return each claim with its verdict, as the command prints them."""
        lines = []
        for row in self.claims:
            verdict = "agrees " if row["agrees"] else "DIFFERS"
            lines.append(f"{verdict}  {row['claim']}")
            lines.append(f"         paper: {row['paper']}")
            lines.append(f"         here:  {row['measured']}")
        agreed = sum(row["agrees"] for row in self.claims)
        lines.append(f"{agreed} of {len(self.claims)} claims agree; results are in {self.folder}")
        if self.quick:
            lines.append("--quick is too coarse and too short to judge the paper by")
        return "\n".join(lines) + "\n"


@with_plain_arguments
def reproduce(
    figures: Iterable[str] = (),
    out: str | os.PathLike[str] | None = None,
    *,
    quick: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    quiet: bool = False,
    comm: MPI.Comm | None = None,
) -> PaperSummary:
    """Compute figures of Kailasham and Khair (2022), and test the claims that rest on them.

    If a run fails, the others still go on, the figures that do without it are drawn, and
    `SolverError` is raised in the end.

    Args:
        figures: The figures to compute, from `fig01` to `fig13`. By default it is all of them.
        out: The folder for the runs, the figures and the claims. By default it is a new one.
        quick: Use a coarse mesh and short runs, which test the program and not the paper.
        resume: Keep every run that is already in `out`, whichever figures it was made for.
        wall_time: Stop within this many seconds, and raise `Interrupted`.
        quiet: Print no progress.
        comm: The ranks that share the runs. Each run is solved by one rank.
    """
    if out is False:
        raise InputError("reproduce makes files and nothing else, so it needs a folder for `out`")
    deadline = Deadline.after(wall_time)
    catalogue = Catalogue(quick)
    needs = _needs_of(catalogue, figures)
    runs = in_order(run for wanted in needs.values() for run in wanted)
    with (
        solving(comm, (needs, out)) as private,
        claim(private, None if out is None else Path(out), resume, marker=PLAN) as folder,
    ):
        on_root(private, lambda: _prepare(folder, quick))
        reporter = Reporter(MPI.COMM_SELF, folder / "reproduce.log", quiet)
        failures = RunScheduler(runs, folder / RUNS, private, deadline, reporter).work()
        done = on_root(private, lambda: [run for run in runs if run.is_done(folder / RUNS)])

        advice = with_advice("", folder, *_arguments_to_resume(list(needs), catalogue))
        status, message = _outcome(runs, done, failures, advice)
        if status == "interrupted":
            ready = []  # A job that has been told to stop has no time to draw.
        else:
            ready = [name for name, needed in needs.items() if set(needed) <= set(done)]
        claims = _present(ready, catalogue, folder, private)

        def conclude() -> PaperSummary:
            """Report the warnings, and write the summary. Only rank 0 calls this."""
            summary = PaperSummary(
                status=status,
                message=message,
                warnings=_warnings(done, folder, quick),
                ranks=private.size,
                folder=str(folder),
                quick=quick,
                figures=ready,
                runs=len(done),
                claims=claims,
            )
            reporter.warn(*summary.warnings)
            write_whole(folder / SUMMARY, summary.to_json())
            return summary

        summary = on_root(private, conclude)
        attach_result(Store(folder.resolve()), summary)
        if status == "done":
            return summary
        error = Interrupted(message) if status == "interrupted" else SolverError(message)
        error.summary = summary
        raise error


def _needs_of(catalogue: Catalogue, figures: Iterable[str]) -> dict[str, list[Run]]:
    """Return the runs that each named figure needs. If none is named, all figures count."""
    needs = catalogue.needs()
    names = [figures] if isinstance(figures, str) else list(figures)
    for name in names:
        if name not in needs:
            raise InputError(f"unknown figure {name!r}. Known: {min(needs)} to {max(needs)}")
    return {name: runs for name, runs in needs.items() if name in names or not names}


def _arguments_to_resume(figures: list[str], catalogue: Catalogue) -> list[str]:
    """Return the arguments that a later command must repeat to go on with this job."""
    arguments = []
    if len(figures) < len(catalogue.needs()):
        arguments += figures
    if catalogue.quick:
        arguments.append("--quick")
    return arguments


def _prepare(folder: Path, quick: bool) -> None:
    """Record which version the folder holds, and refuse to mix the quick one with the full one."""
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
    """Return the job's status and its message, which ends with `advice` if runs are left."""
    # A run is lost if it failed, or if it starts from a lost one. Starts come first in `runs`.
    lost = set(failures)
    for run in runs:
        if run.start is not None and run.start.name in lost and run not in done:
            lost.add(run.name)
    left = len(runs) - len(done) - len(lost)
    if left:
        return "interrupted", f"stopped with {left} of {len(runs)} runs left{advice}"
    if failures:
        causes = "; ".join(f"{name}: {why}" for name, why in sorted(failures.items()))
        return "failed", f"{len(lost)} of {len(runs)} runs have no result. {causes}"
    return "done", ""


def _present(
    names: list[str], catalogue: Catalogue, folder: Path, comm: MPI.Comm
) -> list[dict[str, Any]]:
    """Share the drawing of the figures among the ranks, and write and return all their claims."""
    if not names:
        return []
    from phoretic_fem.paper import figures  # Matplotlib is slow to load

    own_claims = {}
    with in_the_end(comm):
        for name in names[comm.rank :: comm.size]:
            own_claims[name] = figures.present(name, catalogue, folder / RUNS, folder)
    claims_by_figure = {}
    for of_one_rank in comm.allgather(own_claims):
        claims_by_figure.update(of_one_rank)
    claims = [row for name in names for row in claims_by_figure[name]]
    on_root(comm, lambda: figures.write_claims(folder / CLAIMS, claims))
    return claims


def _warnings(done: list[Run], folder: Path, quick: bool) -> list[str]:
    """Return each run's warnings under its name. For the quick version, only count those runs."""
    by_run = {run.name: read_solved(folder / RUNS / run.name / SUMMARY).warnings for run in done}
    warned = sorted(name for name, warnings in by_run.items() if warnings)
    if quick and warned:
        count = len(warned)
        return [f"{count} of the coarse runs of --quick have warnings, in their own summaries"]
    return [f"{name}: {warning}" for name in warned for warning in by_run[name]]
