"""The slopes of a steady state's speed by a system's inputs, and how near it is to a fold."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from phoretic_fem.dynamics.system import Jacobian, Nudge, System, Transposable
from phoretic_fem.parallel import Array, largest, total

type Measure = Callable[[Array], float]
"""A number that depends on a state's owned entries, and on the system's parameters."""

_INVERSE_ITERATIONS = 2
# The step of a second difference, as a share of the state's natural size.
_CURVATURE_STEP = 1e-3


class Sensitivity:
    """How a steady state answers to some inputs. It leaves the system linearised at that state."""

    def __init__(self, system: System, state: Array, nudges: Sequence[Nudge]) -> None:
        self._system = system
        self._state = state
        self._nudges = nudges
        self._partials = system.input_slopes(state, nudges)
        self._jacobian = self._factorised()

    def speed_slopes(self) -> list[float]:
        """Return dU/dp = ∂U/∂p − λ · ∂R/∂p for each input p, where Jᵀ λ = ∂U/∂u."""
        system = self._system
        jacobian = self._jacobian
        if not isinstance(jacobian, Transposable):
            return self.slopes_of(lambda state: system.speed(system.complete(state)))
        adjoint = jacobian.solve_transposed(jacobian.speed_gradient())
        partials = np.array(self._partials)
        return (partials[:, -1] - total(system.comm, partials[:, :-1] @ adjoint)).tolist()

    def slopes_of(self, measure: Measure) -> list[float]:
        """Return the slopes of any measure, from two solves with J itself for each input.

        The second solve refines the first, since a Krylov method may have left an error in that.
        """
        tangents = [-self._solved(partial[:-1]) for partial in self._partials]
        pairs = list(zip(self._nudges, tangents, strict=True))
        defects = [self._along(nudge, tangent, self._system.residual) for nudge, tangent in pairs]
        self._jacobian = self._factorised()
        for tangent, defect in zip(tangents, defects, strict=True):
            tangent -= self._solved(defect)
        return [
            float(self._along(nudge, tangent, lambda state: np.array(measure(state))))
            for nudge, tangent in pairs
        ]

    def distance_to_fold(self) -> float:
        """Estimate the change of the state that would make J singular, as a share of its unit.

        The change is along J's weakest direction v. There the equations are about λ t + a t²/2.
        """
        system = self._system
        weights = system.length_weights()

        def dot(these: Array, those: Array) -> float:
            return float(total(system.comm, np.array([these @ (weights * those)]))[0])

        weakest = system.noise()
        for _ in range(_INVERSE_ITERATIONS):
            weakest = self._solved(weights * weakest)
            weakest /= math.sqrt(dot(weakest, weakest))
        step = _CURVATURE_STEP * system.unit
        ahead, behind, here = (
            system.residual(self._state + side * step * weakest) for side in (1, -1, 0)
        )
        bend = abs(dot(weakest, self._solved((ahead + behind - 2 * here) / step**2)))
        return 1 / (bend * system.unit) if bend else math.inf

    def _factorised(self) -> Jacobian:
        jacobian = self._system.linearise(self._state)
        jacobian.factorise()
        return jacobian

    def _solved(self, right_side: Array) -> Array:
        """Solve at the size 1, since a Krylov method takes a small right side for 0."""
        (size,) = largest(self._system.comm, right_side)
        return size * self._jacobian.solve(right_side / size) if size else right_side.copy()

    def _along(self, nudge: Nudge, tangent: Array, function: Callable[[Array], Array]) -> Array:
        """Return a function's slope while an input changes, and the state with it."""
        return nudge.slope(lambda side: function(self._state + side * nudge.step * tangent))
