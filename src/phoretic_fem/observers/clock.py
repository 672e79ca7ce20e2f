"""Wall time and signals, turned into decisions that every rank takes at the same step."""

import math
import signal
import time
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from phoretic_fem import signals
from phoretic_fem.errors import InputError

# The time that is kept for writing and exiting, in seconds and as a share of the wall time.
_LEAST_RESERVE = 1
_MOST_RESERVE = 60
_RESERVED_SHARE = 0.02


@dataclass(frozen=True)
class Deadline:
    """When to stop stepping, so that there is still time to write everything and exit."""

    at: float = math.inf  # on the monotonic clock

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        """Return the deadline of a job that has so much wall time from now, or has no limit."""
        if seconds is None:
            return cls()
        if math.isnan(seconds):
            raise InputError("wall_time must be a number of seconds")
        reserve = min(_LEAST_RESERVE + _RESERVED_SHARE * seconds, _MOST_RESERVE)
        return cls(time.monotonic() + seconds - reserve)


class Clock:
    """Says when to write a checkpoint or to stop, by rank 0's time and by any rank's signals."""

    def __init__(self, comm: MPI.Comm, deadline: Deadline, checkpoint_seconds: float) -> None:
        self._comm = comm
        self._deadline = deadline
        self._interval = checkpoint_seconds
        self._last_reading = self._last_checkpoint = time.monotonic()
        self._longest_pause = 0.0
        self.checkpoint_due = False
        self.stop_reason = ""

    def read(self) -> None:
        """Update `checkpoint_due` and `stop_reason`. All ranks call it after each step."""
        now = time.monotonic()
        self._longest_pause = max(self._longest_pause, now - self._last_reading)
        self._last_reading = now
        is_late = is_due = False
        if self._comm.rank == 0:
            # Leave room for one more step and for the last checkpoint.
            is_late = now + 2 * self._longest_pause >= self._deadline.at
            is_due = now - self._last_checkpoint >= self._interval
        flags = np.array([signals.received(), is_late, is_due], dtype=int)
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, flags, op=MPI.MAX)
        number, is_late, self.checkpoint_due = flags.tolist()
        if number:
            self.stop_reason = signal.Signals(number).name
        elif is_late:
            self.stop_reason = "the wall-time limit"

    def checkpoint_written(self) -> None:
        self._last_checkpoint = time.monotonic()
