"""The plain path's transport: assemble the advection and factorise, for every solve."""

from typing import Any, Protocol

from mpi4py import MPI

import numpy as np

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.models.particle import Motion, Particle
from phoretic_fem.parallel import Array, largest
from phoretic_fem.transport.assembled import AssembledMatrix, AssembledResidual, chosen_equations

_NEWTON_ITERATIONS = 40
# Over a change of this share of the species' size, their terms are as good as linear.
_SMALL = 1e-4
# A kept matrix may leave this share of an error, and cost so many iterations in all.
_AGED, _MOST_WASTE = 0.3, 30


class Transport(Protocol):
    """The implicit problem Pe (c − old)/span + Pe v·∇c = D ∇²c + …, in a given flow."""

    exact: bool
    """Whether one improvement solves it, whatever the guess."""

    def begin(self, old: Array, span: float) -> None:
        """Pose the problem. An infinite span gives the steady one."""

    def improve(self, guess: Array, motion: Any) -> Array:
        """A better state, or one of NaN. The solution is the fixed point."""

    def refresh(self) -> None:
        """Forget whatever is held over from earlier flows, because convergence is slow."""


class AssembledTransport:
    """Newton's method for all species at once. It is the reference for the tuned path.

    That path uses it too, with a matrix that is `kept`: for the closed species, which are few,
    and for all if their reactions tie them too closely to be solved apart.
    """

    def __init__(
        self, model: Particle, solvers: LinearSolvers, kept: bool = False, closed_only: bool = False
    ) -> None:
        self._model, self._kept = model, kept
        self._residual = AssembledResidual(model, chosen_equations(model, closed_only))
        self._matrix = AssembledMatrix(model, solvers, "transport", closed_only)
        self._is_linear = model.equations.are_linear(closed_only)
        self.exact = self._is_linear and not kept
        self._made_for, self._waste = (-1, 0.0), 0
        # It differs between the species, so that what they exchange does not cancel.
        order = list(model.layout.own)
        probe = model.layout.join(lambda one: 1 / np.sqrt(1 + order.index(one.name)))
        self._probe = np.zeros_like(probe)
        self._probe[self._matrix.chosen] = (model.unit * probe * ~model.fixed)[self._matrix.chosen]
        self._probe = model.layout.complete(self._probe)

    def begin(self, old: Array, span: float) -> None:
        self._old, self._rate, self._iterations = old, 1 / span, 0
        self._is_stale = self._made_for != (self._model.version, self._rate)
        self._is_stale |= self._waste > _MOST_WASTE
        self._is_doubted = not self._is_linear

    def improve(self, guess: Array, motion: Motion) -> Array:
        model, chosen, state = self._model, self._matrix.chosen, guess
        self._is_stale |= not self._kept
        self._iterations += 1
        self._waste += self._iterations > 2
        for _ in range(_NEWTON_ITERATIONS):
            residual = self._residual(state, motion, self._old, self._rate)[chosen]
            is_stale = self._is_stale or (
                self._is_doubted and self._has_aged(state, motion, residual)
            )
            if is_stale and not self._factorise(state, motion):
                return guess * np.nan
            if (largest(model.domain.comm, residual)[0]) == np.inf:
                return guess * np.nan
            state = state.copy()
            state[chosen] -= (change := self._matrix.solve(residual))
            state = model.layout.complete(state)
            is_small = (
                self._is_linear or largest(model.domain.comm, change)[0] < _SMALL * model.unit
            )
            self._is_doubted = not is_small
            if is_small:
                break
        return state

    def refresh(self) -> None:
        self._is_stale = True

    def _factorise(self, state: Array, motion: Motion) -> bool:
        self._model.enter(state, motion)
        self._is_stale, self._made_for = True, (-1, 0.0)
        if self._model.domain.comm.allreduce(self._matrix.linearise(), op=MPI.LAND):
            self._matrix.factorise(self._rate, marching=True)
            self._is_stale, self._waste = False, 0
            self._made_for = self._model.version, self._rate
        return not self._is_stale

    def _has_aged(self, state: Array, motion: Motion, residual: Array) -> bool:
        """A matrix that is far too stiff makes changes so small that they look like convergence."""
        comm, chosen, step = self._model.domain.comm, self._matrix.chosen, 1e-7
        nudged = self._residual(state + step * self._probe, motion, self._old, self._rate)[chosen]
        if largest(comm, nudged - residual)[0] == np.inf:
            return True
        left = self._matrix.solve(nudged - residual) / step - self._probe[chosen]
        return largest(comm, left)[0] > _AGED * self._model.unit
