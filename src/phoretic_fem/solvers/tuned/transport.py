"""The tuned path's transport: keep a factorisation, and iterate on the change in the flow."""

from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from phoretic_fem.models.rigid import RigidParticle
from phoretic_fem.parallel import Array
from phoretic_fem.solvers.added import AddedTerms
from phoretic_fem.solvers.assembly import compiled
from phoretic_fem.solvers.linear import LinearSolvers
from phoretic_fem.solvers.tuned.condensed import CondensedSolver, Skeleton
from phoretic_fem.solvers.tuned.operators import CellOperators

_KEPT_FACTORS = 4
# A factorisation is renewed once it has wasted as many iterations as a new one costs.
# Counting them, and not seconds, makes a run repeatable.
_FACTORISATION_COST = 100
_FAIR_ITERATIONS = 2


@dataclass
class _Factor:
    """The matrix for one span, with the advection of a frozen flow in it."""

    solver: CondensedSolver
    frozen: tuple[Array, Array] | None = None  # c and ψ
    waste: int = 0


class FrozenFlowTransport:
    """Advection is linear in ψ: that of ψ − ψ_frozen moves to the right side, and none is lost."""

    exact = False

    def __init__(self, model: RigidParticle, solvers: LinearSolvers) -> None:
        domain = model.domain
        self._solvers = solvers
        self._operators = CellOperators(model)
        self._skeleton = Skeleton(domain, model.zero_c)
        self._factors: dict[float, _Factor] = {}  # by span, the last used last
        self._frozen_c, self._frozen_psi = fem.Function(domain.space), fem.Function(domain.space)
        self._added = AddedTerms(model, self._frozen_c, self._frozen_psi)

        # On the discontinuous twin of the space, a form's matrix is its cell matrices.
        broken = domain.lagrange_space(discontinuous=True)
        self._cell_order = broken.dofmap.list[:, 0] // broken.dofmap.list.shape[1]
        f = model.transport_fields(
            ufl.TrialFunction(broken), ufl.TestFunction(broken), self._frozen_psi
        )
        stiffness, load = ufl.system(model.exchange(f))
        storage, stiffness, load, self._changing = compiled(
            [model.storage(f), stiffness, load, model.advection(f) + self._added.slope(f.c, f.q)],
            domain.comm,
        )
        self._blocks = fem.create_matrix(storage)
        self._storage, self._stiffness = map(self._cell_matrices, [storage, stiffness])
        cell_loads = fem.assemble_vector(load).array[broken.dofmap.list]
        self._load = np.bincount(domain.cell_nodes.ravel(), weights=cell_loads.ravel())

    def begin(self, old: Array, span: float) -> None:
        self._span, self._iterations = span, 0
        self._known = self._load.copy()
        self._operators.add_storage(self._known, old / span)

        factor = self._factors.pop(span, None)
        if factor is None and len(self._factors) < _KEPT_FACTORS:
            factor = _Factor(CondensedSolver(self._skeleton, self._solvers))
        elif factor is None:
            factor = _Factor(self._factors.pop(next(iter(self._factors))).solver)
        self._factor = self._factors[span] = factor
        if factor.waste >= _FACTORISATION_COST:
            self.refresh()

    def improve(self, guess: Array, psi: Array) -> Array:
        factor = self._factor
        if factor.frozen is None:
            factor.frozen, factor.waste = (guess, psi), 0
            self._freeze(*factor.frozen)
            matrices = self._cell_matrices(self._changing)
            matrices += self._stiffness
            matrices += self._storage / self._span
            factor.solver.factorise(matrices)
        self._iterations += 1
        factor.waste += self._iterations > _FAIR_ITERATIONS

        loads = self._known.copy()
        self._operators.add_advection(loads, factor.frozen[1] - psi, guess)
        if self._added:
            self._freeze(*factor.frozen)
            self._added.add_remainder(loads, guess, psi)
        return factor.solver.solve(loads)

    def refresh(self) -> None:
        self._factor.frozen = None

    def _freeze(self, concentration: Array, psi: Array) -> None:
        self._frozen_c.x.array[:] = concentration
        self._frozen_psi.x.array[:] = psi

    def _cell_matrices(self, form: fem.Form) -> Array:
        self._blocks.data[:] = 0
        fem.assemble_matrix(self._blocks, form)
        cells, n = len(self._cell_order), self._skeleton.width + self._skeleton.cell_interiors.shape[1]
        return self._blocks.data.reshape(cells, n, n)[self._cell_order]
