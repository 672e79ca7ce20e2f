"""The ψ–Ω system on either side of the particle's surface, factorised once."""

from collections.abc import Callable, Iterator

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from ufl.core.expr import Expr

from phoretic_fem.algebra.assembly import compiled, nodal_vector, with_ghosts
from phoretic_fem.algebra.linear import MUMPS, LinearSolvers
from phoretic_fem.flow.exterior import Exterior
from phoretic_fem.forms import stokes
from phoretic_fem.models.particle import flow_fields
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array

_SOLVES_AT_ONCE = 64

type FarField = Callable[[stokes.FlowFields, Expr], ufl.Form]


class StokesSystem:
    """Gives the flow for some amplitudes: the slip's load on each surface node, and then U.

    A load is the term `surface_slip` for that node's test function.
    """

    def __init__(
        self, surface: Surface, solvers: LinearSolvers, far_field: FarField | None
    ) -> None:
        self._domain, self._surface = (domain := surface.domain), surface
        spaces = [domain.space.clone(), domain.space.clone()]
        mixed = ufl.MixedFunctionSpace(*spaces)
        f = flow_fields(domain, *ufl.TrialFunctions(mixed), *ufl.TestFunctions(mixed))
        form = stokes.vorticity_definition(f) + stokes.vorticity_balance(f)
        self._stream = np.zeros(domain.owned)
        if far_field is not None:
            form, right = ufl.system(form + far_field(f, domain.constant(1.0)))
            # The stream drives the equation that φ tests, as the slip does.
            self._stream = nodal_vector(compiled(ufl.extract_blocks(right)[1], domain.comm))

        axis = domain.nodes_on("axis")
        self._axis = axis[axis < domain.owned]
        conditions = [
            fem.dirichletbc(0.0, nodes, space)
            for nodes, space in zip(
                [domain.nodes_on("particle", "axis"), axis], spaces, strict=True
            )
        ]
        # No term joins ψ to χ. With that block stored all the same, a node's two unknowns share a
        # front in MUMPS, which can then pivot past the zero diagonal without extra fill.
        form += domain.constant(0.0) * f.psi * f.chi * f.dx
        blocks = compiled(ufl.extract_blocks(form), domain.comm)
        matrix = petsc.assemble_matrix(blocks, bcs=conditions, kind="mpi")
        matrix.assemble()
        self._beyond = np.empty(0)
        if far_field is stokes.stokeslet_far_field:
            exterior, within = Exterior(domain), matrix
            matrix, self._beyond = exterior.bordered(within), exterior.stream
            within.destroy()
        self._solver = solvers.make("flow", solvers.keep(matrix), MUMPS)
        self._solution, self._right_side = map(solvers.keep, matrix.createVecs())
        self._work = la.vector(domain.space.dofmap.index_map)

    def solve(self, amplitudes: Array) -> tuple[Array, Array]:
        """ψ and Ω, as nodal arrays."""
        self._right_side.array[:] = self._right_sides(amplitudes[:, None])[:, 0]
        self._solver.solve(self._right_side, self._solution)
        psi, Omega = (with_ghosts(self._work, part) for part in self._parts(self._solution.array_r))
        return psi, Omega

    def responses(self) -> Iterator[tuple[Array, Array]]:
        """ψ and Ω at the owned nodes, with a column for each amplitude, some columns at a time."""
        units = np.eye(self._surface.size + 1)
        for amplitudes in np.array_split(units, -(-len(units) // _SOLVES_AT_ONCE), axis=1):
            yield self._parts(self._solver.solve_many(self._right_sides(amplitudes)))

    def _parts(self, unknowns: Array) -> tuple[Array, Array]:
        owned = self._domain.owned
        return unknowns[:owned], unknowns[owned : 2 * owned]

    def _right_sides(self, amplitudes: Array) -> Array:
        stream, speeds = np.append(self._stream, self._beyond), amplitudes[-1]
        sides = np.zeros((self._domain.owned + len(stream), len(speeds)), order="F")
        driven = sides[self._domain.owned :]
        driven[:, speeds != 0] = np.outer(stream, speeds[speeds != 0])
        driven[self._surface.owned] -= self._surface.share(amplitudes)
        driven[self._axis] = 0
        return sides
