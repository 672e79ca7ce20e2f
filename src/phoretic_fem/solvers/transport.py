"""The plain path's transport: assemble the advection and factorise, for every solve."""

from typing import Protocol

import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from phoretic_fem.models.rigid import RigidParticle
from phoretic_fem.parallel import Array
from phoretic_fem.solvers.added import AddedTerms
from phoretic_fem.solvers.assembly import compiled, nodal_vector
from phoretic_fem.solvers.linear import MUMPS, LinearSolvers


class Transport(Protocol):
    """The implicit problem Pe (c − old)/span + Pe v·∇c = ∇²c, in a given flow."""

    exact: bool
    """Whether one `improve` solves it, whatever the guess."""

    def begin(self, old: Array, span: float) -> None:
        """Pose the problem. An infinite span gives the steady one."""

    def improve(self, guess: Array, psi: Array) -> Array:
        """A better c. The solution is the fixed point."""

    def refresh(self) -> None:
        """Forget whatever is held over from earlier flows, because convergence is slow."""


class AssembledTransport:
    """Takes any form, and is the reference that the tuned path is held to."""

    def __init__(self, model: RigidParticle, solvers: LinearSolvers) -> None:
        domain = model.domain
        space, comm = domain.space, domain.comm
        self.exact = not model.terms
        self._owned = domain.owned
        self._zero = model.zero_c
        self._conditions = [fem.dirichletbc(0.0, model.zero_c, space)]
        self._c, self._psi = fem.Function(space), fem.Function(space)
        self._added = AddedTerms(model, self._c, self._psi)

        f = model.transport_fields(ufl.TrialFunction(space), ufl.TestFunction(space), self._psi)
        stiffness, load = ufl.system(model.exchange(f))
        self._load = nodal_vector(load, comm)
        self._changing = compiled(model.advection(f) + self._added.slope(f.c, f.q), comm)
        self._storage, self._stiffness, self._matrix = (
            solvers.keep(petsc.assemble_matrix(form, bcs=self._conditions))
            for form in [*compiled([model.storage(f), stiffness], comm), self._changing]
        )
        for matrix in self._storage, self._stiffness, self._matrix:
            matrix.assemble()
        self._solver = solvers.make("transport", self._matrix, MUMPS)
        self._solution, self._right_side = map(solvers.keep, self._matrix.createVecs())
        self._work = fem.Function(space).x

    def begin(self, old: Array, span: float) -> None:
        self._rate = 1 / span
        self._solution.array[:] = old[: self._owned]
        self._storage.mult(self._solution, self._right_side)
        self._known = self._load + self._rate * self._right_side.array_r

    def improve(self, guess: Array, psi: Array) -> Array:
        self._c.x.array[:] = guess
        self._psi.x.array[:] = psi
        matrix, same = self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, self._changing, bcs=self._conditions)
        matrix.assemble()
        matrix.axpy(1.0, self._stiffness, same)
        matrix.axpy(self._rate, self._storage, same)

        work, owned = self._work, self._owned
        work.array[:] = 0
        self._added.add_remainder(work.array, guess, psi)
        work.scatter_reverse(la.InsertMode.add)
        work.array[:owned] += self._known
        work.array[self._zero] = 0
        self._right_side.array[:] = work.array[:owned]
        self._solver.solve(self._right_side, self._solution)
        work.array[:owned] = self._solution.array_r
        work.scatter_forward()
        return work.array.copy()

    def refresh(self) -> None:
        """Nothing is held over."""
