"""The map from a state to the state one period later, on steps that are fixed shares of it.

A march that chose its own steps would be no smooth function of its start.
"""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from phoretic_fem.dynamics.history import History
from phoretic_fem.dynamics.march import Drive, March
from phoretic_fem.dynamics.step import Scale, Scheme, Solve
from phoretic_fem.dynamics.system import System
from phoretic_fem.dynamics.tangent import Implicit, Nudge, stepped, tangent
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array, largest

# The nudge has to stand out from round-off, which a flow may amplify to 1e-8 in a period.
_ERROR, _NUDGE = 3e-11, Nudge(5e-5, 1e-10)
# At the default tolerance. A faint orbit's own errors would allow steps as long as itself.
_FEWEST_STEPS = 48
_DAMPED_STEPS = 2
# Of a period, which a free march goes on for, to make up for the short steps that it begins with.
_OVERLAP = 1 / 8
_MOST_NUMBERS = 5e7  # steps × entries on one rank. An orbit keeps a few such tables


class Step(NamedTuple):
    """In shares of the period. The drive is smooth over the `span`."""

    start: float
    size: float
    span: tuple[float, float]
    is_damped: bool


type Grid = Sequence[Step]


def halved(grid: Grid) -> Grid:
    return [
        step._replace(start=step.start + k * step.size / 2, size=step.size / 2)
        for step in grid
        for k in (0, 1)
    ]


@dataclass(frozen=True)
class Shot:
    """`states` are those between the steps, from the first to the last."""

    period: float
    grid: Grid
    states: list[Array]
    tuning: Callable[[], object]  # gives the system the parameters that it had
    solves: list[list[Solve]] = field(default_factory=list)

    @property
    def times(self) -> list[float]:
        return [self.period * step.start for step in self.grid] + [self.period]

    @property
    def velocity(self) -> Array:
        """du/dt at the end."""
        nudge = 1e-3 * self.period * self.grid[-1].size
        return (self.at(self.period + nudge) - self.at(self.period - nudge)) / (2 * nudge)

    def mean(self) -> Array:
        pairs = zip(self.grid, self.states, self.states[1:], strict=False)
        return sum((step.size / 2 * (a + b) for step, a, b in pairs), 0 * self.states[0])

    def at(self, time: float) -> Array:
        """From a cubic that reaches across no jump of the drive."""
        grid, share = self.grid, time / self.period
        k = max(bisect.bisect(grid, share, key=lambda step: step.start) - 1, 0)
        near = [j for j in range(len(grid))[max(k - 2, 0) : k + 3] if grid[j].span == grid[k].span]
        near = sorted(sorted(near, key=lambda j: abs(j - k))[:3])
        times = [grid[j].start for j in near] + [grid[near[-1]].start + grid[near[-1]].size]
        return History(tuple(times), tuple(self.states[near[0] : near[-1] + 2])).at(share)


