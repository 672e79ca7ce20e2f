"""A system of ψ and Ω with each cell's interior eliminated, which leaves a fifth of it to PETSc."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import cpp, la
from numpy.typing import NDArray
from petsc4py import PETSc

from phoretic_fem.algebra.assembly import numbered
from phoretic_fem.algebra.extended import Extended
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.matrices import in_batches
from phoretic_fem.quadrature.points import Points, batches


class Edges:
    """The `blocks` are forms on discontinuous spaces, and the first equation has no ψ.

    No load may act within a cell. A table has a row for each of this rank's nodes, and in it one
    for ψ and one for Ω. Its unknowns are those on cell edges that are not `fixed`. They have
    `numbers` across the ranks, and the others have −1. This rank's go from the number `first` on.
    """

    def __init__(
        self, domain: Domain, blocks: Sequence[Sequence[ufl.Form]], fixed: NDArray[np.bool_]
    ) -> None:
        comm, index_map = domain.comm, domain.space.dofmap.index_map
        self._outer, inner = np.split(domain.cell_nodes, [domain.edge_nodes], axis=1)
        (_, balance), (stiffness, mass) = blocks
        to_psi, to_Omega = self._condense(domain, balance, stiffness, mass)

        on_edges = np.delete(np.arange(len(fixed), dtype=np.int32), inner)
        self._map, on_edges = cpp.common.create_sub_index_map(index_map, on_edges, False)
        self._rows = np.full(len(fixed), -1)  # of each node, in a table of the edges alone
        self._rows[on_edges] = np.arange(len(on_edges))
        self._work, places = la.vector(self._map, 2), 2 * self._rows + np.arange(2)[:, None]
        places[:, inner] = 2 * len(on_edges) + np.arange(inner.size).reshape(inner.shape)
        around, none = places[:, self._outer], np.empty((0, 0))
        self._fields = (
            Extended(none, np.hstack(around), to_psi, inner, places[0]),
            Extended(none, around[1], to_Omega, inner, places[1]),
        )

        free = ~fixed & (self._rows >= 0)[:, None]
        nodes, kinds = np.nonzero(free[: domain.owned])
        self._mine, counts = (self._rows[nodes], kinds), comm.allgather(len(nodes))
        self.first, self.size = sum(counts[: comm.rank]), sum(counts)
        self.numbers = numbered(index_map, free).astype(PETSc.IntType)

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

    def extended(
        self, unknowns: Iterable[Array], nodes: NDArray[np.int32], given: Array
    ) -> tuple[Extended, Extended]:
        """ψ and Ω, for unknowns that come a few columns at a time. Fixed values not given are 0."""
        table, done = np.empty((self._map.size_local + self._map.num_ghosts, *given.shape[1:])), 0
        for part in unknowns:
            some = slice(done, done := done + part.shape[1])
            table[..., some] = self._shared(part, self._rows[nodes], given[..., some])
        edges = table.reshape(-1, table.shape[-1])
        psi, Omega = (replace(field, edges=edges) for field in self._fields)
        return psi, Omega

    def _condense(self, domain: Domain, *forms: ufl.Form) -> tuple[Array, Array]:
        """Within a cell Ω follows from its values on the edges, and then ψ from those of both."""
        (cells, size), width = domain.cell_nodes.shape, domain.edge_nodes
        to_psi, to_Omega = (np.empty((cells, size - width, k * width)) for k in (2, 1))
        self._matrices = np.zeros((cells, 2 * width, 2 * width))
        points, e, i = Points(domain, np.arange(cells)), slice(width), slice(width, None)
        parts = (in_batches(form, points) for form in forms)
        for some, balance, stiffness, mass in zip(batches(cells), *parts, strict=True):
            to_Omega[some] = -np.linalg.solve(balance[:, i, i], balance[:, i, e])
            first = balance[:, e, e] + balance[:, e, i] @ to_Omega[some]
            second = np.dstack([stiffness[..., e], mass[..., e] + mass[..., i] @ to_Omega[some]])
            to_psi[some] = -np.linalg.solve(stiffness[:, i, i], second[:, i])
            second = second[:, e] + stiffness[:, e, i] @ to_psi[some]
            a = self._matrices[some]
            a[:, ::2, 1::2], (a[:, 1::2, ::2], a[:, 1::2, 1::2]) = first, np.dsplit(second, 2)
        return to_psi, to_Omega

    def _shared(self, unknowns: Array, rows: NDArray[np.intp], given: Array) -> Array:
        """The table of the edges, until the next."""
        if self._work.block_size != 2 * (count := unknowns.shape[1]):
            self._work = la.vector(self._map, 2 * count)
        table = self._work.array.reshape(-1, 2, count)
        table[rows], table[self._mine] = given, unknowns[: len(self._mine[0])]
        self._work.scatter_forward()
        return table

    def _summed(self, by_cell: Array) -> Array:
        vector = la.vector(self._map, 2 * by_cell.shape[-1])
        table = vector.array.reshape(-1, 2, by_cell.shape[-1])
        np.add.at(table, self._rows[self._outer], by_cell)
        vector.scatter_reverse(la.InsertMode.add)
        return table[self._mine]
