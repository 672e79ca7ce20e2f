"""The ψ–Ω system on one side of the particle's surface, factorised once."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy.sparse import csc_array, hstack

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.algebra.extended import Extended
from phoretic_fem.algebra.linear import MUMPS, LinearSolvers
from phoretic_fem.flow.amplitudes import Amplitudes
from phoretic_fem.flow.edges import FIELDS, OMEGA, PSI, Edges
from phoretic_fem.flow.exterior import Exterior
from phoretic_fem.forms import stokes
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.boundaries.boundary import Boundary
from phoretic_fem.models.form_fields import flow_fields
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array

_SOLVES_AT_ONCE = 32
# Of MUMPS's orderings, approximate minimum fill gives the smallest factors here.
_OPTIONS = {**MUMPS, "mat_mumps_icntl_7": 2}


class StokesSystem:
    """Solves for ψ and Ω, given the amplitudes. Each of the `boundaries` brings its condition.

    The fluid within a drop has no boundaries but the surface and the axis. `places` are those of
    the nodes in the mesh's present shape.
    """

    def __init__(
        self,
        surface: Surface,
        places: Array,
        boundaries: Sequence[Boundary],
        amplitudes: Amplitudes,
        solvers: LinearSolvers,
    ) -> None:
        self._surface = surface
        self._amplitudes = amplitudes
        domain = surface.domain
        walls = [boundary for boundary in boundaries if boundary.fixes_velocity]
        self._wall_nodes = domain.nodes_on(*(wall.name for wall in walls))

        fixed = np.zeros((len(domain.nodes), FIELDS), dtype=bool)
        fixed[domain.nodes_on("axis")] = True
        fixed[surface.nodes, PSI] = True
        fixed[self._wall_nodes, PSI] = True
        fixed[domain.nodes_on(*(wall.name for wall in walls if wall.is_shear_free)), OMEGA] = True
        form, loads = _equations(domain, boundaries, amplitudes)
        self._edges = Edges(domain, ufl.extract_blocks(form), fixed)

        given = _wall_values(domain, places, walls, amplitudes)
        self._on_walls = given[self._wall_nodes]
        named_sides = self._edges.right_sides(loads, given)
        row_lengths = self._edges.row_lengths()
        exterior = Exterior.beyond(boundaries, self._edges)
        if exterior:
            row_lengths = exterior.row_lengths(row_lengths)
            named_sides = np.vstack([named_sides, exterior.right_sides(amplitudes)])
        slip_sides = self._slip_sides(len(named_sides))
        self._right_sides = hstack([slip_sides, csc_array(named_sides)], "csc")

        self._matrix = _allocated(solvers.keep(PETSc.Mat()), row_lengths, domain)
        # A node's two unknowns share a front in MUMPS, which so pivots past the zeros without fill.
        self._edges.move_into(self._matrix)
        if exterior:
            exterior.add_to(self._matrix)
        self._matrix.assemble()
        self._solver = solvers.make("flow", self._matrix, _OPTIONS)
        self._right_side, self._solution = map(solvers.keep, self._matrix.createVecs())

    def solve(self, amplitudes: Array) -> tuple[Array, Array]:
        """Return the nodal ψ and Ω."""
        self._right_side.array[:] = self._right_sides @ amplitudes
        self._solver.solve(self._right_side, self._solution)
        unknowns = self._solution.array_r[:, None]
        on_walls = self._on_walls @ amplitudes[self._amplitudes.named, None]
        psi, Omega = self._edges.extended([unknowns], self._wall_nodes, on_walls)
        return psi.whole()[:, 0], Omega.whole()[:, 0]

    def unit_flows(self) -> tuple[Extended, Extended]:
        """Return ψ and Ω with a column for a unit value of each amplitude."""
        count = self._amplitudes.count
        solutions = (
            self._solver.solve_sparse(self._right_sides[:, first : first + _SOLVES_AT_ONCE])
            for first in range(0, count, _SOLVES_AT_ONCE)
        )
        on_walls = self._on_walls @ np.eye(count)[self._amplitudes.named]
        return self._edges.extended(solutions, self._wall_nodes, on_walls)

    def close(self) -> None:
        """Free the matrix and its factors."""
        self._solver.close()
        self._matrix.destroy()

    def _slip_sides(self, length: int) -> csc_array:
        """Return this rank's rows of the right side for a unit load on each surface node."""
        surface = self._surface
        rows = self._edges.numbers[surface.owned, OMEGA]
        columns = surface.share(np.arange(surface.size))[rows >= 0]
        places = (rows[rows >= 0] - self._edges.first, columns)
        return csc_array((-np.ones(len(columns)), places), (length, surface.size))


def _equations(
    domain: Domain, boundaries: Sequence[Boundary], amplitudes: Amplitudes
) -> tuple[ufl.Form, Array]:
    """Return the bilinear form, and the loads by cell, node, equation and named amplitude."""
    broken = domain.lagrange_space(discontinuous=True)
    mixed = ufl.MixedFunctionSpace(broken, broken.clone())
    f = flow_fields(domain, *ufl.TrialFunctions(mixed), *ufl.TestFunctions(mixed))
    form = stokes.vorticity_definition(f) + stokes.vorticity_balance(f)
    loads = np.zeros((*domain.cell_nodes.shape, FIELDS, len(amplitudes.names)))
    if not boundaries:
        return form, loads

    strengths = {name: domain.constant(0.0) for name in amplitudes.names}
    for boundary in boundaries:
        form += boundary.flow_terms(f, strengths)
    form, right_side = ufl.system(form)
    if right_side == 0 or right_side.empty():
        return form, loads
    # The amplitudes load the equation that φ tests, as the slip does.
    load = compiled(ufl.extract_blocks(right_side)[OMEGA], domain.comm)
    for column, name in enumerate(amplitudes.names):
        strengths[name].value = 1.0
        loads[..., OMEGA, column] = fem.assemble_vector(load).array[broken.dofmap.list]
        strengths[name].value = 0.0
    return form, loads


def _wall_values(
    domain: Domain, places: Array, walls: Sequence[Boundary], amplitudes: Amplitudes
) -> Array:
    """Return the values that the walls prescribe, by node, field and named amplitude."""
    given = np.zeros((len(domain.nodes), FIELDS, len(amplitudes.names)))
    for wall in walls:
        nodes = domain.nodes_on(wall.name)
        for column, name in enumerate(amplitudes.names):
            psi = wall.streamfunction(places[nodes], amplitudes.only(name))
            given[nodes, PSI, column] = psi
    return given


def _allocated(matrix: PETSc.Mat, row_lengths: NDArray[np.int64], domain: Domain) -> PETSc.Mat:
    """Make a new matrix square and sparse, with room for rows of these lengths on this rank."""
    mine = len(row_lengths)
    size = domain.comm.allreduce(mine)
    room = [np.minimum(row_lengths, mine), np.minimum(row_lengths, size - mine)]
    shape = ((mine, size), (mine, size))
    return matrix.createAIJ(shape, nnz=np.array(room, PETSc.IntType), comm=domain.comm)
