"""The size of the next step: fixed, or chosen to hold the local error.

Errors are in units of the tolerance, so a step is accepted if its error is at most 1.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from phoretic_fem.algebra.arrays import ArrayKernels
from phoretic_fem.dynamics.history import History
from phoretic_fem.dynamics.step import NotConverged, Scale, Scheme, Undefined
from phoretic_fem.dynamics.system import SteppingSystem
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array, largest, total

# A step that has no history is made of so many substeps.
START_SUBSTEPS = 8
# In chaos, a longer step needs more iterations than the steps that it saves.
_LONGEST_IN_CHAOS = 1.0
# A first-order scheme needs more steps for the same local error, and each adds to the total.
_FIRST_ORDER_WEIGHT = 10.0
# Errors in the position never decay, as those in the state do.
_DRIVE_WEIGHT = 8.0
# In chaos, the root mean square of an error counts this much.
_MEAN_WEIGHT = 0.35
# An error below this share of the state is round-off, and is always allowed.
_ROUND_OFF = 1e-11
# A step is doubled if its error would then be below this.
_SAFETY = 0.7
# Stiff modes ring if the error of the θ-weighted states is this many times less than the states'.
_RINGING_RATIO = 10
# A jump makes the next step this many times shorter.
_JUMP_REDUCTION = 4
# A rejected step shrinks to a share between these.
_LEAST_SHARE = 0.125
_MOST_SHARE = 0.5
# The march is given up if a step falls below this share of the first, or of the time.
_SHORTEST_OF_FIRST = 1e-9
_SHORTEST_OF_TIME = 1e-10


class StepControl(Protocol):
    """Judges the errors of a march's steps, and chooses their sizes."""

    @property
    def first_size(self) -> float:
        """The size of a march's first step."""

    def drive_error(self, bend: Callable[[], float], size: float) -> float:
        """Return the error in a step's integral of a force that strays from linear by `bend()`."""

    def start_error(self, states: History, size: float, scale: Scale) -> float:
        """Return the error of a step that was made of substeps, from the states between them."""

    def step_error(self, states: History, size: float, scale: Scale) -> float:
        """Return the error of a plain step, from the last four states."""

    def is_ringing(self, weighted: History, size: float, error: float, scale: Scale) -> bool:
        """Whether the step is held back only by stiff modes that flip their sign at each step.

        θ = 1/2 never damps those, but they cancel in the θ-`weighted` states.
        """

    def size_to_resolve(self, rate: float) -> float:
        """Return the longest step that holds the tolerance on what grows or turns at this rate."""

    def next_size(self, size: float, error: float, scale: Scale) -> float:
        """Return the size of the step after one that was accepted with this size and error."""

    def size_after_jump(self, size: float) -> float:
        """Return the size of the step after a jump, in place of this size."""

    def shorter_size(
        self, size: float, error: float, time: float, cause: NotConverged | None
    ) -> float:
        """Return the size to try after a rejected step, or raise `SolverError` if there is none.

        The `cause` is the last failure of an iteration in this step, if there was one.
        """


def step_control(system: SteppingSystem, scheme: Scheme, kernels: ArrayKernels) -> StepControl:
    """Return the control that a scheme asks for."""
    if scheme.step is None:
        return AutomaticStep(system, scheme, kernels)
    return FixedStep(scheme.step)


class FixedStep:
    """The `StepControl` that keeps one size, and accepts every step whose iteration converges."""

    def __init__(self, size: float) -> None:
        self.first_size = size

    def drive_error(self, bend: Callable[[], float], size: float) -> float:
        return 0.0

    def start_error(self, states: History, size: float, scale: Scale) -> float:
        return 0.0

    def step_error(self, states: History, size: float, scale: Scale) -> float:
        return 0.0

    def is_ringing(self, weighted: History, size: float, error: float, scale: Scale) -> bool:
        return False

    def size_to_resolve(self, rate: float) -> float:
        return math.inf

    def next_size(self, size: float, error: float, scale: Scale) -> float:
        return size

    def size_after_jump(self, size: float) -> float:
        return size

    def shorter_size(
        self, size: float, error: float, time: float, cause: NotConverged | None
    ) -> float:
        if isinstance(cause, Undefined):
            raise SolverError(f"{cause}. Or else time.step is too long")
        raise SolverError(f"{cause}; lower time.step")


