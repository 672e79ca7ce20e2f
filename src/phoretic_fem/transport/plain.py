"""The plain path's transport: assemble the advection and factorise, for every solve."""

from typing import Protocol

import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from phoretic_fem.algebra.assembly import compiled, with_ghosts
from phoretic_fem.algebra.linear import MUMPS, LinearSolvers
from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import Array
from phoretic_fem.transport.changing import ChangingTerms


class Transport(Protocol):
    """The implicit problem Pe (c − old)/span + Pe v·∇c = ∇²c − k c, in a given flow."""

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

    def __init__(self, model: Particle, solvers: LinearSolvers) -> None:
        domain = model.domain
        space, comm = domain.space, domain.comm
        self.exact = not model.script.terms
        self._owned = domain.owned
        self._fixed = model.fixed_nodes
        self._held = model.is_held
        self._model, self._boundary = model, fem.Function(space)
        self._conditions = [fem.dirichletbc(self._boundary, self._fixed)]
        self._changing = ChangingTerms(model, space, correcting=False)

        c, q = ufl.TrialFunction(space), ufl.TestFunction(space)
        f = model.transport_fields(c, q, c)
        *self._forms, self._emission = compiled(
            [model.storage(f), model.bulk(f) + model.kinetics(f), model.emission(f)], comm
        )
        self._storage, self._diffusion = (solvers.keep(petsc.create_matrix(x)) for x in self._forms)
        self._renew()
        self._matrix = solvers.keep(self._diffusion.duplicate())
        self._solver = solvers.make("transport", self._matrix, MUMPS)
        self._solution, self._right_side = map(solvers.keep, self._matrix.createVecs())
        self._work = fem.Function(space).x

    def _renew(self) -> None:
        """Take the model's present numbers."""
        self._version, values = self._model.version, self._boundary.x.array
        values[:] = self._model.with_boundary_values(values)
        for matrix, form in zip((self._storage, self._diffusion), self._forms, strict=True):
            matrix.zeroEntries()
            petsc.assemble_matrix(matrix, form, bcs=self._conditions)
            matrix.assemble()
        self._load = -fem.assemble_vector(self._emission).array
        fem.apply_lifting(self._load, self._forms[1:], [self._conditions])

    def begin(self, old: Array, span: float) -> None:
        if self._version != self._model.version:
            self._renew()
        self._rate = 1 / span
        self._solution.array[:] = old[: self._owned]
        self._storage.mult(self._solution, self._right_side)
        self._stored = self._rate * self._right_side.array_r

    def improve(self, guess: Array, psi: Array) -> Array:
        matrix, same = self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        matrix.zeroEntries()
        slope = self._changing.slope(guess, psi)
        petsc.assemble_matrix(matrix, slope, bcs=self._conditions)
        matrix.assemble()
        matrix.axpy(1.0, self._diffusion, same)
        matrix.axpy(self._rate, self._storage, same)

        work, owned = self._work, self._owned
        work.array[:] = self._load
        self._changing.add_to(work.array, guess, psi)
        if self._held:
            fem.apply_lifting(work.array, [slope], [self._conditions])
        work.scatter_reverse(la.InsertMode.add)
        work.array[:owned] += self._stored
        work.array[self._fixed] = 0
        self._right_side.array[:] = work.array[:owned]
        self._solver.solve(self._right_side, self._solution)
        return with_ghosts(work, self._solution.array_r) + self._boundary.x.array

    def refresh(self) -> None:
        """Nothing is held over."""
