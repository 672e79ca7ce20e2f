"""The job `run`: claim the folder, set up, march, and end in good order."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from phoretic_fem.case.force import Force
from phoretic_fem.errors import InputError, Interrupted, PhoreticError, SolverError, describe
from phoretic_fem.jobs.job import Job, remove
from phoretic_fem.jobs.loop import Loop
from phoretic_fem.observers import checkpoint, resuming
from phoretic_fem.observers.checkpoint import Checkpoint
from phoretic_fem.observers.clock import Clock
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.observers.recorders import Callback
from phoretic_fem.parallel import all_or_abort, on_root
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.folder import CASE, ENDINGS, LOG, claim, how_to_resume
from phoretic_fem.results.storage import write_whole
from phoretic_fem.results.summary import Summary


def run(job: Job, out: Path | None, callbacks: Sequence[Callback] = ()) -> Summary:
    case, comm = job.case, job.comm
    # What can be refused without a folder leaves none behind.
    Force(case)
    if not job.resume:
        on_root(comm, lambda: resuming.source_file(case))
    with claim(comm, out, job.resume, marker=CASE) as folder, ExitStack() as solvers:
        reporter = Reporter(comm, folder / LOG, job.quiet)
        origin = on_root(comm, lambda: resuming.find_origin(folder, case))
        system = solvers.enter_context(job.set_up(folder, reporter, marching=True))
        if isinstance(origin, Checkpoint):
            resuming.check_mesh(folder, case, system.domain.is_mesh_of(origin.fields))
        with all_or_abort(comm):
            on_root(comm, lambda: _prepare(job, folder, reporter, origin))
            return _march(job, Loop(system, folder, reporter, callbacks, origin), reporter)


def _prepare(
    job: Job, folder: Path, reporter: Reporter, origin: Checkpoint | CellFields | None
) -> None:
    if isinstance(origin, Checkpoint):
        if origin.source.name != checkpoint.NEWEST:
            reporter.warn(
                f"{checkpoint.NEWEST} is damaged or missing, so the run goes on from "
                f"{origin.source.name}, at t = {origin.time:g}"
            )
            checkpoint.set_aside_newest(folder)
        reporter.say(f"resuming at t = {origin.time:g}")
    # From here on the run is unfinished, and must not look otherwise if the job is killed.
    write_whole(folder / CASE, job.case.to_toml())
    remove(folder, ENDINGS)


def _march(job: Job, loop: Loop, reporter: Reporter) -> Summary:
    clock = Clock(job.comm, job.deadline, job.case.output.checkpoint_seconds)
    error: PhoreticError
    try:
        with all_or_abort(job.comm):
            status = loop.run(clock)
    except InputError:
        raise  # the folder takes no more, and its last checkpoint stands
    except (Exception, SystemExit) as failure:
        message = f"the run failed after t = {loop.time:g}: {describe(failure)}"
        summary = loop.finish("failed", message)
        reporter.say(message, shown=False)
        if not isinstance(failure, SolverError):
            raise
        error = SolverError(f"{message}. What it had is in {summary.folder}")
    else:
        if status != "interrupted":
            summary = loop.finish(status, "")
            reporter.say(
                f"{status} at t = {summary.time:g} with U = {summary.speed:.7f}, "
                f"after {summary.steps:,} steps in {summary.stepping_seconds:.1f} s"
            )
            return summary
        message = f"stopped by {clock.stop_reason} at t = {loop.time:g}"
        summary = loop.finish(status, message)
        reporter.say(message, shown=False)
        error = Interrupted(f"{message}; {how_to_resume(summary.folder)}")
    error.summary = summary
    raise error
