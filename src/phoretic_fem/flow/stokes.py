"""The ψ–Ω system on either side of the particle's surface, factorised once."""

from collections.abc import Iterator

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc

from phoretic_fem.algebra.assembly import compiled, nodal_vector, with_ghosts
from phoretic_fem.algebra.linear import MUMPS, LinearSolvers
from phoretic_fem.flow.exterior import Exterior
from phoretic_fem.forms import stokes
from phoretic_fem.models.particle import flow_fields
from phoretic_fem.models.surface import Surface
from phoretic_fem.models.surroundings import Surroundings
from phoretic_fem.parallel import Array

_SOLVES_AT_ONCE = 64


class StokesSystem:
    """Gives the flow for some amplitudes: the slip's load on each surface node, then W and U.

    A load is the term `surface_slip` for that node's test function.
    """

    def __init__(
        self, surface: Surface, solvers: LinearSolvers, around: Surroundings | None
    ) -> None:
        self._domain, self._surface = (domain := surface.domain), surface
        spaces = [domain.space.clone(), domain.space.clone()]
        mixed = ufl.MixedFunctionSpace(*spaces)
        f = flow_fields(domain, *ufl.TrialFunctions(mixed), *ufl.TestFunctions(mixed))
        form = stokes.vorticity_definition(f) + stokes.vorticity_balance(f)
        # The right sides for W = 1 and for U = 1.
        self._streams, walls = np.zeros((2 * domain.owned, 2)), around.walls if around else ()
        if around is not None:
            form, right = ufl.system(form + around.flow_terms(f, domain.constant(1.0)))
            # The stream drives the equation that φ tests, as the slip does.
            right = compiled(ufl.extract_blocks(right)[1], domain.comm)
            self._streams[domain.owned :, 1] = nodal_vector(right)
            if walls:
                self._streams += self._lifted(around)

        axis = domain.nodes_on("axis")
        self._axis = axis[axis < domain.owned]
        conditions = [
            fem.dirichletbc(0.0, nodes, space)
            for nodes, space in zip(
                [domain.nodes_on("particle", "axis", *walls), axis], spaces, strict=True
            )
        ]
        # No term joins ψ to χ. With that block stored all the same, a node's two unknowns share a
        # front in MUMPS, which can then pivot past the zero diagonal without extra fill.
        form += domain.constant(0.0) * f.psi * f.chi * f.dx
        blocks = compiled(ufl.extract_blocks(form), domain.comm)
        matrix = petsc.assemble_matrix(blocks, bcs=conditions, kind="mpi")
        matrix.assemble()
        if around and around.is_unbounded:
            exterior, within = Exterior(domain), matrix
            matrix = exterior.bordered(within)
            self._streams = np.vstack([self._streams, np.outer(exterior.stream, [0, 1])])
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
        units = np.eye(self._surface.size + 2)
        for amplitudes in np.array_split(units, -(-len(units) // _SOLVES_AT_ONCE), axis=1):
            yield self._parts(self._solver.solve_many(self._right_sides(amplitudes)))

    def _lifted(self, around: Surroundings) -> Array:
        """The right sides that give ψ its values on the walls."""
        d, nodes = self._domain, self._domain.nodes_on(*around.walls)
        values, psi = np.zeros((len(d.nodes), 2)), fem.Function(d.space)
        values[nodes] = around.streams(d.nodes[nodes, 1])
        f = flow_fields(d, psi, ufl.zero(), None, ufl.TestFunction(d.space))
        form, sides = compiled(stokes.vorticity_definition(f), d.comm), []
        for psi.x.array[:] in values.T:
            sides.append(np.append(psi.x.array[: d.owned], -nodal_vector(form)))
        return np.column_stack(sides)

    def _parts(self, unknowns: Array) -> tuple[Array, Array]:
        owned = self._domain.owned
        return unknowns[:owned], unknowns[owned : 2 * owned]

    def _right_sides(self, amplitudes: Array) -> Array:
        sides = np.zeros((len(self._streams), amplitudes.shape[1]), order="F")
        streaming = amplitudes[-2:].any(axis=0)
        sides[:, streaming] = self._streams @ amplitudes[-2:, streaming]
        driven = sides[self._domain.owned :]
        driven[self._surface.owned] -= self._surface.share(amplitudes)
        driven[self._axis] = 0
        return sides
