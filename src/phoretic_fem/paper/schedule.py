"""Runs handed out to single ranks as they come free, each once its start is there."""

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

_CLAIMS = ".claims"
_STEADY = ("newton", "picard", "stability")
_POLL_SECONDS = 0.1


class Schedule:
    """`runs` are in the order in which to take them, and `reporter` is this rank's own.

    Ranks talk through empty folders, as in a sweep: making one succeeds for just one rank, and
    needs no rank to stand by.
    """

    def __init__(
        self, runs: list[Run], root: Path, comm: MPI.Comm, deadline: Deadline, reporter: Reporter
    ) -> None:
        self._runs, self._root, self._comm = runs, root, comm
        self._deadline, self._reporter = deadline, reporter
        self._failures: dict[str, str] = {}

    def work(self) -> dict[str, str]:
        """Until all is done or it is time to stop. Returns the message of each run that failed."""
        comm = self._comm
        self._left = on_root(comm, self._prepare)
        with in_the_end(comm):
            try:
                self._take_turns()
            except Exception:
                with suppress(InputError):
                    self._mark("stop")
                raise
        on_root(comm, lambda: shutil.rmtree(self._root / _CLAIMS, ignore_errors=True))
        return {name: why for part in comm.allgather(self._failures) for name, why in part.items()}

    def _prepare(self) -> list[Run]:
        with writing(self._root):
            shutil.rmtree(self._root / _CLAIMS, ignore_errors=True)
            (self._root / _CLAIMS).mkdir(parents=True)
        return [run for run in self._runs if not run.is_done(self._root)]

    def _take_turns(self) -> None:
        waiting, worked = list(self._left), False
        while waiting and not self._is_marked("stop"):
            # Every job begins a run, so that one which is requeued again and again still ends.
            if signals.received() or (worked and time.monotonic() > self._deadline.at):
                self._mark("stop")
                return
            run = next((run for run in waiting if self._may_start(run)), None)
            if run is None:
                time.sleep(_POLL_SECONDS)
                continue
            waiting.remove(run)
            if self._mark(f"{run.name}.taken"):
                if run.start is None or run.start.is_done(self._root):
                    self._solve(run, must_end=not worked and run.kind in _STEADY)
                    worked = True
                self._mark(f"{run.name}.ended")

    def _may_start(self, run: Run) -> bool:
        start = run.start
        return start is None or start not in self._left or self._is_marked(f"{start.name}.ended")

    def _solve(self, run: Run, must_end: bool) -> None:
        """A steady solve keeps nothing when it is stopped, so a job's first one may overrun."""
        began = time.monotonic()
        seconds = None if must_end or math.isinf(self._deadline.at) else self._deadline.at - began
        try:
            # A run's warnings do not name it. They come back in the summary, where they do.
            with redirect_stderr(io.StringIO()):
                outcome = f"U = {run.solve(self._root, seconds).speed:.7f}"
        except Interrupted:
            self._mark("stop")
            return
        except InputError:
            raise
        except Exception as error:
            outcome = self._failures[run.name] = describe(error)
        count = len(list((self._root / _CLAIMS).glob("*.ended"))) + 1
        took = time.monotonic() - began
        self._reporter.say(f"{run.name} ({count} of {len(self._left)}, {took:.0f} s): {outcome}")

    def _mark(self, name: str) -> bool:
        """Whether this rank was the first to do so."""
        with writing(self._root), suppress(FileExistsError):
            (self._root / _CLAIMS / name).mkdir()
            return True
        return False

    def _is_marked(self, name: str) -> bool:
        return (self._root / _CLAIMS / name).exists()
