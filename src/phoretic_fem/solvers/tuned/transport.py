"""The tuned path's transport: correct the true residual with a factorisation that is kept."""

from dataclasses import dataclass

import ufl
from dolfinx import fem

from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import Array
from phoretic_fem.solvers.assembly import compiled
from phoretic_fem.solvers.changing import ChangingTerms
from phoretic_fem.solvers.linear import LinearSolvers
from phoretic_fem.solvers.tuned.condensed import CondensedSolver
from phoretic_fem.solvers.tuned.residual import AssembledResidual, Residual
from phoretic_fem.solvers.tuned.skeleton import Skeleton

_KEPT_FACTORS = 4
# A factorisation is renewed once it has wasted as many iterations as a new one costs.
# Counting them, and not seconds, makes a run repeatable.
_FACTORISATION_COST = 100
_FAIR_ITERATIONS = 2


@dataclass
class _Factor:
    """The matrix for one span, with the advection of the flow of some earlier time in it."""

    solver: CondensedSolver
    stale: bool = True
    waste: int = 0


class FrozenFlowTransport:
    """The age of a factorisation changes the number of iterations, and never their limit."""

    exact = False

    def __init__(self, model: Particle, solvers: LinearSolvers) -> None:
        domain = model.domain
        self._solvers = solvers
        self._residual = (Residual if domain.is_quadrilateral else AssembledResidual)(model)
        self._skeleton = Skeleton(domain, model.fixed_nodes)
        self._factors: dict[float, _Factor] = {}  # by span, the last used last

        # On the discontinuous twin of the space, a form's matrix is its cell matrices.
        broken = domain.lagrange_space(discontinuous=True)
        self._cell_dofs = broken.dofmap.list
        self._changing = ChangingTerms(model, broken, correcting=True)
        c, q = ufl.TrialFunction(broken), ufl.TestFunction(broken)
        f = model.transport_fields(c, q, c)
        constant = compiled([model.storage(f), model.bulk(f) + model.kinetics(f)], domain.comm)
        self._blocks = fem.create_matrix(constant[0])
        self._storage, self._diffusion = map(self._cell_matrices, constant)

    def begin(self, old: Array, span: float) -> None:
        self._old, self._rate, self._iterations = old, 1 / span, 0
        factor = self._factors.pop(span, None)
        if factor is None and len(self._factors) < _KEPT_FACTORS:
            factor = _Factor(CondensedSolver(self._skeleton, self._solvers))
        elif factor is None:
            factor = _Factor(self._factors.pop(next(iter(self._factors))).solver)
        self._factor = self._factors[span] = factor
        factor.stale |= factor.waste >= _FACTORISATION_COST

    def improve(self, guess: Array, psi: Array) -> Array:
        factor = self._factor
        if factor.stale:
            matrices = self._cell_matrices(self._changing.slope(guess, psi))
            matrices += self._diffusion
            matrices += self._rate * self._storage
            factor.solver.factorise(matrices)
            factor.stale, factor.waste = False, 0
        self._iterations += 1
        factor.waste += self._iterations > _FAIR_ITERATIONS

        residual = self._residual(guess, psi, self._old, self._rate)
        self._changing.add_to(residual, guess, psi)
        return factor.solver.correct(guess, residual)

    def refresh(self) -> None:
        self._factor.stale = True

    def _cell_matrices(self, form: fem.Form) -> Array:
        self._blocks.data[:] = 0
        fem.assemble_matrix(self._blocks, form)
        n = self._cell_dofs.shape[1]
        return self._blocks.data.reshape(-1, n, n)[self._cell_dofs[:, 0] // n]
