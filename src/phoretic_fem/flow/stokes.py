"""The ψ–Ω system on either side of the particle's surface, factorised once."""

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy.sparse import csc_array, hstack

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.algebra.extended import Extended
from phoretic_fem.algebra.linear import MUMPS, LinearSolvers
from phoretic_fem.flow.edges import Edges
from phoretic_fem.flow.exterior import Exterior
from phoretic_fem.forms import stokes
from phoretic_fem.models.particle import flow_fields
from phoretic_fem.models.surface import Surface
from phoretic_fem.models.surroundings import Surroundings
from phoretic_fem.parallel import Array

_SOLVES_AT_ONCE = 32


class StokesSystem:
    """Gives the flow for some amplitudes: the slip's load on each surface node, then W and U.

    A load is the term `surface_slip` for that node's test function.
    """

    def __init__(
        self, surface: Surface, solvers: LinearSolvers, around: Surroundings | None
    ) -> None:
        self._surface, domain = surface, surface.domain
        broken = domain.lagrange_space(discontinuous=True)
        mixed = ufl.MixedFunctionSpace(broken, broken.clone())
        f = flow_fields(domain, *ufl.TrialFunctions(mixed), *ufl.TestFunctions(mixed))
        form = stokes.vorticity_definition(f) + stokes.vorticity_balance(f)
        # By cell or node, then for ψ and Ω, and then for W = 1 and U = 1.
        loads = np.zeros((*domain.cell_nodes.shape, 2, 2))
        given, walls = np.zeros((len(domain.nodes), 2, 2)), around.walls if around else ()
        self._walls = domain.nodes_on(*walls)
        if around is not None:
            form, right = ufl.system(form + around.flow_terms(f, domain.constant(1.0)))
            # The stream drives the equation that φ tests, as the slip does.
            right = compiled(ufl.extract_blocks(right)[1], domain.comm)
            loads[..., 1, 1] = fem.assemble_vector(right).array[broken.dofmap.list]
            given[self._walls, 0] = around.streams(domain.nodes[self._walls, 1])

        fixed = np.zeros((len(domain.nodes), 2), dtype=bool)
        fixed[domain.nodes_on("axis")] = fixed[domain.nodes_on("particle", *walls), 0] = True
        self._edges = edges = Edges(domain, ufl.extract_blocks(form), fixed)
        self._given, streams = given[self._walls], edges.right_sides(loads, given)
        lengths, exterior = edges.row_lengths(), None
        if around and around.is_unbounded:
            exterior = Exterior(domain, edges)
            lengths = exterior.row_lengths(lengths)
            streams = np.vstack([streams, np.outer(exterior.stream, [0, 1])])
        self._sides = hstack([self._slip_sides(len(streams)), csc_array(streams)], "csc")

        sizes = len(lengths), domain.comm.allreduce(len(lengths))
        room = [np.minimum(lengths, most) for most in (sizes[0], sizes[1] - sizes[0])]
        matrix = self._matrix = solvers.keep(PETSc.Mat())
        matrix.createAIJ((sizes, sizes), nnz=np.array(room, PETSc.IntType), comm=domain.comm)
        # A node's two unknowns share a front in MUMPS, which so pivots past the zeros without fill.
        edges.move_into(matrix)
        if exterior:
            exterior.add_to(matrix)
        matrix.assemble()
        self._solver = solvers.make("flow", matrix, {**MUMPS, "mat_mumps_icntl_7": 2})  # least fill
        self._right_side, self._solution = map(solvers.keep, matrix.createVecs())

    def solve(self, amplitudes: Array) -> tuple[Array, Array]:
        """ψ and Ω, as nodal arrays."""
        self._right_side.array[:] = self._sides @ amplitudes
        self._solver.solve(self._right_side, self._solution)
        unknowns, given = self._solution.array_r[:, None], self._given @ amplitudes[-2:, None]
        psi, Omega = self._edges.extended([unknowns], self._walls, given)
        return psi.whole()[:, 0], Omega.whole()[:, 0]

    def responses(self) -> tuple[Extended, Extended]:
        """The same with a column for each amplitude."""
        count = self._surface.size + 2
        sides = (self._sides[:, k : k + _SOLVES_AT_ONCE] for k in range(0, count, _SOLVES_AT_ONCE))
        given = self._given @ np.eye(count)[-2:]
        return self._edges.extended(map(self._solver.solve_sparse, sides), self._walls, given)

    def close(self) -> None:
        self._solver.close()
        self._matrix.destroy()

    def _slip_sides(self, length: int) -> csc_array:
        """This rank's rows of the right side for a unit load on each surface node."""
        surface, rows = self._surface, self._edges.numbers[self._surface.owned, 1]
        columns = surface.share(np.arange(surface.size))[rows >= 0]
        places = rows[rows >= 0] - self._edges.first, columns
        return csc_array((-np.ones(len(columns)), places), (length, surface.size))
