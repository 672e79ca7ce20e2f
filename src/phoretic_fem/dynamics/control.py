"""The size of the next step: fixed, or chosen to hold the local error.

Errors are in units of the tolerance, so a step is accepted if its error is at most 1.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from phoretic_fem.dynamics.history import History
from phoretic_fem.dynamics.step import Scale, Scheme
from phoretic_fem.dynamics.system import System
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array, largest, total

if TYPE_CHECKING:
    from phoretic_fem.dynamics.march import Drive

START_SUBSTEPS = 8
# In chaos, a longer step needs more iterations than the steps that it saves.
_LONGEST_IN_CHAOS = 1.0
# A first-order scheme needs more steps for the same local error, and each adds to the total.
_FIRST_ORDER_WEIGHT = 10.0
# Errors in the position never decay, as those in the state do.
_DRIVE_WEIGHT = 8.0
_MEAN_WEIGHT = 0.35
_NOISE = 1e-11


class FixedStep:
    """Accepts every step."""

    def __init__(self, size: float) -> None:
        self.first = size

    def drive_error(self, drive: "Drive", start: float, stop: float) -> float:
        return 0.0

    def start_error(self, states: History, size: float, scale: Scale) -> float:
        return 0.0

    def step_error(self, states: History, size: float, scale: Scale) -> float:
        return 0.0

    def next(self, size: float, error: float, scale: Scale) -> float:
        return size

    def is_ringing(self, weighted: History, size: float, error: float, scale: Scale) -> bool:
        return False

    def after_switch(self, size: float) -> float:
        return size

    def shorter(self, size: float, error: float, time: float, cause: str) -> float:
        return size


class AutomaticStep:
    """Moves on a ladder of powers of two, so that factorisations can be used again."""

    def __init__(self, system: System, scheme: Scheme) -> None:
        self._system, self._comm = system, system.comm
        self._longest, self._tolerance = scheme.longest_step, scheme.tolerance
        weights = system.mean_weights()
        self._weights = weights / math.sqrt(total(self._comm, np.array([weights @ weights]))[0])
        self._first_order = _FIRST_ORDER_WEIGHT * (scheme.theta - 0.5 + 0.5 * scheme.lagged)

    @property
    def first(self) -> float:
        return _rung(self._system.stiff_time or 1.0)

    def drive_error(self, drive: "Drive", start: float, stop: float) -> float:
        """What a step would miss of the drive's integral. It is known before the step is tried."""
        return _DRIVE_WEIGHT * drive.bend(start, stop) * (stop - start) / self._tolerance

    def start_error(self, states: History, size: float, scale: Scale) -> float:
        """Of a step made of backward-Euler substeps."""
        error = self._norm(states.derivative(2, size**2 / (2 * START_SUBSTEPS)), scale)
        return self._relative(error, scale) / _FIRST_ORDER_WEIGHT

    def step_error(self, states: History, size: float, scale: Scale) -> float:
        """Δt³ u‴/12, and for a first-order scheme a multiple of Δt² u″."""
        terms = [states.derivative(3, size**3 / 12)]
        if self._first_order:
            terms.append(states.derivative(2, self._first_order * size**2))
        return self._relative(sum(self._norm(term, scale) for term in terms), scale)

    def next(self, size: float, error: float, scale: Scale) -> float:
        order = 2 if self._first_order else 3
        return min(2 * size if error * 2**order < 0.7 else size, self._limit(scale))

    def is_ringing(self, weighted: History, size: float, error: float, scale: Scale) -> bool:
        """Whether the step is held back only by stiff modes that flip their sign at each step.

        θ = 1/2 never damps those, but they cancel in the θ-weighted states.
        """
        held_back = size < self._limit(scale) and self.next(size, error, scale) == size
        return held_back and self.step_error(weighted, size, scale) < error / 10

    def after_switch(self, size: float) -> float:
        return max(self.first, size / 4)

    def shorter(self, size: float, error: float, time: float, cause: str) -> float:
        size = _rung(size * min(0.5, max(0.125, error ** (-1 / 3))))
        if size < max(1e-9 * self.first, 1e-10 * time):
            text = "the solution diverges: no step is short enough for time.tolerance"
            raise SolverError(f"{text}, and {cause}" if cause else text)
        return size

    def _limit(self, scale: Scale) -> float:
        limit = _LONGEST_IN_CHAOS if scale.chaotic else self._longest
        return limit if scale.longest >= limit else _rung(scale.longest)

    def _norm(self, error: Array, scale: Scale) -> float:
        """The maximum. In chaos that would follow each brief, thin plume, so there it is a mean."""
        if not scale.chaotic:
            return largest(self._comm, error)[0]
        weighted = error[: len(self._weights)] * self._weights
        return _MEAN_WEIGHT * math.sqrt(total(self._comm, np.array([weighted @ weighted]))[0])

    def _relative(self, error: float, scale: Scale) -> float:
        allowed = max(self._tolerance * scale.disturbance, _NOISE * scale.size)
        return error / allowed if self._system.stiff_time else 0.0


def _rung(size: float) -> float:
    return 2.0 ** math.floor(math.log2(size))
