"""Test functions that stay with one event, while two parameters change.

Each takes a steady state whose parameters the system has, and changes its sign at the event.
"""

import math
from collections.abc import Callable

import numpy as np

from phoretic_fem.dynamics.locator import StepTooLong
from phoretic_fem.dynamics.spectrum import oscillation_near
from phoretic_fem.dynamics.system import Jacobian, Pencil, System
from phoretic_fem.parallel import Array, largest, total

type Linearisation = Callable[[Array], tuple[Pencil, Jacobian]]
"""Gives the linear equations in which an event happens, at a steady state."""

# A shift that is too small to move a root. Unlike 0, it is valid for every kind of Jacobian.
_NO_SHIFT = 1e-12
_INVERSE_ITERATIONS = 3


class Singularity:
    """The bordered test 1/(b · J⁻¹ b), which vanishes where a real eigenvalue crosses zero.

    The border b is the null vector at the last event, weighted as in a branch's length. Unlike the
    eigenvalue itself, the test is smooth where a crowd of slow modes lies just left of zero.
    """

    def __init__(self, system: System, linearisation: Linearisation) -> None:
        self._comm = system.comm
        self._weights = system.length_weights()
        self._linearisation = linearisation

    def begin_at(self, state: Array) -> None:
        """Find the first border, at a state that is at the event or close to it."""
        pencil, jacobian = self._linearisation(state)
        jacobian.factorise(_NO_SHIFT)
        self._solution = pencil.noise()
        for _ in range(_INVERSE_ITERATIONS):
            self.renew_border()
            self._solution = jacobian.solve(self._border)
        self.renew_border()

    def renew_border(self) -> None:
        """Take the border from the last state that was tested, which has to be near the event."""
        (size,) = largest(self._comm, self._solution)
        if 0 < size < math.inf:
            own_entries = len(self._solution) - len(self._weights)
            self._border = np.pad(self._weights, (0, own_entries)) * self._solution / size

    def __call__(self, state: Array) -> float:
        _, jacobian = self._linearisation(state)
        jacobian.factorise(_NO_SHIFT)
        self._solution = jacobian.solve(self._border)
        (response,) = total(self._comm, np.array([self._border @ self._solution]))
        return float(1 / response) if math.isfinite(response) else 0.0


def oscillation(linearisation: Linearisation, state: Array, frequency: float) -> complex:
    """Return the eigenvalue nearest to a frequency. Its real part is the test of a Hopf point."""
    value = oscillation_near(*linearisation(state), frequency)
    if value is None:
        raise StepTooLong
    return value
