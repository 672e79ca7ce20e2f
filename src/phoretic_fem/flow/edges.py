"""A system of ψ and Ω with each cell's interior eliminated, which leaves a fifth of it to PETSc."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import la
from numpy.typing import NDArray
from petsc4py import PETSc

from phoretic_fem.algebra.assembly import numbered
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.matrices import in_batches
from phoretic_fem.quadrature.points import CELLS_AT_ONCE, Points, batches


class Edges:
    """The `blocks` are forms on discontinuous spaces. No load may act within a cell.

    A table has a row for each of this rank's nodes, and in it one for ψ and one for Ω. Its unknowns
    are those on cell edges that are not `fixed`. They have `numbers` across the ranks, and the
    others have −1. This rank's are `mine`, from the number `first` on.
    """

    def __init__(
        self, domain: Domain, blocks: Sequence[Sequence[ufl.Form | None]], fixed: NDArray[np.bool_]
    ) -> None:
        self._domain, comm = domain, domain.comm
        self._outer, self._inner = np.split(domain.cell_nodes, [domain.edge_nodes], axis=1)
        self._work = la.vector(domain.space.dofmap.index_map, 2)
        self._condense(blocks)

        free = ~fixed
        free[self._inner] = False
        self.mine = np.nonzero(free[: domain.owned])
        counts = comm.allgather(len(self.mine[0]))
        self.first, self.size = sum(counts[: comm.rank]), sum(counts)
        self.numbers = numbered(domain.space.dofmap.index_map, free).astype(PETSc.IntType)

    def row_lengths(self) -> NDArray[np.int64]:
        """At most, for this rank's rows."""
        ones = np.ones((*self._outer.shape, 2, 1))
        return self._summed(ones)[:, 0].astype(np.int64) * 2 * self._outer.shape[1]

    def move_into(self, matrix: PETSc.Mat) -> None:
        """After this there are no more `right_sides`."""
        numbers = self.numbers[self._outer].reshape(len(self._outer), -1)
        matrix.setValuesRCV(numbers, numbers, self._matrices.reshape(len(numbers), -1), addv=True)
        del self._matrices

    def right_sides(self, loads: Array, given: Array) -> Array:
        """This rank's rows, for loads by cell and a table of the fixed values. It has columns."""
        on_edges = given[self._outer]
        reactions = self._matrices @ on_edges.reshape(len(on_edges), -1, given.shape[-1])
        return self._summed(loads[:, : on_edges.shape[1]] - reactions.reshape(on_edges.shape))

    def whole(self, unknowns: Array, nodes: NDArray[np.int32], given: Array) -> Array:
        """The table for this rank's unknowns, until the next. Fixed values not given are 0."""
        if self._work.block_size != 2 * (count := unknowns.shape[1]):
            self._work = la.vector(self._domain.space.dofmap.index_map, 2 * count)
        table = self._work.array.reshape(-1, 2, count)
        table[nodes], table[self.mine] = given, unknowns[: len(self.mine[0])]
        self._work.scatter_forward()
        for some in batches(len(self._outer)):
            outer, inner = self._outer[some], self._inner[some]
            found = self._extensions[some] @ table[outer].reshape(len(outer), -1, count)
            table[inner] = found.reshape(*inner.shape, 2, count)
        return table

    def _condense(self, blocks: Sequence[Sequence[ufl.Form | None]]) -> None:
        points = Points(self._domain, np.arange(len(self._outer)))
        parts = {
            (i, j): in_batches(form, points)
            for i, row in enumerate(blocks)
            for j, form in enumerate(row)
            if form is not None
        }
        (cells, size), width = self._domain.cell_nodes.shape, 2 * self._outer.shape[1]
        self._matrices = np.empty((cells, width, width))
        self._extensions = np.empty((cells, 2 * size - width, width))  # from edges to interiors
        room = np.zeros((CELLS_AT_ONCE, 2 * size, 2 * size))
        for some in batches(cells):
            a = room[: some.stop - some.start]
            for (i, j), part in parts.items():
                a[:, i::2, j::2] = next(part)
            self._extensions[some] = -np.linalg.solve(a[:, width:, width:], a[:, width:, :width])
            within = a[:, :width, width:] @ self._extensions[some]
            self._matrices[some] = a[:, :width, :width] + within

    def _summed(self, by_cell: Array) -> Array:
        vector = la.vector(self._domain.space.dofmap.index_map, 2 * by_cell.shape[-1])
        table = vector.array.reshape(-1, 2, by_cell.shape[-1])
        np.add.at(table, self._outer, by_cell)
        vector.scatter_reverse(la.InsertMode.add)
        return table[self.mine]
