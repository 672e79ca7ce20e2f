"""The steady equations with c as their only unknown, and their Jacobian."""

import numpy as np
import scipy.linalg
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from phoretic_fem.algebra.assembly import compiled, with_ghosts
from phoretic_fem.algebra.linear import MUMPS, LinearSolvers, dense
from phoretic_fem.errors import SolverError
from phoretic_fem.flow.slip import slip_form
from phoretic_fem.flow.solved import StokesFlow
from phoretic_fem.models.particle import Particle
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array


class SteadyEquations:
    """R(c, ψ) = 0, where ψ is the balanced flow of c's slip. Arrays hold the owned nodes only.

    UFL derives A = ∂R/∂c, B = ∂R/∂ψ and the slope S of the slip. With the flow's responses Ψ the
    Jacobian is J = A + B Ψ S. Its second term has the rank of the surface, so by Woodbury's
    identity only A is ever factorised.
    """

    def __init__(
        self, model: Particle, surface: Surface, stokes: StokesFlow, solvers: LinearSolvers
    ) -> None:
        domain, keep = model.domain, solvers.keep
        self.model, self.comm, self.size = model, domain.comm, domain.owned
        self._stokes, self._surface = stokes, surface
        self._work = la.vector(domain.space.dofmap.index_map)
        self._fixed = model.fixed_nodes[model.fixed_nodes < self.size]

        c, psi = self._c, self._psi = fem.Function(domain.space), fem.Function(domain.space)
        trial, q = ufl.TrialFunction(domain.space), ufl.TestFunction(domain.space)
        residual = model.steady(model.transport_fields(c, q, psi))
        # The stored zero is for a slip law that does not depend on c.
        slip = slip_form(model, c) + domain.constant(0.0) * c * q * domain.ds("particle")
        self._residual = compiled(residual, self.comm)
        slopes = [ufl.derivative(*pair) for pair in [(residual, c), (residual, psi), (slip, c)]]
        storage = model.storage(model.transport_fields(trial, q, psi))
        self._forms = dict(zip("ABSM", compiled([*slopes, storage], self.comm), strict=True))
        self._matrices = {name: keep(petsc.create_matrix(f)) for name, f in self._forms.items()}
        for matrix in self._matrices.values():
            matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self._first = self._matrices["A"].getOwnershipRange()[0]
        self._shifted = keep(self._assemble("M").duplicate())
        self._stored_at = model.numbers["peclet"]
        self._solver = solvers.make("newton", self._shifted, MUMPS)
        self._given, self._found = map(keep, self._shifted.createVecs())

    def speed(self, concentration: Array) -> float:
        """Of a nodal array."""
        return float(self._amplitudes(concentration)[-1])

    def residual(self, concentration: Array) -> Array:
        nodal = self._enter(concentration)
        vector = fem.assemble_vector(self._residual)
        vector.scatter_reverse(la.InsertMode.add)
        vector.array[self._fixed] = (nodal - self.model.with_boundary_values(nodal))[self._fixed]
        return vector.array[: self.size].copy()

    def linearise(self, concentration: Array) -> None:
        """Take J at this state, with the model's present numbers."""
        self._enter(concentration)
        self._assemble("A", diagonal=1.0)
        self._assemble("S")
        table = self._stokes.responses.psi[: self.size]
        with dense(self.comm, table) as responses:
            product = self._assemble("B").matMult(responses)
            self._forcing = product.getDenseArray(readonly=True).copy("F")
            product.destroy()
        units = np.eye(self._surface.size)
        self._balance = np.column_stack([self._stokes.amplitudes(unit, 0.0) for unit in units])

    def factorise(self, shift: float = 0.0) -> None:
        """Make `solve` invert J + shift × M, where M is the storage."""
        same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        self._matrices["A"].copy(self._shifted, same)
        if shift:
            self._shifted.axpy(shift, self._storage(), same)
        self._echoes = self._solver.solve_many(self._forcing)
        with dense(self.comm, self._echoes) as echoes:
            product = self._matrices["S"].matMult(echoes)
            loads = self._surface.join(product.getDenseArray(readonly=True)[self._surface.owned])
            product.destroy()
        self._loop = np.eye(len(self._balance)) + self._balance @ loads
        if not np.isfinite(self._loop).all():
            raise SolverError("the Jacobian is not finite")
        self._factors = scipy.linalg.lu_factor(self._loop)

    def solve(self, right_side: Array) -> Array:
        self._given.array[:] = right_side
        self._solver.solve(self._given, self._found)
        direct = self._found.array_r.copy()
        amplitudes = self._balance @ self.slip_change(direct)
        feedback = scipy.linalg.lu_solve(self._factors, amplitudes, check_finite=False)
        return direct - self._echoes @ feedback

    def store(self, concentration: Array) -> Array:
        """M c."""
        self._found.array[:] = concentration
        self._storage().mult(self._found, self._given)
        return self._given.array_r.copy()

    def slip_change(self, change: Array) -> Array:
        """S times a change in c."""
        self._found.array[:] = change[: self.size]
        self._matrices["S"].mult(self._found, self._given)
        return self._surface.values(self._given.array_r)

    def determinant(self) -> float:
        """det J over det A, which changes its sign where the flow's feedback makes J singular."""
        return float(np.linalg.det(self._loop))

    def _amplitudes(self, nodal: Array) -> Array:
        return self._stokes.amplitudes(self._stokes.slip(nodal), self.model.numbers["force"])

    def _enter(self, concentration: Array) -> Array:
        self._c.x.array[:] = nodal = with_ghosts(self._work, concentration)
        self._psi.x.array[:] = self._stokes.responses.psi @ self._amplitudes(nodal)
        return nodal

    def _storage(self) -> PETSc.Mat:
        if self._stored_at != self.model.numbers["peclet"]:
            self._stored_at = self.model.numbers["peclet"]
            self._assemble("M")
        return self._matrices["M"]

    def _assemble(self, name: str, diagonal: float = 0.0) -> PETSc.Mat:
        matrix = self._matrices[name]
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, self._forms[name])
        matrix.assemble()
        if name != "S":
            matrix.zeroRows((self._first + self._fixed).astype(PETSc.IntType), diagonal)
        return matrix
