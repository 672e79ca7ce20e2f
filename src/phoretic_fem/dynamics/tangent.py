"""The tangent of a step: what becomes of a small change in the state that it starts from.

The change obeys M (δm − δold)/span + J δm = 0. J δm is taken as a difference of residuals, so the
system's own step solver solves this, with the factorisations that it has, and J is never formed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phoretic_fem.algebra.arrays import combination
from phoretic_fem.dynamics.history import History
from phoretic_fem.dynamics.step import NotConverged, Solve, StepSolver
from phoretic_fem.dynamics.system import System
from phoretic_fem.parallel import Array, largest, total

type Implicit = Callable[[Array, Array], Array]
"""From an old state and a guess to the θ-weighted state."""

type Freedom = Callable[[Array, Array], Array]
"""From a state and a change to the part of that change which counts as a disturbance."""

_LOOSER = 30


class Nudge(NamedTuple):
    """The size of the difference, and the error left in a solve, as shares of the state's unit.

    The step that is differentiated has to be solved as closely.
    """

    size: float
    error: float

    def signed(self, turn: int) -> "Nudge":
        """With each sign in turn, the difference's own errors cancel."""
        return self._replace(size=-self.size) if turn % 2 else self


def tangent(system: System, solver: StepSolver, solve: Solve, nudge: Nudge) -> Implicit:
    """The derivative of a solve. The system has to have that solve's parameters."""
    scale = solve.scale._replace(disturbance=math.inf, ceiling=nudge.error * system.unit)

    def varied(change: Array, guess: Array) -> Array:
        if not (peak := largest(system.comm, change)[0]):
            return change
        step = nudge.size * system.unit / peak
        old = combination([1, step], [solve.old, change])
        try:
            found = solver(old, combination([1, step], [solve.state, guess]), solve.span, scale)
        except NotConverged:  # the step itself was solved, so it is the last digits that stall
            looser = scale._replace(ceiling=_LOOSER * scale.ceiling)
            found = solver(old, solve.state.copy(), solve.span, looser)
        return combination([1 / step, -1 / step], [found, solve.state])

    return varied


def stepped(
    old: Array, weighted: History, time: float, theta: float, first: Implicit, *more: Implicit
) -> tuple[Array, History]:
    """One step, and the θ-weighted states, of which the new one is at `time`.

    θ = 1/2 flips stiff modes and never damps them, so they would pass for the slowest of all.
    Two `more` solves S add a multiple of (1 − S)³, which kills them and keeps the order.
    """
    one = first(old, weighted.at(time) if weighted else old.copy())
    weighted = weighted.then(time, one, keep=4)
    if not more:
        return combination([1 / theta, 1 - 1 / theta], [one, old]), weighted
    two = more[0](one, 2 * one - old)
    three = more[1](two, 2 * two - one)
    echo = 1 / theta - 1
    return combination([1 - 2 * echo, 3 * echo, -echo], [one, two, three]), weighted


def seeds(system: System, count: int) -> list[Array]:
    """Independent changes with a part in every mode, which are the same on any ranks."""
    noise = system.noise()
    return [system.complete(np.sin((1 + 4 * k) * noise)) for k in range(count)]


class Metric:
    """The inner product of changes. They may be whole, or a table with one in each row."""

    def __init__(self, system: System, weights: Array) -> None:
        self._comm, self._size, self._weights = system.comm, system.size, weights

    def dot(self, these: Array, those: Array) -> Array:
        products = these[..., : self._size] @ (self._weights * those[..., : self._size]).T
        return total(self._comm, np.array(products, order="C"))

    def norm(self, change: Array) -> float:
        return math.sqrt(self.dot(change, change))
