"""What a transport solver is, and the plain one, which assembles and factorises for every solve."""

import math
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np

from phoretic_fem.algebra.arrays import NUMPY_KERNELS, ArrayKernels
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.models.model import FlowState, Model
from phoretic_fem.parallel import Array, largest
from phoretic_fem.transport.assembled import AssembledMatrix, AssembledResidual, chosen_equations

_NEWTON_ITERATIONS = 40
# Over a change of this share of the species' size, their terms are as good as linear.
_SMALL_CHANGE = 1e-4
# A kept Jacobian is renewed once it leaves more than this share of an error.
_MOST_ERROR_LEFT = 0.3
# A step's iterations past the first few count as waste. So much of it pays for a new Jacobian.
_FREE_ITERATIONS = 2
_MOST_WASTE = 30
_DIFFERENCE_STEP = 1e-7  # about the root of the round-off, as suits a one-sided difference


class Transport(Protocol):
    """Solves the implicit problem Pe (c − old)/span + Pe v·∇c = D ∇²c + …, in a given flow.

    All ranks call each method together.
    """

    exact: bool
    """Whether one call of `improve` solves the problem, whatever the guess."""
    kernels: ArrayKernels
    """The array operations that suit the solver: compiled ones, if it needs Numba anyway."""

    def begin(self, old: Array, span: float) -> None:
        """Pose the problem. An infinite span gives the steady one."""

    def improve(self, guess: Array, motion: Any) -> Array:
        """Return a better state, or one of NaN on a failure. The solution is the fixed point."""

    def refresh(self) -> None:
        """Forget whatever is held over from earlier flows, because convergence is slow."""


class AssembledTransport:
    """A `Transport` by Newton's method, for all species at once. It is the tuned path's reference.

    That path uses it too: for the closed species, which have few unknowns, and for all species if
    their reactions couple them too closely to be solved apart.

    Args:
        model: The model.
        solvers: What makes its linear solver.
        kept: Whether a Jacobian is kept for as long as it serves, as in the chord method.
        closed_only: Whether it leaves the fluid's species as they are.
    """

    kernels = NUMPY_KERNELS

    def __init__(
        self, model: Model, solvers: LinearSolvers, kept: bool = False, closed_only: bool = False
    ) -> None:
        self._model = model
        self._comm = model.domain.comm
        self._kept = kept
        self._residual = AssembledResidual(model, chosen_equations(model, closed_only))
        self._matrix = AssembledMatrix(model, solvers, "transport", closed_only)
        self._is_linear = model.equations.are_linear(closed_only)
        self.exact = self._is_linear and not kept and not model.frame.mesh_slopes
        self._factorised_for: tuple[int, float, int] | None = None  # version, rate and stage
        self._waste = 0
        self._probe = self._make_probe()

    def begin(self, old: Array, span: float) -> None:
        """Pose the problem of a step of this span from the `old` state."""
        self._old = old
        self._rate = 1 / span
        self._iterations = 0
        self._stage = self._model.frame.stage(old)
        is_same_problem = self._factorised_for == (self._model.version, self._rate, self._stage)
        self._is_stale = not is_same_problem or self._waste > _MOST_WASTE
        self._may_have_aged = not self._is_linear

    def improve(self, guess: Array, motion: FlowState) -> Array:
        """Take Newton's steps from the guess until one is small, and return the state or NaN."""
        model = self._model
        chosen = self._matrix.chosen
        if not self._kept:
            self._is_stale = True
        self._iterations += 1
        if self._iterations > _FREE_ITERATIONS:
            self._waste += 1

        state = guess
        for _ in range(_NEWTON_ITERATIONS):
            residual = self._residual(state, motion, self._old, self._rate)[chosen]
            if not self._is_stale and self._may_have_aged:
                self._is_stale = self._has_aged(state, motion, residual)
            if self._is_stale and not self._factorise(state, motion):
                return guess * np.nan
            if self._norm(residual) == math.inf:
                return guess * np.nan
            change = self._matrix.solve(residual)
            state = state.copy()
            state[chosen] -= change
            state = model.layout.complete(state)
            is_small = self._is_linear or self._norm(change) < _SMALL_CHANGE * model.unit
            self._may_have_aged = not is_small
            if is_small:
                break
        return state

    def refresh(self) -> None:
        self._is_stale = True

    def _factorise(self, state: Array, motion: FlowState) -> bool:
        """Renew the Jacobian at this state, and return whether it is finite on all ranks."""
        self._model.enter(state, motion)
        self._factorised_for = None
        if not self._comm.allreduce(self._matrix.linearise(), op=MPI.LAND):
            return False
        self._matrix.factorise(self._rate, marching=True)
        self._factorised_for = (self._model.version, self._rate, self._stage)
        self._is_stale = False
        self._waste = 0
        return True

    def _has_aged(self, state: Array, motion: FlowState, residual: Array) -> bool:
        """Test the kept Jacobian against a finite difference of the residual, along the probe.

        One that is far too stiff makes changes so small that they would look like convergence.
        """
        chosen = self._matrix.chosen
        nudged = state + _DIFFERENCE_STEP * self._probe
        difference = self._residual(nudged, motion, self._old, self._rate)[chosen] - residual
        if self._norm(difference) == math.inf:
            return True
        error_left = self._matrix.solve(difference) / _DIFFERENCE_STEP - self._probe[chosen]
        return self._norm(error_left) > _MOST_ERROR_LEFT * self._model.unit

    def _make_probe(self) -> Array:
        """Return a change of state that is uniform in each species, where that is solved for."""
        model = self._model
        chosen = self._matrix.chosen
        # It differs between the species, so that what they exchange does not cancel.
        names = list(model.layout.own)
        levels = model.layout.join(lambda unknown: 1 / np.sqrt(1 + names.index(unknown.name)))
        probe = np.zeros_like(levels)
        probe[chosen] = np.where(model.fixed, 0.0, model.unit * levels)[chosen]
        return model.layout.complete(probe)

    def _norm(self, array: Array) -> float:
        """Return the maximum norm over all ranks, in which NaN counts as infinite."""
        return largest(self._comm, array)[0]
