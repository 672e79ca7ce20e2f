"""One mode's Stokes problem on one side of the surface, for a given velocity there."""

import numpy as np
import scipy.sparse
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from phoretic_fem.algebra.linear import MUMPS, LinearSolvers
from phoretic_fem.flow.offaxis.exterior import exterior
from phoretic_fem.flow.offaxis.terms import ModeTerms
from phoretic_fem.forms.azimuthal import COMPONENTS
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array, total

_SOLVES_AT_ONCE = 128
_WAYS = np.array(list(COMPONENTS.values()))
# A velocity that differs by less than this share from a sum of known ones needs no solve.
_KNOWN = 1e-10


class ModeStokes:
    """Taylor–Hood elements, with each cell's interior condensed out.

    Velocities on the surface are columns of three blocks, along z, ρ and φ. It keeps what it has
    solved for, and makes any sum of those from that.
    """

    def __init__(self, terms: ModeTerms, m: int, solvers: LinearSolvers, is_outer: bool) -> None:
        self._domain = d = terms.domain
        blocks = self._condense(terms, m)
        self._on_surface = self._places(terms.surface)
        rows = np.broadcast_to(self._edges[:, :, None], blocks.shape)
        entries: list[tuple[NDArray, ...]] = [(blocks, rows, rows.transpose(0, 2, 1))]
        if is_outer and not terms.walls:
            condition, places = exterior(terms, m), self._places(terms.outer[0])
            if d.comm.rank == 0:
                condition = _turned(_WAYS, _turned(_WAYS, condition).T)
                entries.append((condition, *np.meshgrid(places, places)))
        values, rows, columns = (
            np.concatenate(part, axis=None) for part in zip(*entries, strict=True)
        )
        share = scipy.sparse.csr_array((values, (rows, columns)), (len(self._keys),) * 2)

        axis = self._numbers(d.nodes_on("axis"))[[m + shift != 0 for shift in COMPONENTS]]
        walls = self._numbers(d.nodes_on(*terms.walls))
        self._still = np.concatenate(d.comm.allgather(np.append(axis, walls)))
        if m == 0 and not is_outer:  # nothing else sets the level of the pressure
            self._still = np.append(self._still, np.argmax(self._keys % 4 == 3))
        self._free = np.delete(np.arange(len(self._keys)), np.append(self._still, self._on_surface))
        self._border = share[self._on_surface]
        within = share[self._free][:, self._free].tocoo()
        matrix = solvers.keep(PETSc.Mat().create(d.comm))
        matrix.setSizes([(PETSc.DECIDE, len(self._free))] * 2)
        matrix.setType("aij")
        matrix.setPreallocationCOO(*(index.astype(PETSc.IntType) for index in within.coords))
        matrix.setValuesCOO(within.data)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._mine = self._free[slice(*matrix.getOwnershipRange())]
        self._solver = solvers.make("flow", matrix, {**MUMPS, "pc_type": "cholesky"})
        self._known = np.zeros((len(self._on_surface), 0))
        self._solutions = np.zeros((len(self._keys), 0))

    def loads(self, given: Array) -> Array:
        """Those of the surface's nodes on the fluid, over π."""
        return _turned(_WAYS.T, total(self._domain.comm, self._border @ self._solved(given)))

    def velocity(self, given: Array) -> Array:
        """By component, node of this rank, and column."""
        on_edges, nodes = self._solved(given)[self._edges], self._domain.cell_nodes
        found = np.empty((3, len(self._domain.nodes), given.shape[1]))
        rim = nodes.shape[1] - self._inward.shape[1] // 3
        for some, values in (nodes[:, :rim], on_edges), (nodes[:, rim:], self._inward @ on_edges):
            for k in range(3):
                found[k, some] = values[:, k * some.shape[1] : (k + 1) * some.shape[1]]
        return np.tensordot(_WAYS.T, found, 1)

    def _solved(self, given: Array) -> Array:
        """On all cells' edges, on every rank."""
        comm, given = self._domain.comm, _turned(_WAYS, given)
        given[np.isin(self._on_surface, self._still)] = 0
        new = given / np.maximum(np.linalg.norm(given, axis=0), 1e-300)
        for _ in range(2):
            new = new - self._known @ (self._known.T @ new)
        shapes, strengths, _ = np.linalg.svd(new, full_matrices=False)
        # Rank 0 decides, since round-off may differ between processors.
        shapes = comm.bcast(shapes[:, strengths > _KNOWN])
        shapes = np.linalg.qr(shapes - self._known @ (self._known.T @ shapes))[0]
        for start in range(0, shapes.shape[1], _SOLVES_AT_ONCE):
            some = shapes[:, start : start + _SOLVES_AT_ONCE]
            sides = total(comm, -(self._border.T @ some))[self._mine]
            found = np.zeros((len(self._keys), some.shape[1]))
            found[self._mine] = self._solver.solve_many(np.asfortranarray(sides))
            found = total(comm, found)
            found[self._on_surface] = some
            self._known = np.hstack([self._known, some])
            self._solutions = np.hstack([self._solutions, found])
        return self._solutions @ (self._known.T @ given)

    def _condense(self, terms: ModeTerms, m: int) -> Array:
        """The cells' matrices on their edges. There the three components precede the pressure."""
        d, spaces = self._domain, (self._domain.space, terms.pressure_space)
        (rim, core), (p_rim, p_core) = map(_rim_and_core, spaces)
        # The components' interiors are apart but for the pressure, so each is eliminated by itself.
        cells, r, p = len(d.cell_nodes), rim.stop, p_core.stop
        matrix, eliminated = np.zeros((cells, 3 * r + p, 3 * r + p)), []
        for k, (shift, way) in enumerate(COMPONENTS.items()):
            viscous, pressure = terms.viscosity(m + shift), terms.divergence(m, way)
            ties = np.concatenate([viscous[:, rim], pressure], axis=1)
            inward = -np.linalg.inv(viscous[:, core, core]) @ ties[..., core].transpose(0, 2, 1)
            part = ties[..., core] @ inward
            part[:, :, :r] += ties[..., rim]
            part[:, :r, r:] += pressure[..., rim].transpose(0, 2, 1)
            own = slice(k * r, (k + 1) * r)
            matrix[:, own, own], matrix[:, own, 3 * r :] = part[:, :r, :r], part[:, :r, r:]
            matrix[:, 3 * r :, own] = part[:, r:, :r]
            matrix[:, 3 * r :, 3 * r :] += part[:, r:, r:]
            eliminated.append(np.zeros((cells, inward.shape[1], 3 * r + p)))
            eliminated[-1][..., own], eliminated[-1][..., 3 * r :] = (
                inward[..., :r],
                inward[..., r:],
            )
        kept, whole = 3 * r + p_rim.stop, np.concatenate(eliminated, axis=1)
        pressures = -np.linalg.inv(matrix[:, kept:, kept:]) @ matrix[:, kept:, :kept]
        self._inward = whole[..., :kept] + whole[..., kept:] @ pressures

        keys = [4 * _global(d.space, d.cell_nodes[:, rim]) + k for k in range(3)]
        keys.append(4 * _global(spaces[1], spaces[1].dofmap.list[:, p_rim]) + 3)
        self._keys = np.unique(np.concatenate(d.comm.allgather(np.unique(np.hstack(keys)))))
        self._edges = np.searchsorted(self._keys, np.hstack(keys)).astype(np.int32)
        return matrix[:, :kept, :kept] + matrix[:, :kept, kept:] @ pressures

    def _numbers(self, nodes: NDArray[np.int32]) -> NDArray[np.intp]:
        """Among the unknowns on the edges, by component and node."""
        keys = 4 * _global(self._domain.space, nodes) + np.arange(3)[:, None]
        return np.searchsorted(self._keys, keys)

    def _places(self, boundary: Surface) -> NDArray[np.intp]:
        return (
            boundary.join(self._numbers(boundary.owned).T.astype(float)).T.astype(np.intp).ravel()
        )


def _rim_and_core(space: fem.FunctionSpace) -> tuple[slice, slice]:
    """A cell's nodes on its edges, and those within."""
    element = space.element.basix_element
    count = element.dim - len(element.entity_dofs[2][0])
    return slice(0, count), slice(count, element.dim)


def _global(space: fem.FunctionSpace, nodes: NDArray[np.int32]) -> NDArray[np.int64]:
    return space.dofmap.index_map.local_to_global(nodes.ravel()).reshape(nodes.shape)


def _turned(ways: Array, blocks: Array) -> Array:
    return (ways @ blocks.reshape(3, -1)).reshape(blocks.shape)
