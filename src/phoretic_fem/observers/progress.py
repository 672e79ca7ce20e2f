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

# A job that has been silent for so many seconds, or for a fifth of its time, says that it is alive.
_SILENCE_SECONDS = 5.0
_LONGEST_SILENCE = 600.0
# The seconds between two frames of the bar, and the least between two lines of progress.
_FRAME_SECONDS = 0.2
_LINE_SECONDS = 10.0
_LONGEST_ESTIMATE = 1e9  # seconds, which a `timedelta` can still hold


class Reporter:
    """Speaks on rank 0. The log gets every line, and stderr gets them unless `quiet`.

    Attributes:
        speaks: Whether this rank shows or logs anything.
        warnings: All warnings so far, on every rank.
    """

    def __init__(self, comm: MPI.Comm, log: Path | None, quiet: bool) -> None:
        self.speaks = comm.rank == 0
        self._log = log
        self._quiet = quiet
        self._bar: Progress | None = None
        self.warnings: list[str] = []
        self._made = self._last_shown = time.monotonic()

    def say(self, text: str, shown: bool = True) -> None:
        """Write a line to the log, and if it is to be `shown`, to stderr."""
        if not self.speaks:
            return
        # A full disk or a closed pipe is no reason to lose the run.
        if self._log is not None:
            with suppress(OSError), self._log.open("a", encoding="utf-8", errors="replace") as log:
                log.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}\n")
        if shown and not self._quiet:
            self._show(text)

    def heartbeat(self, what: str) -> None:
        """Say what is being done, if nothing has been said for a while. It may be called often."""
        now = time.monotonic()
        elapsed = now - self._made
        if now > self._last_shown + _pause(_SILENCE_SECONDS, elapsed):
            self._last_shown = now
            self.say(f"still {what}, after {elapsed:.0f} s")

    def warn(self, *warnings: str) -> None:
        """Keep each new warning for the summary, and show it even when quiet."""
        for text in warnings:
            if text in self.warnings:
                continue
            self.warnings.append(text)
            self.say(f"warning: {text}", shown=False)
            if self.speaks:
                self._show(f"warning: {text}")

    @contextmanager
    def tracking(self, start: float, end: float) -> Iterator[None]:
        """Within this block, `advance` reports the way from start to end."""
        self._start = start
        self._end = end
        self._began = self._next_frame = time.monotonic()
        self._next_line = self._began + _SILENCE_SECONDS
        if not self.speaks or self._quiet or not sys.stderr.isatty():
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
        """Move the bar to the time `reached`, and now and then say the `state` in a line."""
        now = time.monotonic()
        done = reached - self._start
        if self._bar is not None and now >= self._next_frame:
            self._next_frame = now + _FRAME_SECONDS
            self._bar.update(self._task, completed=done, description=state, refresh=True)
        if now >= self._next_line and done > 0:
            elapsed = now - self._began
            self._next_line = now + _pause(_LINE_SECONDS, elapsed)
            seconds_left = min(elapsed * (self._end - reached) / done, _LONGEST_ESTIMATE)
            left = datetime.timedelta(seconds=round(seconds_left))
            share = done / (self._end - self._start)
            self.say(f"{state}  {share:.0%}, {left} left", shown=self._bar is None)

    def _show(self, text: str) -> None:
        self._last_shown = time.monotonic()
        with suppress(OSError):
            if self._bar is not None:
                self._bar.console.out(text, highlight=False)
            else:
                print(text, file=sys.stderr, flush=True)


def _pause(least: float, elapsed: float) -> float:
    """Return the seconds until the next line. They grow with the time that a job has taken."""
    return min(max(least, elapsed / 5), _LONGEST_SILENCE)
