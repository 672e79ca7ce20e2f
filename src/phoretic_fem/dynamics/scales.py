"""The sizes against which a march measures its errors, and its guard against divergence."""

import math

from phoretic_fem.algebra.arrays import ArrayKernels
from phoretic_fem.dynamics.step import Scale
from phoretic_fem.dynamics.stride import Moment
from phoretic_fem.dynamics.system import SteppingSystem
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array

# A state or a speed that is this many times its unit has diverged.
_BLOW_UP = 1e7
# Errors are measured against a departure from rest of at least this share of the state.
_FAINTEST = 1e-5


class ScaleGauge:
    """Measures the `Scale` of a system's states.

    Args:
        system: The equations.
        kernels: The array operations to use.
        is_automatic: Whether the steps are automatic. Fixed ones have no use for a longest step.

    Attributes:
        longest: A bound on automatic steps, besides the system's own.
        ceiling: A bound on the error that an iteration may leave.
    """

    def __init__(self, system: SteppingSystem, kernels: ArrayKernels, is_automatic: bool) -> None:
        self.longest = math.inf
        self.ceiling = math.inf
        self._system = system
        self._kernels = kernels
        self._is_automatic = is_automatic
        self._rest = system.rest()
        self._disturbable = system.disturbable()

    def renew_rest(self) -> None:
        """Ask the system for its state of rest again, after a change to its parameters."""
        self._rest = self._system.rest()

    def scale_of(self, state: Array) -> Scale:
        """Return what the errors of a step from this state are measured against."""
        system = self._system
        _, disturbance, size = self._kernels.distances(
            system.comm, state, self._rest, self._disturbable
        )
        size = max(size, system.unit)
        disturbance = max(disturbance, _FAINTEST * size)
        longest = self.longest
        if self._is_automatic:
            longest = min(system.longest_step(state), longest)
        return Scale(size, disturbance, chaotic=False, longest=longest, ceiling=self.ceiling)

    def checked_scale_of(self, moment: Moment) -> Scale:
        """Return the scale of a moment's state, or raise `SolverError` if it has diverged."""
        scale = self.scale_of(moment.state)
        if scale.size > _BLOW_UP * max(self._system.unit, 1):
            raise SolverError("the solution has diverged")
        if abs(moment.speed) > _BLOW_UP * max(self._system.speed_unit, 1):
            raise SolverError("the speed has diverged")
        return scale
