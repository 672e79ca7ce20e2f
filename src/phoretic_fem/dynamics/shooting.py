"""The map from a state to the state one period later, on steps that are fixed shares of it.

A march that chose its own steps would be no smooth function of its start.
"""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from phoretic_fem.dynamics.drive import Drive, apply_drive
from phoretic_fem.dynamics.features import SMOOTH_IT
from phoretic_fem.dynamics.history import History
from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.step import ImplicitSolve, Interval, Scale, Scheme
from phoretic_fem.dynamics.system import System
from phoretic_fem.dynamics.tangent import (
    DAMPED_STAGES,
    FiniteDifference,
    Stage,
    tangent_stage,
    theta_step,
)
from phoretic_fem.dynamics.trajectory import GridStep, TimeGrid, Trajectory
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array, largest

# Orbits always take the Crank–Nicolson scheme, whose error is of second order.
_THETA = 0.5
# The error that a step's iteration may leave, as a share of the state's unit.
_ITERATION_ERROR = 3e-11
# The difference has to stand out from round-off, which a flow may amplify to 1e-8 in a period.
_DIFFERENCE = FiniteDifference(size=5e-5, error=1e-10)
# A faint orbit's own errors would allow steps as long as itself. So a period has at least so many
# steps at the default tolerance, and the second number at any tolerance.
_FEWEST_STEPS = 48
_FEWEST_STEPS_EVER = 16
# So many steps are damped after the start, and after each jump of the drive.
_DAMPED_STEPS = 2
# A free march goes on for this share of a period, to make up for the short steps it begins with.
_OVERLAP = 1 / 8
# The limit on steps × entries on one rank. An orbit keeps a few such tables.
_MOST_NUMBERS = 5e7


