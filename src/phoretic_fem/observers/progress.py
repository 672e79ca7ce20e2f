"""The voice of a job: a bar on a terminal, and occasional plain lines everywhere else."""

import datetime
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

if TYPE_CHECKING:
    from rich.progress import Progress


class Reporter:
    """Only rank 0 speaks. The log gets every line, and stderr gets them unless `quiet`."""

    def __init__(self, comm: MPI.Comm, log: Path | None, quiet: bool) -> None:
        self._speaks = comm.rank == 0
        self._log = log
        self._quiet = quiet
        self._bar: Progress | None = None
        self.warnings: list[str] = []

    def say(self, text: str, shown: bool = True) -> None:
        if not self._speaks:
            return
        # A full disk or a closed pipe is no reason to lose the run.
        if self._log is not None:
            with suppress(OSError), self._log.open("a", encoding="utf-8", errors="replace") as log:
                log.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}\n")
        if shown and not self._quiet:
            self._show(text)

    def warn(self, *warnings: str) -> None:
        """Each warning goes into the summary once, and reaches stderr even when quiet."""
        for text in warnings:
            if text in self.warnings:
                continue
            self.warnings.append(text)
            self.say(f"warning: {text}", shown=False)
            if self._speaks:
                self._show(f"warning: {text}")

    @contextmanager
    def tracking(self, start: float, end: float) -> Iterator[None]:
        """Within this block, `advance` reports the way from start to end."""
        self._start, self._end = start, end
        self._began = time.monotonic()
        self._next_line, self._next_frame = self._began + 5, self._began
        if not self._speaks or self._quiet or not sys.stderr.isatty():
            yield
            return
        from rich import console, progress  # slow to load

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
            console=console.Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._task = self._bar.add_task("", total=end - start)
        try:
            with self._bar:
                yield
        finally:
            self._bar = None

    def advance(self, reached: float, state: str) -> None:
        now, done = time.monotonic(), reached - self._start
        if self._bar is not None and now >= self._next_frame:
            self._next_frame = now + 0.2
            self._bar.update(self._task, completed=done, description=state, refresh=True)
        if now >= self._next_line and done > 0:
            elapsed = now - self._began
            self._next_line = now + min(max(10, elapsed / 5), 600)
            left = datetime.timedelta(
                seconds=round(min(elapsed * (self._end - reached) / done, 1e9))
            )
            share = done / (self._end - self._start)
            self.say(f"{state}  {share:.0%}, {left} left", shown=self._bar is None)

    def _show(self, text: str) -> None:
        with suppress(OSError):
            if self._bar is not None:
                self._bar.console.out(text, highlight=False)
            else:
                print(text, file=sys.stderr, flush=True)
