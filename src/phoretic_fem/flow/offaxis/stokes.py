"""One azimuthal mode's Stokes problem on one side of the surface, for a given velocity there."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from phoretic_fem.algebra.condensation import Condensation, condense, partition, substitute
from phoretic_fem.algebra.linear import MUMPS, LinearSolvers
from phoretic_fem.flow.offaxis.terms import BoundaryMatrix, ModeTerms
from phoretic_fem.forms.azimuthal import COMPONENTS
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array, total

# Turns components along z, ρ and φ into the `COMPONENTS`, which viscosity does not couple.
_ROTATION = np.array(list(COMPONENTS.values()))
# A node's fields are those three components, and then the pressure.
_FIELDS = 4
_ALONG_Z = 0
_PRESSURE = 3
_SOLVES_AT_ONCE = 128
# A velocity that differs by less than this share from a sum of known ones needs no solve.
_KNOWN_TOLERANCE = 1e-10
_TINY = 1e-300  # keeps a column of zeros from being divided by 0


class ModeStokes:
    """Solves for the flow of the mode m by Taylor–Hood elements, with static condensation.

    A velocity on the surface is a column of three blocks of nodal values: along z, ρ and φ.
    Solutions are kept, so a linear combination of earlier velocities costs no solve. All ranks
    must construct it together, and call each method together with the same velocities.
    """

    def __init__(self, terms: ModeTerms, m: int, solvers: LinearSolvers) -> None:
        self._domain = terms.domain
        cell_matrices, self._recovery = _condense_cells(terms, m)

        # Every rank knows all unknowns on the cells' edges, numbered in the order of their keys.
        cell_keys = _cell_keys(terms)
        keys_by_rank = self._domain.comm.allgather(np.unique(cell_keys))
        self._keys = np.unique(np.concatenate(keys_by_rank))
        self._cell_unknowns = np.searchsorted(self._keys, cell_keys).astype(np.int32)
        self._on_surface = self._unknowns_on(terms.surface)
        self._at_zero = self._unknowns_at_zero(m, terms)
        prescribed = np.append(self._at_zero, self._on_surface)
        free = np.delete(np.arange(len(self._keys)), prescribed)

        share = self._assemble(cell_matrices, terms.boundary_matrices(m))
        self._surface_rows = share[self._on_surface]
        matrix = solvers.keep(PETSc.Mat().create(self._domain.comm))
        _fill_symmetric(matrix, share[free][:, free].tocoo())
        self._owned = free[slice(*matrix.getOwnershipRange())]
        self._solver = solvers.make("flow", matrix, {**MUMPS, "pc_type": "cholesky"})

        # An orthonormal basis of the surface velocities so far, and the solution for each.
        self._basis = np.zeros((len(self._on_surface), 0))
        self._solutions = np.zeros((len(self._keys), 0))

    def loads(self, given: Array) -> Array:
        """Return the surface nodes' loads on the fluid, over π, for each `given` velocity."""
        share = self._surface_rows @ self._solve(given)
        return _rotate(_ROTATION.T, total(self._domain.comm, share))

    def velocity(self, given: Array) -> Array:
        """Return the fluid's velocity, by component, node of this rank and column of `given`."""
        on_edges = self._solve(given)[self._cell_unknowns]
        in_interiors = self._recovery @ on_edges
        edge_nodes, interior_nodes = np.hsplit(self._domain.cell_nodes, [self._domain.edge_nodes])
        velocity = np.empty((len(COMPONENTS), len(self._domain.nodes), given.shape[1]))
        for nodes, values in (edge_nodes, on_edges), (interior_nodes, in_interiors):
            for component in range(len(COMPONENTS)):
                velocity[component, nodes] = values[:, _block(component, nodes.shape[1])]
        return np.tensordot(_ROTATION.T, velocity, 1)

    def _solve(self, given: Array) -> Array:
        """Return all unknowns on the cells' edges, on every rank, for each surface velocity."""
        given = _rotate(_ROTATION, given)
        given[np.isin(self._on_surface, self._at_zero)] = 0
        directions = self._new_directions(given)
        for start in range(0, directions.shape[1], _SOLVES_AT_ONCE):
            self._extend_basis(directions[:, start : start + _SOLVES_AT_ONCE])
        return self._solutions @ (self._basis.T @ given)

    def _new_directions(self, velocities: Array) -> Array:
        """Return orthonormal columns that span what the basis lacks of these velocities."""
        new = velocities / np.maximum(np.linalg.norm(velocities, axis=0), _TINY)
        # The second pass of Gram–Schmidt removes the round-off of the first.
        new = self._orthogonal_part(self._orthogonal_part(new))
        directions, singular_values, _ = np.linalg.svd(new, full_matrices=False)
        # Rank 0 decides, since round-off may differ between processors.
        directions = self._domain.comm.bcast(directions[:, singular_values > _KNOWN_TOLERANCE])
        return np.linalg.qr(self._orthogonal_part(directions)).Q

    def _orthogonal_part(self, velocities: Array) -> Array:
        return velocities - self._basis @ (self._basis.T @ velocities)

    def _extend_basis(self, directions: Array) -> None:
        """Solve for these surface velocities, and keep them with their solutions."""
        comm = self._domain.comm
        right_sides = total(comm, -(self._surface_rows.T @ directions))[self._owned]
        solutions = np.zeros((len(self._keys), directions.shape[1]))
        solutions[self._owned] = self._solver.solve_many(np.asfortranarray(right_sides))
        solutions = total(comm, solutions)
        solutions[self._on_surface] = directions
        self._basis = np.hstack([self._basis, directions])
        self._solutions = np.hstack([self._solutions, solutions])

    def _assemble(
        self, cell_matrices: Array, boundary_matrices: Sequence[BoundaryMatrix]
    ) -> scipy.sparse.csr_array:
        """Return this rank's share of the condensed matrix. The ranks' shares sum to the whole."""
        cell_rows = np.broadcast_to(self._cell_unknowns[:, :, None], cell_matrices.shape)
        entries: list[tuple[NDArray, ...]] = [(cell_matrices, cell_rows, cell_rows.mT)]
        for boundary, matrix in boundary_matrices:
            unknowns = self._unknowns_on(boundary)
            if self._domain.comm.rank == 0:  # every rank has the matrix, but it counts once
                rotated = _rotate(_ROTATION, _rotate(_ROTATION, matrix).T).T
                entries.append((rotated, *np.meshgrid(unknowns, unknowns, indexing="ij")))
        values, rows, columns = (
            np.concatenate(parts, axis=None) for parts in zip(*entries, strict=True)
        )
        size = len(self._keys)
        return scipy.sparse.csr_array((values, (rows, columns)), shape=(size, size))

    def _unknowns_at_zero(self, m: int, terms: ModeTerms) -> NDArray[np.intp]:
        """Return the unknowns of all ranks that are held at 0."""
        domain = self._domain
        vanishes_on_axis = [m + shift != 0 for shift in COMPONENTS]
        on_axis = self._velocity_unknowns(domain.nodes_on("axis"))[vanishes_on_axis]
        on_walls = self._velocity_unknowns(domain.nodes_on(*terms.walls))
        through_mirrors = self._velocity_unknowns(domain.nodes_on(*terms.mirrors))[_ALONG_Z]
        mine = np.concatenate([on_axis, on_walls, through_mirrors], axis=None)
        unknowns = np.concatenate(domain.comm.allgather(mine))
        if m == 0 and terms.is_enclosed:  # nothing else sets the level of the pressure
            first_pressure = np.argmax(self._keys % _FIELDS == _PRESSURE)
            unknowns = np.append(unknowns, first_pressure)
        return unknowns

    def _unknowns_on(self, boundary: Surface) -> NDArray[np.intp]:
        """Return the velocity's unknowns on a whole boundary, as three blocks in its own order."""
        owned = self._velocity_unknowns(boundary.owned)
        by_node = boundary.join(owned.T.astype(float))
        return by_node.T.astype(np.intp).ravel()

    def _velocity_unknowns(self, nodes: NDArray[np.int32]) -> NDArray[np.intp]:
        """Return the velocity's unknowns at some nodes on cell edges, by component and node."""
        components = np.arange(len(COMPONENTS))[:, None]
        return np.searchsorted(self._keys, _node_keys(self._domain.space, nodes) + components)


