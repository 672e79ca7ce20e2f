"""The states of a system over one period, on steps that are fixed shares of that period."""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from phoretic_fem.dynamics.history import History
from phoretic_fem.dynamics.step import ImplicitSolve, Interval
from phoretic_fem.parallel import Array

# The velocity is a central difference over this share of the last step.
_DIFFERENCE_SHARE = 1e-3
# So many steps have the four states that a cubic goes through.
_CUBIC_STEPS = 3


class GridStep(NamedTuple):
    """A step whose times are shares of the period.

    The drive is smooth over the `span`. A step that `is_damped` kills the stiffest modes.
    """

    start: float
    size: float
    span: Interval
    is_damped: bool


type TimeGrid = Sequence[GridStep]


def halved(grid: TimeGrid) -> TimeGrid:
    """Return the grid that has two steps in place of each of these."""
    finer = []
    for step in grid:
        half = step.size / 2
        finer.append(step._replace(size=half))
        finer.append(step._replace(start=step.start + half, size=half))
    return finer


@dataclass(frozen=True)
class Trajectory:
    """The motion from one state over one period, which need not end where it began.

    Attributes:
        period: The time that it covers.
        grid: Its steps.
        states: The states between the steps, from the first to the last.
        restore_parameters: Gives the system the parameters that it had on this trajectory.
        solves: The implicit problems of each step, which the tangent equations need.
    """

    period: float
    grid: TimeGrid
    states: list[Array]
    restore_parameters: Callable[[], object]
    solves: list[list[ImplicitSolve]] = field(default_factory=list)

    @property
    def times(self) -> list[float]:
        """The time of each of the states."""
        return [self.period * step.start for step in self.grid] + [self.period]

    @property
    def velocity(self) -> Array:
        """The rate of change du/dt at the end."""
        offset = _DIFFERENCE_SHARE * self.period * self.grid[-1].size
        return (self.at(self.period + offset) - self.at(self.period - offset)) / (2 * offset)

    def mean(self) -> Array:
        """Return the mean state over the period, by the trapezoidal rule."""
        mean = 0 * self.states[0]
        for step, before, after in zip(self.grid, self.states, self.states[1:], strict=False):
            mean += step.size / 2 * (before + after)
        return mean

    def at(self, time: float) -> Array:
        """Return the state at a time, from a cubic that reaches across no jump of the drive."""
        grid = self.grid
        share = time / self.period
        index = max(bisect.bisect(grid, share, key=lambda step: step.start) - 1, 0)
        around = range(max(index - _CUBIC_STEPS + 1, 0), min(index + _CUBIC_STEPS, len(grid)))
        smooth = [k for k in around if grid[k].span == grid[index].span]
        nearest = sorted(smooth, key=lambda k: abs(k - index))[:_CUBIC_STEPS]
        first = min(nearest)
        last = max(nearest)
        times = [step.start for step in grid[first : last + 1]]
        times.append(grid[last].start + grid[last].size)
        return History(tuple(times), tuple(self.states[first : last + 2])).at(share)
