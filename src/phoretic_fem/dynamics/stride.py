"""What a march knows of the system at one time, and remembers from step to step."""

from dataclasses import dataclass, replace

from phoretic_fem.dynamics.history import History
from phoretic_fem.dynamics.seeds import Seed
from phoretic_fem.parallel import Array

# Times within this share of a step are the same time.
SLACK = 1e-7


@dataclass(frozen=True)
class Moment:
    """The system at one time. `position` is the integral of `speed`."""

    time: float
    state: Array
    speed: float
    position: float


@dataclass(frozen=True)
class Stride:
    """A step, with all that a march remembers in order to take the next.

    Attributes:
        before: The moment at the step's start.
        after: The moment at its end.
        states: The last three states since the drive jumped.
        weighted: The θ-weighted states that predict the next. It is empty before a damped step.
        size: The size of the next step.
        origin: The time since which all steps were of that size. Times are counted from it, so
            that no rounding adds up.
        count: The number of steps since then.
        seeds: The disturbances of the start that are still faint.
        held: The number of the feedback's jump on which the system rests, if it does.
    """

    before: Moment
    after: Moment
    states: History
    weighted: History
    size: float
    origin: float
    count: int
    seeds: tuple[Seed, ...] = ()
    held: int | None = None

    def then(self, after: Moment, states: History, weighted: History) -> "Stride":
        """Return the stride after one more step."""
        return Stride(
            self.after,
            after,
            states,
            weighted,
            self.size,
            self.origin,
            self.count + 1,
            self.seeds,
            self.held,
        )

    def resized(self, size: float) -> "Stride":
        """Return this stride with another size for the steps to come."""
        return replace(self, size=size, origin=self.after.time, count=0)

    def with_damped_restart(self) -> "Stride":
        """Return this stride without its predictor, so that the next step is like a first one."""
        return replace(self, weighted=History())

    def next_step(self, stop: float) -> tuple[float, float]:
        """Return the next step's size and final time, shortened so as to end exactly on `stop`."""
        time = self.origin + (self.count + 1) * self.size
        if time < stop - SLACK * self.size:
            return self.size, time
        if time <= stop + SLACK * self.size:
            return self.size, stop
        # The size is rounded, so that equal remainders share a factorisation.
        return float(f"{stop - self.after.time:.10g}"), stop
