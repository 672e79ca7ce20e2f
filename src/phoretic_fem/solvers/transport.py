"""The plain path's transport: assemble the advection and factorise, for every solve."""

from typing import Protocol

import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from phoretic_fem.models.rigid import RigidParticle
from phoretic_fem.parallel import Array
from phoretic_fem.solvers.assembly import compiled
from phoretic_fem.solvers.changing import ChangingTerms
from phoretic_fem.solvers.linear import MUMPS, LinearSolvers


class Transport(Protocol):
    """The implicit problem Pe (c − old)/span + Pe v·∇c = ∇²c, in a given flow."""

    exact: bool
    """Whether one improvement solves it, whatever the guess."""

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
        self._changing = ChangingTerms(model, space, correcting=False)

        c, q = ufl.TrialFunction(space), ufl.TestFunction(space)
        f = model.transport_fields(c, q, c)
        storage, diffusion, emission = compiled(
            [model.storage(f), model.diffusion(f), model.emission(f)], comm
        )
        self._storage, self._diffusion = (
            solvers.keep(petsc.assemble_matrix(form, bcs=self._conditions))
            for form in (storage, diffusion)
        )
        self._storage.assemble()
        self._diffusion.assemble()
        self._load = -fem.assemble_vector(emission).array
        self._matrix = solvers.keep(self._diffusion.duplicate())
        self._solver = solvers.make("transport", self._matrix, MUMPS)
        self._solution, self._right_side = map(solvers.keep, self._matrix.createVecs())
        self._work = fem.Function(space).x

    def begin(self, old: Array, span: float) -> None:
        self._rate = 1 / span
        self._solution.array[:] = old[: self._owned]
        self._storage.mult(self._solution, self._right_side)
        self._stored = self._rate * self._right_side.array_r

    def improve(self, guess: Array, psi: Array) -> Array:
        matrix, same = self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, self._changing.slope(guess, psi), bcs=self._conditions)
        matrix.assemble()
        matrix.axpy(1.0, self._diffusion, same)
        matrix.axpy(self._rate, self._storage, same)

        work, owned = self._work, self._owned
        work.array[:] = self._load
        self._changing.add_to(work.array, guess, psi)
        work.scatter_reverse(la.InsertMode.add)
        work.array[:owned] += self._stored
        work.array[self._zero] = 0
        self._right_side.array[:] = work.array[:owned]
        self._solver.solve(self._right_side, self._solution)
        work.array[:owned] = self._solution.array_r
        work.scatter_forward()
        return work.array.copy()

    def refresh(self) -> None:
        """Nothing is held over."""
