"""The curve of steady states in one parameter: its points, its tangents and its lengths."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.dynamics.newton import Bordered, Newton
from phoretic_fem.dynamics.spectrum import Spectrum, spectrum
from phoretic_fem.dynamics.system import System
from phoretic_fem.parallel import Array

# A change of the state by this share of its unit is as long as the parameter's whole range.
STATE_RANGE = 0.5


@dataclass(frozen=True)
class Point:
    state: Array  # the system's owned entries, then the parameter over its range
    tangent: Array
    determinant: float
    growing: tuple[complex, ...] = ()  # the unstable eigenvalues, if they were looked for


class Curve:
    """`span` is the range of the parameter `name`, and is negative if that is to fall."""

    def __init__(
        self, system: System, name: str, span: float, solvers: LinearSolvers,
        pulse: Callable[[], None],
    ) -> None:  # fmt: skip
        self.system, self.equations = system, Bordered(system, name, span)
        self.size = system.size + 1
        self._newton = Newton(self.equations, solvers, pulse)
        self._weights = np.append(system.length_weights() / (STATE_RANGE * system.unit) ** 2, 1.0)

    def speed(self, state: Array) -> float:
        return self.system.speed(self.system.complete(self.equations.enter(state)))

    def dot(self, these: Array, those: Array) -> float:
        return self.equations.dot(self._weights * these, those)

    def length(self, change: Array) -> float:
        return math.sqrt(self.dot(change, change))

    def correct(self, guess: Array, heading: Array) -> Array:
        """The curve's state in the plane through the guess and across the heading."""
        self.equations.hold(guess, self._weights * heading)
        return self._newton.solve(guess, limit=10, damped=False)

    def point(self, state: Array, heading: Array) -> Point:
        self.equations.linearise(state)
        along = self.equations.along
        tangent = along / math.copysign(self.length(along), self.dot(along, heading))
        return Point(state, tangent, self.equations.jacobian.determinant())

    def spectrum(self) -> Spectrum:
        """Of the point that was last made."""
        return spectrum(self.system, self.equations.jacobian)

    def with_stability(self, point: Point) -> Point:
        """For the point that was last made."""
        return replace(point, growing=tuple(v for v in self.spectrum().values if v.real > 0))

    def between(self, a: Point, b: Point, share: float) -> tuple[Array, Array]:
        """The state and the heading on the cubic from one point to another."""
        chord = b.state - a.state
        length = self.length(chord)
        first, last = length * a.tangent - chord, length * b.tangent - chord
        s, r = share, 1 - share
        state = a.state + s * chord + s * r * (r * first - s * last)
        return state, chord + r * (1 - 3 * s) * first + s * (3 * s - 2) * last

    def across(self, point: Point) -> Array:
        """Near a branch point, by inverse iteration: the way that another curve leaves this one."""
        self.equations.hold(point.state, self._weights * point.tangent)
        self.equations.linearise(point.state)
        direction = np.append(self.system.noise(), 0.0)
        for _ in range(4):
            direction = self.equations.solve(np.append((self._weights * direction)[:-1], 0.0))
            direction /= self.length(direction)
        return direction
