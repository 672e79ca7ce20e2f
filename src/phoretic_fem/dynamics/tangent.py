"""The tangent of a step: what becomes of a small change in the state that it starts from.

The change obeys M (δm − δold)/span + J δm = 0. J δm is taken as a difference of residuals, so the
system's own step solver solves this, with the factorisations that it has, and J is never formed.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from phoretic_fem.algebra.arrays import ArrayKernels
from phoretic_fem.dynamics.history import PREDICTOR_STATES, History
from phoretic_fem.dynamics.step import ImplicitSolve, NotConverged, StepSolver
from phoretic_fem.dynamics.system import SteppingSystem
from phoretic_fem.parallel import Array, largest, total

type Stage = Callable[[Array, Array], Array]
"""An implicit solve, which takes an old state and a guess, and returns the θ-weighted state."""

type Projection = Callable[[Array, Array], Array]
"""Takes a state and a change, and returns the part of that change which is a disturbance."""

# A step that damps the stiffest modes has so many implicit solves.
DAMPED_STAGES = 3
# A tangent solve that stalls is tried again with this many times the error.
_LOOSER = 30


def no_projection(state: Array, change: Array) -> Array:
    """Return the change as it is, for a system in which every change is a disturbance."""
    return change


class FiniteDifference(NamedTuple):
    """The size of a difference, and the error left in its solves, as shares of the state's unit.

    The step that is differentiated has to be solved as closely.
    """

    size: float
    error: float

    def alternated(self, turn: int) -> "FiniteDifference":
        """Return a backward difference on odd turns, so that the errors of the two kinds cancel."""
        return self._replace(size=-self.size) if turn % 2 else self


def tangent_stage(
    system: SteppingSystem, solver: StepSolver, solve: ImplicitSolve, difference: FiniteDifference
) -> Stage:
    """Return the derivative of a solve. It needs the system to have that solve's parameters."""
    scale = solve.scale._replace(disturbance=math.inf, ceiling=difference.error * system.unit)
    combination = solver.kernels.combination

    def derivative(change: Array, guess: Array) -> Array:
        (peak,) = largest(system.comm, change)
        if not peak:
            return change
        step = difference.size * system.unit / peak
        old = combination([1, step], [solve.old, change])
        try:
            found = solver(old, combination([1, step], [solve.state, guess]), solve.span, scale)
        except NotConverged:  # the step itself was solved, so it is the last digits that stall
            looser = scale._replace(ceiling=_LOOSER * scale.ceiling)
            found = solver(old, solve.state.copy(), solve.span, looser)
        return system.update_ghosts(combination([1 / step, -1 / step], [found, solve.state]))

    return derivative


def theta_step(
    kernels: ArrayKernels,
    old: Array,
    weighted: History,
    time: float,
    theta: float,
    stages: Sequence[Stage],
) -> tuple[Array, History]:
    """Take a step. Return the new state, and the θ-weighted ones with this step's at `time`.

    One stage makes a plain step. But θ = 1/2 flips stiff modes and never damps them, so they would
    pass for the slowest of all. Two more stages S add a multiple of (1 − S)³, which kills them and
    keeps the order.
    """
    guess = weighted.at(time, kernels) if weighted else old.copy()
    first = stages[0](old, guess)
    weighted = weighted.then(time, first, keep=PREDICTOR_STATES)
    if len(stages) == 1:
        return kernels.combination([1 / theta, 1 - 1 / theta], [first, old]), weighted
    second = stages[1](first, 2 * first - old)
    third = stages[2](second, 2 * second - first)
    echo = 1 / theta - 1  # the share of a stiff mode that a plain step would keep
    return kernels.combination([1 - 2 * echo, 3 * echo, -echo], [first, second, third]), weighted


def generic_changes(system: SteppingSystem, count: int) -> list[Array]:
    """Return independent changes with a part in every mode, which are the same on any ranks."""
    noise = system.noise()
    return [system.complete(np.sin((1 + 4 * k) * noise)) for k in range(count)]


class InnerProduct:
    """The weighted inner product of changes of a state, over all ranks."""

    def __init__(self, system: SteppingSystem, weights: Array) -> None:
        self._comm = system.comm
        self._size = system.size
        self._weights = weights

    def dot(self, these: Array, those: Array) -> Array:
        """Return the products. Either argument may be one change, or a table with one a row."""
        products = these[..., : self._size] @ (self._weights * those[..., : self._size]).T
        return total(self._comm, np.array(products, order="C"))

    def norm(self, change: Array) -> float:
        return math.sqrt(self.dot(change, change))
