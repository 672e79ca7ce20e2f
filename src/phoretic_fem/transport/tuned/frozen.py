"""The tuned path's transport: correct the true residual with a factorisation that is kept."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.parallel import Array
from phoretic_fem.transport.tuned.condensed import CondensedSolver
from phoretic_fem.transport.tuned.residual import AssembledResidual, Residual
from phoretic_fem.transport.tuned.skeleton import Skeleton
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.zone import Zone

_KEPT_FACTORS = 9
# A factorisation is renewed once it has wasted as many iterations as a new one costs.
# Counting them, and not seconds, makes a run repeatable.
_FACTORISATION_COST = 50


@dataclass
class _Factor:
    """The matrix for one span, with the advection of the flow of some earlier time in it."""

    solver: CondensedSolver
    stale: bool = True
    waste: float = 0


class FrozenFlowTransport:
    """The age of a factorisation changes the number of iterations, and never their limit.

    It works on a zone's arrays. A step's iterations count as waste past the `fair` number.
    """

    exact = False

    def __init__(self, terms: CellTerms, zone: Zone, solvers: LinearSolvers, fair: int = 2) -> None:
        self._terms, self._zone, self._solvers, self._fair = terms, zone, solvers, fair
        self._residual = (
            Residual(terms, zone)
            if zone.domain.is_quadrilateral
            else AssembledResidual(terms.model)
        )
        self._skeleton, self._version = Skeleton(zone), terms.model.version
        self._factors: dict[float, _Factor] = {}  # by span, the last used last

    def begin(self, old: Array, span: float) -> None:
        if self._version != self._terms.model.version:
            self._version = self._terms.model.version
            self._residual.renew()
            for kept in self._factors.values():
                kept.stale = True
        self._old, self._rate, self._iterations = old, 1 / span, 0
        factor = self._factors.pop(span, None)
        if factor is None and len(self._factors) < _KEPT_FACTORS:
            factor = _Factor(CondensedSolver(self._terms, self._skeleton, self._solvers))
        elif factor is None:
            factor = _Factor(self._factors.pop(next(iter(self._factors))).solver)
        self._factor = self._factors[span] = factor
        factor.stale |= factor.waste >= _FACTORISATION_COST

    def improve(self, guess: Array, psi: Array) -> Array:
        factor = self._factor
        if factor.stale:
            factor.solver.factorise(self._terms.slope(self._zone, guess, psi), self._rate)
            factor.stale, factor.waste = False, 0
        self._iterations += 1
        factor.waste += self._iterations > self._fair

        residual = self._residual(guess, psi, self._old, self._rate)
        if self._terms.added is not None:
            self._terms.added.add_to(residual, guess, psi)
        return factor.solver.correct(guess, residual)

    def refresh(self) -> None:
        self._factor.stale = True

    def leave_to_another(self, nodes: NDArray[np.bool_]) -> None:
        """Let a factorisation be `is_rough` at these nodes, if it is cheaper for that."""
        self._skeleton.excused = nodes[self._skeleton.nodes[: self._skeleton.owned]]

    @property
    def is_rough(self) -> bool:
        return self._factor.solver.edges.is_rough

    def charge(self, iterations: float) -> None:
        """Count work that was done elsewhere, to make up for this factorisation, as its waste."""
        self._factor.waste += iterations
