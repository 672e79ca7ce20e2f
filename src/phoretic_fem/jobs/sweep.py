"""The job `sweep`: many cases side by side, on groups of ranks."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from phoretic_fem import signals
from phoretic_fem.case.plan import Plan
from phoretic_fem.errors import InputError, Interrupted, SolverError, describe
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.ledger import FolderLedger, Ledger
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import in_the_end, largest, on_root
from phoretic_fem.results.folder import PLAN, SWEEP
from phoretic_fem.results.phrases import speed_text
from phoretic_fem.results.summary import Solved, SweepSummary
from phoretic_fem.results.tables import as_text


def sweep(
    job: Job, plan: Plan, group_size: int | None, solve: Callable[[Job], Solved]
) -> SweepSummary:
    """Work through a plan. `solve` runs or resumes one case, on one group's communicator."""
    comm = job.comm
    if group_size is not None and not 1 <= group_size <= comm.size:
        raise InputError(f"--ranks-per-case must be from 1 to the job's {comm.size} ranks")
    groups = comm.size // group_size if group_size else min(comm.size, len(plan.chains))
    mine = comm.rank * groups // comm.size
    # A start that is missing fails the cases that need it.
    startless = replace(job, case=job.case.replace({"initial.from": None}))
    with startless.output(marker=PLAN) as output:
        folder = output.folder
        ledger = FolderLedger(plan, folder) if folder else Ledger(plan, mine, groups)
        on_root(comm, ledger.prepare)
        with in_the_end(comm), ExitStack() as cleanup:
            group = comm.Split(mine)
            cleanup.callback(group.Free)
            reporter = Reporter(group, folder and folder / "sweep.log", job.quiet)
            _work(replace(job, comm=group, quiet=True), plan, ledger, reporter, solve)
        rows = ledger.close(comm)
        output.keep_text(SWEEP, as_text(rows))
        summary = output.conclude(SweepSummary.of(folder, rows, comm.size), job.case)
    if summary.status == "done":
        return summary
    kind = Interrupted if summary.status == "interrupted" else SolverError
    error = kind(summary.message)
    error.summary = summary
    raise error


def _work(
    job: Job, plan: Plan, ledger: Ledger, reporter: Reporter, solve: Callable[[Job], Solved]
) -> None:
    """Do each chain that this group can claim, until all are done or the job has to stop."""
    group = job.comm
    has_worked = False  # every job does some work, so that one which is requeued still ends
    for number, chain in enumerate(plan.chains):
        if not on_root(group, partial(ledger.claim, number)):
            continue
        previous = None
        for point in chain:
            summary = on_root(group, partial(ledger.finished, point))
            if summary is None:
                is_late = has_worked and time.monotonic() > job.deadline.at
                if largest(group, [signals.received(), is_late])[0]:
                    return
                has_worked = True
                failure = None
                try:
                    summary = solve(ledger.job_for(job, point, previous))
                except Interrupted:
                    return
                except Exception as error:
                    failure = describe(error)
                on_root(group, partial(ledger.record, point, summary, failure))
                outcome = speed_text(summary) if summary else failure
                reporter.say(f"{point.name} ({point.number} of {len(plan.points)}): {outcome}")
            if summary is not None:
                previous = (point, summary)
