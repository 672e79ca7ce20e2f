"""The evenly spaced times at which an observer records a march."""

import math
from collections.abc import Iterator
from decimal import Decimal

from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.stride import Moment


class Cadence:
    """The multiples of an interval from 0, of which `count` have been dealt with."""

    def __init__(self, interval: float, count: int) -> None:
        self._interval = Decimal(repr(interval))  # so that three times 0.1 is 0.3
        self.count = count

    def time(self, index: int) -> float:
        return float(index * self._interval)

    def due(self, march: March) -> Iterator[Moment]:
        """Yield the moments that a march has reached. Each counts once the caller is through."""
        while march.has_reached(self.time(self.count)):
            yield march.at(self.time(self.count))
            self.count += 1

    def final_count(self, march: March) -> int:
        """Return how many moments stay as they are if the run goes on.

        One at the run's end does not, if the drive jumps there.
        """
        is_at_end = march.finished and math.isclose(self.time(self.count - 1), march.time)
        return self.count - 1 if is_at_end and march.is_at_switch else self.count
