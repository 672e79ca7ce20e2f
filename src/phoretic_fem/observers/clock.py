"""Wall time and signals, turned into decisions that every rank takes at the same step."""

import math
import signal
import time
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from phoretic_fem import signals
from phoretic_fem.errors import InputError


@dataclass(frozen=True)
class Deadline:
    """When to stop stepping, so that there is still time to write everything and exit."""

    at: float = math.inf  # on the monotonic clock

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        if seconds is None:
            return cls()
        if math.isnan(seconds):
            raise InputError("wall_time must be a number of seconds")
        return cls(time.monotonic() + seconds - min(1 + 0.02 * seconds, 60))


class Clock:
    """Rank 0's time counts, and a signal to any rank."""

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
        flags = np.array([signals.received(), 0, 0])
        if self._comm.rank == 0:
            # Leave room for one more step and for the last checkpoint.
            flags[1] = now + 2 * self._longest_pause >= self._deadline.at
            flags[2] = now - self._last_checkpoint >= self._interval
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, flags, op=MPI.MAX)
        number, late, self.checkpoint_due = flags.tolist()
        if number or late:
            self.stop_reason = signal.Signals(number).name if number else "the wall-time limit"

    def checkpoint_written(self) -> None:
        self._last_checkpoint = time.monotonic()