class PeriodMap:
    """`pulse` is called after each step, and may raise. `shots` counts the periods covered."""

    def __init__(self, system: System, scheme: Scheme, pulse: Callable[[], None]) -> None:
        self.system, self._pulse = system, pulse
        self.scheme = replace(scheme, theta=0.5, lagged=False, damped_start=True)
        self.shots = 0
        self.tuning: Callable[[], object] = lambda: None  # that has set the present parameters
        self.adapt(None)

    def adapt(self, drive: Drive | None) -> None:
        """To the system's present parameters. A drive has to repeat with the period."""
        self.drive, self._solver = drive, self.system.step_solver(self.scheme)

    def grid(self, state: Array, period: float) -> Grid:
        """The steps that a march from this state takes."""
        system, scheme, drive = self.system, self.scheme, self.drive
        fewest = _FEWEST_STEPS * (Scheme.tolerance / scheme.tolerance) ** (1 / 3)
        longest = min(scheme.longest_step, 2.0 ** math.floor(math.log2(period / max(fewest, 16))))
        end = period if drive else period * (1 + _OVERLAP)
        march = March(system, replace(scheme, longest_step=longest), state, end, drive)
        stops, sizes, room = [], [], _MOST_NUMBERS / largest(system.comm, [len(state)])[0]
        while not march.finished:
            march.advance()
            self._pulse()
            stops.append(march.time)
            sizes.append(march.solves[0].span / march.solves[0].theta * len(march.solves))
            if len(stops) > room:
                raise SolverError(f"a period of {period:.6g} takes too many steps to keep")
        self.shots += 1
        if not drive:
            sizes = _cyclic(stops, sizes, period)
        return self._laid_out(np.array(sizes) / sum(sizes), period)

    def shoot(self, state: Array, period: float, grid: Grid, guide: Shot | None = None) -> Shot:
        """A `guide` on the same grid makes for better guesses: only the gap to it is foretold."""
        system, shot = self.system, Shot(period, grid, [state], self.tuning)
        size = max(largest(system.comm, state)[0], system.unit)
        scale = Scale(size, math.inf, ceiling=_ERROR * system.unit)

        def implicit(
            step: Step, stage: int, known: Solve | None, old: Array, guess: Array
        ) -> Array:
            if known:
                old, guess = known.old + old, known.state + guess
            span = period * step.size / 2
            time = period * step.start + (stage + 1) * span
            self.drive_to(*(driven := (time, (period * step.span[0], period * step.span[1]))))
            found = self._solver(old, guess, span, scale)
            shot.solves[-1].append(Solve(old, found, time, span, 0.5, scale, driven))
            return found - known.state if known else found

        gap, weighted = state - guide.states[0] if guide else state, History()
        for k, step in enumerate(grid):
            knowns = guide.solves[k] if guide else [None] * (1 + 2 * step.is_damped)
            shot.solves.append([])
            stages = [partial(implicit, step, *one) for one in enumerate(knowns)]
            gap, weighted = self._step(step, gap, weighted, stages)
            shot.states.append(guide.states[k + 1] + gap if guide else gap)
        self.shots += 1
        return shot

    def carry(self, shot: Shot, change: Array) -> Array:
        """The monodromy matrix times a change: what a period makes of it."""

        def implicit(solve: Solve, nudge: Nudge, old: Array, guess: Array) -> Array:
            self.drive_to(*solve.driven)
            return tangent(self.system, self._solver, solve, nudge)(old, guess)

        weighted = History()
        shot.tuning()
        for k, (step, solves) in enumerate(zip(shot.grid, shot.solves, strict=True)):
            stages = [partial(implicit, solve, _NUDGE.signed(k)) for solve in solves]
            change, weighted = self._step(step, change, weighted, stages)
        self.tuning()
        self.shots += 1
        return change

    def drive_to(self, time: float, span: tuple[float, float] | None = None) -> None:
        for name, value in self.drive(time, span).items() if self.drive else ():
            self.system.set(name, value)

    def _step(
        self, step: Step, old: Array, weighted: History, stages: Sequence[Implicit]
    ) -> tuple[Array, History]:
        self._pulse()
        weighted = History() if step.is_damped else weighted
        return stepped(old, weighted, step.start + step.size / 2, 0.5, *stages)

    def _laid_out(self, sizes: Array, period: float) -> Grid:
        """The first steps after the start, and after each jump of the drive, are damped."""
        grid, span, count = [], (0.0, 0.0), 0
        for start, size in zip((np.cumsum(sizes) - sizes).tolist(), sizes.tolist(), strict=True):
            if (middle := start + size / 2) > span[1]:
                switch = self.drive.next_switch(period * middle) if self.drive else math.inf
                span, count = (span[1], min(switch / period, 1.0)), 0
            grid.append(Step(start, size, span, count < _DAMPED_STEPS))
            count += 1
        return grid


def _cyclic(stops: list[float], sizes: list[float], period: float) -> list[float]:
    """The steps for one period. At its start they are those that the march took the second time."""
    chosen, time = [], 0.0
    while time < period:
        found = (bisect.bisect(stops, one) for one in (time, time + period))
        chosen.append(max(sizes[k] for k in found if k < len(sizes)))
        time += chosen[-1]
    return chosen