def _condense_cells(terms: ModeTerms, m: int) -> Condensation:
    """Eliminate each cell's interior velocity and pressure.

    The kept unknowns are the three components on the cell's edges, and then the pressure there.
    The recovery gives the three components in the interior, and not the pressure.
    """
    cell_count, node_count = terms.domain.cell_nodes.shape
    width = terms.domain.edge_nodes
    interior_count = node_count - width
    velocities = len(COMPONENTS) * width
    size = velocities + terms.pressure_space.element.basix_element.dim
    pressure = slice(velocities, None)
    matrices = np.zeros((cell_count, size, size))
    recovery = np.zeros((cell_count, len(COMPONENTS) * interior_count, size))

    # Only the pressure couples the components, so each is condensed by itself.
    for component, (shift, direction) in enumerate(COMPONENTS.items()):
        step = _condense_component(
            terms.viscosity(m + shift), terms.divergence(m, direction), width
        )
        edge = _block(component, width)
        interior = _block(component, interior_count)
        viscosity, gradient, divergence, pressure_block = partition(step.schur, width)
        matrices[:, edge, edge] = viscosity
        matrices[:, edge, pressure] = gradient
        matrices[:, pressure, edge] = divergence
        matrices[:, pressure, pressure] += pressure_block
        recovery[:, interior, edge] = step.recovery[..., :width]
        recovery[:, interior, pressure] = step.recovery[..., width:]

    # Those steps have filled the pressure's block of zeros, so its interior can now go too.
    kept = velocities + _edge_node_count(terms.pressure_space)
    step = condense(*partition(matrices, kept), by_inverse=True)
    return Condensation(step.schur, substitute(recovery, step.recovery))


