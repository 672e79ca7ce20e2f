"""Curves of solutions in one parameter: their points, tangents and lengths."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.dynamics.newton import BorderedEquations, Newton
from phoretic_fem.dynamics.spectrum import Mode, Spectrum, spectrum
from phoretic_fem.dynamics.system import System
from phoretic_fem.parallel import Array

# A change of the state by this share of its unit is as long as the parameter's whole range.
STATE_RANGE = 0.5
# A corrector that needs more iterations than this is given up, for a shorter step.
_CORRECTOR_ITERATIONS = 10
# So many inverse iterations find the direction of the crossing curve at a branch point.
_INVERSE_ITERATIONS = 4


@dataclass(frozen=True, eq=False)
class Point:
    """A point of a curve. Points compare by identity, so they can be the keys of a cache.

    Attributes:
        state: The system's owned entries, and last the parameter over its range.
        tangent: The direction in which the curve is followed.
        determinant: A number with the sign of the Jacobian's determinant, or 0 if that is unknown.
        growing: The unstable eigenvalues or multipliers, if they were looked for.
    """

    state: Array
    tangent: Array
    determinant: float
    growing: tuple[complex, ...] = ()


class SolutionCurve[P: Point](ABC):
    """What continuation and the locator of events need of a curve, whose states have `size`."""

    system: System
    size: int

    @abstractmethod
    def dot(self, these: Array, those: Array) -> float:
        """Return the inner product of two changes of a state, which defines the arclength."""

    @abstractmethod
    def correct(self, guess: Array, heading: Array) -> Array:
        """Return the curve's state in the plane through the guess that is normal to the heading.

        Raises `NoRoot` if Newton's method fails.
        """

    @abstractmethod
    def point(self, state: Array, heading: Array) -> P:
        """Return the point at a state, with a unit tangent on the side of the heading."""

    @abstractmethod
    def with_stability(self, point: P) -> P:
        """Return the point that was last made, with its `growing` modes filled in."""

    def length(self, change: Array) -> float:
        """Return the arclength that a change of a state amounts to."""
        return math.sqrt(self.dot(change, change))

    def normalised(self, point: P) -> P:
        """Return the point with a tangent of unit length, after the measure has changed."""
        return replace(point, tangent=point.tangent / self.length(point.tangent))


class SteadyCurve(SolutionCurve[Point]):
    """The steady states of a system, as the parameter `name` changes.

    `span` is the range of that parameter, and is negative if it is to fall. `pulse` is called
    between Newton's iterations, and may raise to end them.
    """

    def __init__(
        self,
        system: System,
        name: str,
        span: float,
        solvers: LinearSolvers,
        pulse: Callable[[], None],
    ) -> None:
        self.system = system
        self.equations = BorderedEquations(system, name, span)
        self.size = self.equations.size
        self._newton = Newton(self.equations, solvers, pulse)
        self._natural_weights = system.length_weights() / (STATE_RANGE * system.unit) ** 2
        self._weights = np.append(self._natural_weights, 1.0)

    def rescaled(self, point: Point) -> Point:
        """Measure each field's changes against its size at this point, from now on.

        Returns the point with a tangent of unit length in that measure.
        """
        magnitudes = self.system.magnitudes(point.state[:-1])
        self._weights = np.append(self._natural_weights / magnitudes**2, 1.0)
        return self.normalised(point)

    def speed(self, state: Array) -> float:
        """Give the system a state's parameter, and return its speed in that state."""
        return self.system.speed(self.system.complete(self.equations.enter(state)))

    def dot(self, these: Array, those: Array) -> float:
        return self.equations.dot(self._weights * these, those)

    def correct(self, guess: Array, heading: Array) -> Array:
        self.equations.hold(guess, self._weights * heading)
        return self._newton.solve(guess, limit=_CORRECTOR_ITERATIONS, damped=False)

    def point(self, state: Array, heading: Array) -> Point:
        """Linearise the system at a state, and return the point there."""
        self.equations.linearise(state)
        sensitivity = self.equations.sensitivity
        length = math.copysign(self.length(sensitivity), self.dot(sensitivity, heading))
        return Point(state, sensitivity / length, self.equations.jacobian.determinant())

    def spectrum(self, wanted: Callable[[Mode], bool] | None = None) -> Spectrum:
        """Return the unstable and the `wanted` modes of the point that was last made."""
        return spectrum(self.system, self.equations.jacobian, wanted=wanted)

    def with_stability(self, point: Point) -> Point:
        growing = tuple(value for value in self.spectrum().values if value.real > 0)
        return replace(point, growing=growing)

    def crossing_direction(self, point: Point) -> Array:
        """Return the unit direction in which another curve leaves this one, near a branch point."""
        self.equations.hold(point.state, self._weights * point.tangent)
        self.equations.linearise(point.state)
        direction = np.append(self.system.noise(), 0.0)
        for _ in range(_INVERSE_ITERATIONS):
            weighted = self._weights * direction
            direction = self.equations.solve(np.append(weighted[:-1], 0.0))
            direction /= self.length(direction)
        return direction