class PeriodMap:
    """Carries states, and small changes of them, over one period.

    `pulse` is called at each step, and may raise to end the work.

    Attributes:
        shots: The number of periods that have been covered.
        restore_parameters: Gives the system its present parameters again. Whoever changes those
            sets this, so that trajectories at different parameters can be used side by side.
    """

    def __init__(self, system: System, scheme: Scheme, pulse: Callable[[], None]) -> None:
        self.system = system
        self.scheme = replace(scheme, theta=_THETA, lagged=False, damped_start=True)
        self.shots = 0
        self.restore_parameters: Callable[[], object] = lambda: None
        self._pulse = pulse
        self.adapt(None)

    def adapt(self, drive: Drive | None) -> None:
        """Take up the system's present parameters, and a drive that repeats with the period."""
        self.drive = drive
        self._solver = self.system.step_solver(self.scheme)

    def drive_to(self, time: float, span: Interval | None = None) -> None:
        """Give the system the drive's values at this time."""
        apply_drive(self.system, self.drive, time, span)

    def grid(self, state: Array, period: float) -> TimeGrid:
        """Return the steps that a march from this state takes over a period."""
        march = self._march(state, period)
        most_steps = _MOST_NUMBERS / largest(self.system.comm, [len(state)])[0]
        stops = []
        sizes = []
        for stride in march.accepted_steps():
            self._pulse()
            if march.has_jumped:
                raise SolverError(
                    "the motion crosses a jump of the force in the position or the speed, which "
                    f"an orbit's fixed steps cannot follow. {SMOOTH_IT}"
                )
            stops.append(stride.after.time)
            substep = march.solves[0].span / march.solves[0].theta
            sizes.append(substep * len(march.solves))
            if len(stops) > most_steps:
                raise SolverError(f"a period of {period:.6g} takes too many steps to keep")
        self.shots += 1
        if self.drive is None:
            sizes = _cyclic_sizes(stops, sizes, period)
        return self._grid_of(np.array(sizes) / sum(sizes), period)

    def shoot(
        self, state: Array, period: float, grid: TimeGrid, guide: Trajectory | None = None
    ) -> Trajectory:
        """Return the trajectory from a state.

        A `guide` on the same grid makes for better guesses: only the offset from it is predicted.
        """
        system = self.system
        trajectory = Trajectory(period, grid, [state], self.restore_parameters)
        size = max(largest(system.comm, state)[0], system.unit)
        scale = Scale(size, math.inf, ceiling=_ITERATION_ERROR * system.unit)

        def solve_stage(
            step: GridStep, stage: int, known: ImplicitSolve | None, old: Array, guess: Array
        ) -> Array:
            """Solve a stage and record it. All states are offsets from any `known` solve's."""
            if known:
                old = known.old + old
                guess = known.state + guess
            span = period * step.size / 2
            time = period * step.start + (stage + 1) * span
            smooth = (period * step.span[0], period * step.span[1])
            self.drive_to(time, smooth)
            found = self._solver(old, guess, span, scale)
            solve = ImplicitSolve(old, found, time, span, _THETA, scale, (time, smooth))
            trajectory.solves[-1].append(solve)
            return found - known.state if known else found

        offset = state - guide.states[0] if guide else state
        weighted = History()
        for index, step in enumerate(grid):
            stages = []
            for stage in range(DAMPED_STAGES if step.is_damped else 1):
                known = guide.solves[index][stage] if guide else None
                stages.append(partial(solve_stage, step, stage, known))
            trajectory.solves.append([])
            offset, weighted = self._step(step, offset, weighted, stages)
            new = guide.states[index + 1] + offset if guide else offset
            trajectory.states.append(system.update_ghosts(new))
        self.shots += 1
        return trajectory

    def apply_monodromy(self, trajectory: Trajectory, change: Array) -> Array:
        """Return what a small change of a trajectory's start has become after the period."""

        def solve_stage(
            solve: ImplicitSolve, difference: FiniteDifference, old: Array, guess: Array
        ) -> Array:
            self.drive_to(*solve.driven)
            return tangent_stage(self.system, self._solver, solve, difference)(old, guess)

        weighted = History()
        trajectory.restore_parameters()
        for index, step in enumerate(trajectory.grid):
            difference = _DIFFERENCE.alternated(index)
            stages = [partial(solve_stage, solve, difference) for solve in trajectory.solves[index]]
            change, weighted = self._step(step, change, weighted, stages)
        self.restore_parameters()
        self.shots += 1
        return self.system.update_ghosts(change)

    def _march(self, state: Array, period: float) -> March:
        """Return a march over a period, whose steps are short enough to resolve any orbit."""
        fewest = _FEWEST_STEPS * (Scheme.tolerance / self.scheme.tolerance) ** (1 / 3)
        longest = 2.0 ** math.floor(math.log2(period / max(fewest, _FEWEST_STEPS_EVER)))
        scheme = replace(self.scheme, longest_step=min(self.scheme.longest_step, longest))
        end = period if self.drive else period * (1 + _OVERLAP)
        return March(self.system, scheme, state, end, self.drive)

    def _step(
        self, step: GridStep, old: Array, weighted: History, stages: Sequence[Stage]
    ) -> tuple[Array, History]:
        """Return the state after a step, and the θ-weighted states that predict the next."""
        self._pulse()
        if step.is_damped:
            weighted = History()
        middle = step.start + step.size / 2
        return theta_step(self._solver.kernels, old, weighted, middle, _THETA, stages)

    def _grid_of(self, sizes: Array, period: float) -> TimeGrid:
        """Return the grid of steps with these sizes, which are shares of the period."""
        grid = []
        span = (0.0, 0.0)
        steps_in_span = 0
        starts = np.cumsum(sizes) - sizes
        for start, size in zip(starts.tolist(), sizes.tolist(), strict=True):
            middle = start + size / 2
            if middle > span[1]:
                switch = self.drive.next_switch(period * middle) if self.drive else math.inf
                span = (span[1], min(switch / period, 1.0))
                steps_in_span = 0
            grid.append(GridStep(start, size, span, is_damped=steps_in_span < _DAMPED_STEPS))
            steps_in_span += 1
        return grid


def _cyclic_sizes(stops: list[float], sizes: list[float], period: float) -> list[float]:
    """Return the steps for one period, from those of a march that went on a little longer.

    Where the march passed a phase twice, the longer of its two steps is taken.
    """
    chosen = []
    time = 0.0
    while time < period:
        indices = [bisect.bisect(stops, time), bisect.bisect(stops, time + period)]
        size = max(sizes[k] for k in indices if k < len(sizes))
        chosen.append(size)
        time += size
    return chosen
