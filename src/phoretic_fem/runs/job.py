"""One job on one run's folder: claim it, set up, march, and end in good order."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from phoretic_fem import signals
from phoretic_fem.case import Case
from phoretic_fem.case.force import Force
from phoretic_fem.errors import InputError, Interrupted, PhoreticError, SolverError, describe
from phoretic_fem.forms.transport import Term
from phoretic_fem.geometry.cellwise import CellFields
from phoretic_fem.parallel import all_or_abort, largest, on_root
from phoretic_fem.runs import checkpoint, resuming
from phoretic_fem.runs.checkpoint import Checkpoint
from phoretic_fem.runs.clock import Clock, Deadline
from phoretic_fem.runs.folder import CASE, ENDINGS, LOG, claim
from phoretic_fem.runs.loop import Loop
from phoretic_fem.runs.observers import Callback
from phoretic_fem.runs.progress import Reporter
from phoretic_fem.runs.storage import write_whole, writing
from phoretic_fem.runs.summary import Summary
from phoretic_fem.solvers.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to run and how. A failure or an interruption raises, with the summary attached."""

    case: Case
    comm: MPI.Comm
    terms: Sequence[Term]
    callbacks: Sequence[Callback]
    resume: bool
    deadline: Deadline
    quiet: bool

    def run(self, out: Path | None) -> Summary:
        case, comm = self.case, self.comm
        # What can be refused without a folder leaves none behind.
        Force(case)
        if not self.resume:
            on_root(comm, lambda: resuming.source_file(case))
        with claim(comm, out, self.resume, marker=CASE) as folder, ExitStack() as solvers:
            reporter = Reporter(comm, folder / LOG, self.quiet)
            origin = on_root(comm, lambda: resuming.find_origin(folder, case))
            problem = solvers.enter_context(self._set_up(folder, reporter))
            with all_or_abort(comm):
                on_root(comm, lambda: self._prepare(folder, reporter, origin))
                loop = Loop(problem, folder, reporter, self.callbacks, origin)
                return self._march(loop, reporter)

    def _set_up(self, folder: Path, reporter: Reporter) -> Problem:
        """Mesh, compile and factorise. If that fails, a folder that was empty is so again."""
        case, comm = self.case, self.comm
        fresh = on_root(comm, lambda: not (folder / CASE).exists())
        if fresh:
            on_root(comm, lambda: write_whole(folder / CASE, case.to_toml()))
        reporter.say(
            f"Pe = {case.physics.peclet:g}, {case.mesh.nodes:,} nodes, "
            f"{case.solver.path} path, {comm.size} rank{'s' * (comm.size > 1)}, into {folder}"
        )
        try:
            with all_or_abort(comm):
                return Problem(case, comm, self.terms)
        except Exception:
            # Ctrl-C reaches the compiler too.
            if largest(comm, [signals.received()])[0]:
                raise Interrupted("stopped during set-up; go on with --resume") from None
            if fresh:
                on_root(comm, lambda: _remove(folder, [LOG, CASE]))
            raise

    def _prepare(
        self, folder: Path, reporter: Reporter, origin: Checkpoint | CellFields | None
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
        write_whole(folder / CASE, self.case.to_toml())
        _remove(folder, ENDINGS)

    def _march(self, loop: Loop, reporter: Reporter) -> Summary:
        clock = Clock(self.comm, self.deadline, self.case.output.checkpoint_seconds)
        error: PhoreticError
        try:
            with all_or_abort(self.comm):
                status = loop.run(clock)
        except InputError:
            raise  # the folder takes no more, and its last checkpoint stands
        except Exception as failure:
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
            error = Interrupted(f"{message}; go on with --resume --out {summary.folder}")
        error.summary = summary
        raise error


def _remove(folder: Path, names: Sequence[str]) -> None:
    with writing(folder):
        for name in names:
            (folder / name).unlink(missing_ok=True)
