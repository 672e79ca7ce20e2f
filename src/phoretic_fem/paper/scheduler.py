"""The scheduler that hands whole runs to single ranks as they come free."""

import io
import math
import shutil
import time
from contextlib import redirect_stderr, suppress
from pathlib import Path

from mpi4py import MPI

from phoretic_fem import signals
from phoretic_fem.errors import InputError, Interrupted, describe
from phoretic_fem.observers.clock import Deadline
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.paper.run import Run
from phoretic_fem.parallel import in_the_end, on_root
from phoretic_fem.results.storage import writing

# The ranks leave their marks for each other in this folder.
_MARKS_FOLDER = ".claims"
# A run of these kinds keeps nothing when it is stopped.
_KINDS_WITHOUT_CHECKPOINT = ("newton", "picard", "stability")
_POLL_SECONDS = 0.1


class RunScheduler:
    """Shares runs among the ranks, and begins each once the run that it starts from has ended.

    Ranks talk through empty folders, as in a sweep: making one succeeds for just one rank, and
    needs no rank to stand by. Such a mark says that a run is taken, that it has ended, or that
    all should stop.

    Args:
        runs: The runs, in the order in which to take them.
        root: The folder that holds a folder for each run.
        comm: The ranks that share the work.
        deadline: When to stop.
        reporter: This rank's own reporter, which gets a line for each run.
    """

    def __init__(
        self, runs: list[Run], root: Path, comm: MPI.Comm, deadline: Deadline, reporter: Reporter
    ) -> None:
        self._runs = runs
        self._root = root
        self._marks = root / _MARKS_FOLDER
        self._comm = comm
        self._deadline = deadline
        self._reporter = reporter
        self._unfinished: list[Run] = []
        self._failures: dict[str, str] = {}

    def work(self) -> dict[str, str]:
        """Solve runs until all have ended or it is time to stop. Every rank must call this.

        Returns:
            The message of each run that failed on any rank, by the run's name.
        """
        comm = self._comm
        self._unfinished = on_root(comm, self._prepare)
        with in_the_end(comm):
            try:
                self._take_runs()
            except Exception:
                # The other ranks may be waiting for a run that this one will never end.
                with suppress(InputError):
                    self._mark("stop")
                raise
        on_root(comm, self._clear_marks)

        failures: dict[str, str] = {}
        for of_one_rank in comm.allgather(self._failures):
            failures |= of_one_rank
        return failures

    def _prepare(self) -> list[Run]:
        """Clear the marks of any earlier job, and return the runs that are not yet done."""
        with writing(self._root):
            self._clear_marks()
            self._marks.mkdir(parents=True)
        return [run for run in self._runs if not run.is_done(self._root)]

    def _take_runs(self) -> None:
        """Take the first run that is ready and that no other rank has, again and again."""
        waiting = list(self._unfinished)
        is_first = True
        while waiting and not self._is_marked("stop"):
            # Every job begins a run, so that one which is requeued again and again still ends.
            is_late = not is_first and time.monotonic() > self._deadline.at
            if signals.received() or is_late:
                self._mark("stop")
                return
            run = next(filter(self._is_ready, waiting), None)
            if run is None:
                time.sleep(_POLL_SECONDS)
                continue
            waiting.remove(run)
            if not self._mark(f"{run.name}.taken"):
                continue
            # A run whose start has failed is skipped.
            if run.start is None or run.start.is_done(self._root):
                self._solve(run, may_overrun=is_first and run.kind in _KINDS_WITHOUT_CHECKPOINT)
                is_first = False
            self._mark(f"{run.name}.ended")

    def _is_ready(self, run: Run) -> bool:
        """Tell whether a run has no other run left to wait for."""
        start = run.start
        if start is None or start not in self._unfinished:
            return True
        return self._is_marked(f"{start.name}.ended")

    def _solve(self, run: Run, may_overrun: bool) -> None:
        """Solve one run, by the deadline unless it `may_overrun`, and report how it ended."""
        began = time.monotonic()
        wall_time = None
        if not may_overrun and not math.isinf(self._deadline.at):
            wall_time = self._deadline.at - began
        try:
            # A run's warnings do not name it. They come back in the summary, where they do.
            with redirect_stderr(io.StringIO()):
                summary = run.solve(self._root, wall_time)
            outcome = f"U = {summary.speed:.7f}"
        except Interrupted:
            self._mark("stop")
            return
        except InputError:
            raise
        except Exception as error:
            outcome = describe(error)
            self._failures[run.name] = outcome

        ended = len(list(self._marks.glob("*.ended"))) + 1
        seconds = time.monotonic() - began
        progress = f"{ended} of {len(self._unfinished)}, {seconds:.0f} s"
        self._reporter.say(f"{run.name} ({progress}): {outcome}")

    def _mark(self, name: str) -> bool:
        """Leave a mark for all ranks, and tell whether this rank was the first to leave it."""
        with writing(self._root), suppress(FileExistsError):
            (self._marks / name).mkdir()
            return True
        return False

    def _is_marked(self, name: str) -> bool:
        return (self._marks / name).exists()

    def _clear_marks(self) -> None:
        shutil.rmtree(self._marks, ignore_errors=True)