def _condense_component(viscosity: Array, divergence: Array, width: int) -> Condensation:
    """Eliminate one component's interior, and keep its `width` edge values and all pressures."""
    kept_rows = np.concatenate([viscosity[:, :width], divergence], axis=1)
    cell_count, kept, _ = kept_rows.shape
    kept_block = np.zeros((cell_count, kept, kept))
    kept_block[:, :, :width] = kept_rows[..., :width]
    kept_block[:, :width, width:] = divergence[..., :width].mT
    coupling = kept_rows[..., width:]
    interior_block = viscosity[:, width:, width:]
    return condense(kept_block, coupling, coupling.mT, interior_block, by_inverse=True)


def _cell_keys(terms: ModeTerms) -> NDArray[np.int64]:
    """Return the keys of each cell's kept unknowns, in the order of its condensed matrix."""
    domain = terms.domain
    velocity_keys = _node_keys(domain.space, domain.cell_nodes[:, : domain.edge_nodes])
    keys = [velocity_keys + component for component in range(len(COMPONENTS))]
    space = terms.pressure_space
    pressure_nodes = space.dofmap.list[:, : _edge_node_count(space)]
    keys.append(_node_keys(space, pressure_nodes) + _PRESSURE)
    return np.hstack(keys)


def _node_keys(space: fem.FunctionSpace, nodes: NDArray[np.int32]) -> NDArray[np.int64]:
    """Return the nodes' keys. With a field's index added, a key names an unknown on all ranks."""
    global_nodes = space.dofmap.index_map.local_to_global(nodes.ravel())
    return _FIELDS * global_nodes.reshape(nodes.shape)


def _edge_node_count(space: fem.FunctionSpace) -> int:
    """Return how many of a cell's nodes lie on its edges. They come before the interior ones."""
    element = space.element.basix_element
    interior_nodes = element.entity_dofs[2][0]
    return element.dim - len(interior_nodes)


def _fill_symmetric(matrix: PETSc.Mat, share: scipy.sparse.coo_array) -> None:
    """Make a new PETSc matrix the sum of all ranks' shares, and mark it as symmetric."""
    matrix.setSizes([(PETSc.DECIDE, size) for size in share.shape])
    matrix.setType("aij")
    matrix.setPreallocationCOO(share.row.astype(PETSc.IntType), share.col.astype(PETSc.IntType))
    matrix.setValuesCOO(share.data)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)


def _block(index: int, length: int) -> slice:
    return slice(index * length, (index + 1) * length)


def _rotate(rotation: Array, blocks: Array) -> Array:
    """Apply a 3 × 3 matrix to the three blocks of rows of an array."""
    return (rotation @ blocks.reshape(len(rotation), -1)).reshape(blocks.shape)