class AutomaticStep:
    """The `StepControl` that holds the tolerance.

    Its sizes are powers of two, so that factorisations can be used again.
    """

    def __init__(self, system: SteppingSystem, scheme: Scheme, kernels: ArrayKernels) -> None:
        self._system = system
        self._comm = system.comm
        self._kernels = kernels
        self._longest = scheme.longest_step
        self._tolerance = scheme.tolerance
        self._refinement = scheme.refinement
        weights = system.mean_weights()
        self._weights = weights / math.sqrt(total(self._comm, np.array([weights @ weights]))[0])
        # The error has a term Δt² u″ with this factor, which is 0 for a second-order scheme.
        lag = 0.5 if scheme.lagged else 0.0
        self._first_order = _FIRST_ORDER_WEIGHT * (scheme.theta - 0.5 + lag)

    @property
    def first_size(self) -> float:
        return _power_of_two_below(self._system.stiff_time or 1.0)

    def drive_error(self, bend: Callable[[], float], size: float) -> float:
        return _DRIVE_WEIGHT * bend() * size / self._tolerance

    def start_error(self, states: History, size: float, scale: Scale) -> float:
        # Each substep of backward Euler has the error δt² u″/2.
        error = states.derivative(2, size**2 / (2 * START_SUBSTEPS), self._kernels)
        return self._relative(self._norm(error, scale), scale) / _FIRST_ORDER_WEIGHT

    def step_error(self, states: History, size: float, scale: Scale) -> float:
        # Crank–Nicolson has the error Δt³ u‴/12.
        error = self._norm(states.derivative(3, size**3 / 12, self._kernels), scale)
        if self._first_order:
            first_order = states.derivative(2, self._first_order * size**2, self._kernels)
            error += self._norm(first_order, scale)
        return self._relative(error, scale)

    def is_ringing(self, weighted: History, size: float, error: float, scale: Scale) -> bool:
        is_held_back = size < self._limit(scale) and self.next_size(size, error, scale) == size
        return is_held_back and self.step_error(weighted, size, scale) < error / _RINGING_RATIO

    def size_to_resolve(self, rate: float) -> float:
        change = (12 * self._tolerance) ** (1 / 3)
        if self._first_order:
            change = min(change, math.sqrt(self._tolerance / self._first_order))
        return max(change / rate, self.first_size)

    def next_size(self, size: float, error: float, scale: Scale) -> float:
        order = 2 if self._first_order else 3
        if error * 2**order < _SAFETY:
            size *= 2
        return min(size, self._limit(scale))

    def size_after_jump(self, size: float) -> float:
        return max(self.first_size, size / _JUMP_REDUCTION)

    def shorter_size(
        self, size: float, error: float, time: float, cause: NotConverged | None
    ) -> float:
        share = min(_MOST_SHARE, max(_LEAST_SHARE, error ** (-1 / 3)))
        size = _power_of_two_below(size * share)
        if size >= max(_SHORTEST_OF_FIRST * self.first_size, _SHORTEST_OF_TIME * time):
            return size
        if isinstance(cause, Undefined):
            raise SolverError(str(cause))
        text = "the solution diverges: no step is short enough for time.tolerance"
        raise SolverError(f"{text}, and {cause}" if cause else text)

    def _limit(self, scale: Scale) -> float:
        """Return the longest step that is allowed, however small its error."""
        limit = _LONGEST_IN_CHAOS if scale.chaotic else self._longest
        if scale.longest < limit:
            limit = _power_of_two_below(scale.longest)
        return limit / self._refinement

    def _norm(self, error: Array, scale: Scale) -> float:
        """Return an error's maximum, or in chaos its mean, which ignores each brief, thin plume."""
        if not scale.chaotic:
            return largest(self._comm, error)[0]
        weighted = error[: len(self._weights)] * self._weights
        return _MEAN_WEIGHT * math.sqrt(total(self._comm, np.array([weighted @ weighted]))[0])

    def _relative(self, error: float, scale: Scale) -> float:
        """Return an error over what is allowed. A system that stores nothing has no error."""
        if not self._system.stiff_time:
            return 0.0
        return error / max(self._tolerance * scale.disturbance, _ROUND_OFF * scale.size)


def _power_of_two_below(size: float) -> float:
    return 2.0 ** math.floor(math.log2(size))
