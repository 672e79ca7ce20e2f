"""The plain path's flow: one factorisation, and a solve for each trial speed."""

from typing import Protocol

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc

from phoretic_fem.models.rigid import RigidParticle
from phoretic_fem.parallel import Array, total
from phoretic_fem.solvers.assembly import compiled, nodal_vector
from phoretic_fem.solvers.balance import balanced_speed
from phoretic_fem.solvers.linear import MUMPS, LinearSolvers


class Flow(Protocol):
    """The flow that a concentration c and an external force ε drive."""

    def speed(self, concentration: Array, force: float) -> float: ...

    def streamfunction(self, concentration: Array, force: float) -> Array: ...


class StokesFlow:
    """Solves the ψ–Ω system."""

    def __init__(self, model: RigidParticle, solvers: LinearSolvers) -> None:
        domain = model.domain
        self._domain = domain
        spaces = [domain.space.clone(), domain.space.clone()]
        self._psi, self._Omega = (fem.Function(space) for space in spaces)
        self._concentration = fem.Function(domain.space)
        self._speed = domain.constant(0.0)
        self._balanced: tuple[Array, float] | None = None

        mixed = ufl.MixedFunctionSpace(*spaces)
        fields = model.flow_fields(*ufl.TrialFunctions(mixed), *ufl.TestFunctions(mixed))
        left, right = ufl.system(model.flow(fields, self._concentration, self._speed))
        conditions = [
            fem.dirichletbc(0.0, nodes, space)
            for nodes, space in zip([model.zero_psi, model.zero_Omega], spaces, strict=True)
        ]
        # No term joins ψ to χ. With that block stored all the same, a node's two unknowns share a
        # front in MUMPS, which can then pivot past the zero diagonal without extra fill.
        left += domain.constant(0.0) * fields.psi * fields.chi * fields.dx
        blocks = compiled(ufl.extract_blocks(left), domain.comm)
        matrix = solvers.keep(petsc.assemble_matrix(blocks, bcs=conditions, kind="mpi"))
        matrix.assemble()
        self._solver = solvers.make("flow", matrix, MUMPS)

        # Slip and stream both drive the equation that φ tests; the other has no right side.
        self._drive = compiled(ufl.extract_blocks(right)[1], domain.comm)
        self._driven = fem.Function(spaces[1]).x
        self._zero_Omega = model.zero_Omega
        self._solution, self._right_side = map(solvers.keep, matrix.createVecs())

        test = ufl.TestFunction(domain.space)
        self._force_weights = nodal_vector(
            model.force(model.flow_fields(test, test, test, test)), domain.comm
        )

    def solve(self, concentration: Array, speed: float) -> float:
        """Solve for a particle held at the speed U, and return the fluid's force F on it."""
        owned = self._domain.owned
        self._balanced = None
        self._concentration.x.array[:] = concentration
        self._speed.value = speed
        self._driven.array[:] = 0
        fem.assemble_vector(self._driven.array, self._drive)
        self._driven.scatter_reverse(la.InsertMode.add)
        self._driven.array[self._zero_Omega] = 0
        self._right_side.array[owned:] = self._driven.array[:owned]
        self._solver.solve(self._right_side, self._solution)
        for field, values in zip(
            [self._psi, self._Omega], np.split(self._solution.array_r, 2), strict=True
        ):
            field.x.array[:owned] = values
            field.x.scatter_forward()
        force = np.array([self._force_weights @ self._Omega.x.array[:owned]])
        return float(total(self._domain.comm, force)[0])

    @property
    def psi(self) -> Array:
        """ψ from the last solve."""
        return self._psi.x.array.copy()

    @property
    def Omega(self) -> Array:
        """Ω = ρω from the last solve."""
        return self._Omega.x.array.copy()

    def speed(self, concentration: Array, force: float) -> float:
        # A lagged step needs the very flow that ended the step before it.
        last = self._balanced
        if last is None or last[0] is not concentration or last[1] != force:
            balanced_speed(lambda speed: self.solve(concentration, speed), force)
            self._balanced = concentration, force
        return float(self._speed.value)

    def streamfunction(self, concentration: Array, force: float) -> Array:
        self.speed(concentration, force)
        return self.psi
