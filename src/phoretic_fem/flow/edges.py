"""Static condensation of the ψ–Ω system onto the cells' edges, which leaves PETSc a fifth of it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import cpp, la
from numpy.typing import NDArray
from petsc4py import PETSc

from phoretic_fem.algebra.assembly import numbered
from phoretic_fem.algebra.condensation import condense, partition, substitute
from phoretic_fem.algebra.extended import Extended
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.matrices import in_batches
from phoretic_fem.quadrature.points import QuadraturePoints, batches

# The two unknowns of a node are neighbours, in this order.
PSI = 0
OMEGA = 1
FIELDS = 2


class Edges:
    """The ψ–Ω system with each cell's interior eliminated. No load may act within a cell.

    The unknowns that are left are the values on the cells' edges that are not fixed. All ranks
    must construct it together, and call each method together.

    Args:
        domain: The fluid's domain.
        blocks: The 2 × 2 bilinear forms, on discontinuous spaces. The first equation has no ψ.
        fixed: By node of this rank and by field, whether the value is prescribed.

    Attributes:
        numbers: By node and field, the unknown's global number, or −1 where there is none.
        first: The global number of this rank's first unknown.
        size: The number of unknowns on all ranks together.
    """

    def __init__(
        self, domain: Domain, blocks: Sequence[Sequence[ufl.Form]], fixed: NDArray[np.bool_]
    ) -> None:
        index_map = domain.space.dofmap.index_map
        self._cell_edge_nodes = domain.cell_nodes[:, : domain.edge_nodes]
        interior_nodes = domain.cell_nodes[:, domain.edge_nodes :]
        self._matrices, psi_recovery, Omega_recovery = _condense_cells(domain, blocks)

        # An edge table has a row for each node on an edge, and `_rows` says which.
        edge_nodes = np.delete(np.arange(len(fixed), dtype=np.int32), interior_nodes)
        self._edge_map, edge_nodes = cpp.common.create_sub_index_map(index_map, edge_nodes, False)
        self._rows = np.full(len(fixed), -1)
        self._rows[edge_nodes] = np.arange(len(edge_nodes))
        self._work = la.vector(self._edge_map, FIELDS)

        # ψ and Ω will share one table of edge values, in which their rows alternate.
        places = FIELDS * self._rows + np.arange(FIELDS)[:, None]
        interior_numbers = np.arange(interior_nodes.size).reshape(interior_nodes.shape)
        places[:, interior_nodes] = FIELDS * len(edge_nodes) + interior_numbers
        psi_rows, Omega_rows = places[:, self._cell_edge_nodes]
        both_rows = np.hstack([psi_rows, Omega_rows])
        unsolved = np.empty((0, 0))
        self._psi = Extended(unsolved, both_rows, psi_recovery, interior_nodes, places[PSI])
        self._Omega = Extended(unsolved, Omega_rows, Omega_recovery, interior_nodes, places[OMEGA])

        is_unknown = ~fixed & (self._rows >= 0)[:, None]
        nodes, fields = np.nonzero(is_unknown[: domain.owned])
        self._owned_unknowns = (self._rows[nodes], fields)  # an index into an edge table
        counts = domain.comm.allgather(len(nodes))
        self.first = sum(counts[: domain.comm.rank])
        self.size = sum(counts)
        self.numbers = numbered(index_map, is_unknown).astype(PETSc.IntType)

    def row_lengths(self) -> NDArray[np.int64]:
        """Return an upper bound on the number of entries in each of this rank's matrix rows."""
        ones = np.ones((*self._cell_edge_nodes.shape, FIELDS, 1))
        cells_per_row = self._assemble(ones)[:, 0].astype(np.int64)
        return cells_per_row * FIELDS * self._cell_edge_nodes.shape[1]

    def move_into(self, matrix: PETSc.Mat) -> None:
        """Add the cells' matrices to `matrix` and free them. Call `right_sides` before this."""
        cells = len(self._cell_edge_nodes)
        numbers = self.numbers[self._cell_edge_nodes].reshape(cells, -1)
        matrix.setValuesRCV(numbers, numbers, self._matrices.reshape(cells, -1), addv=True)
        del self._matrices

    def right_sides(self, loads: Array, given: Array) -> Array:
        """Return this rank's rows of the condensed right sides, with a column for each problem.

        Args:
            loads: The loads, by cell, node of the cell, equation and problem.
            given: The prescribed values, and elsewhere 0, by node, field and problem.
        """
        on_edges = given[self._cell_edge_nodes]
        cells, width, _, problems = on_edges.shape
        reactions = self._matrices @ on_edges.reshape(cells, -1, problems)
        return self._assemble(loads[:, :width] - reactions.reshape(on_edges.shape))

    def extended(
        self, unknowns: Iterable[Array], nodes: NDArray[np.int32], given: Array
    ) -> tuple[Extended, Extended]:
        """Return ψ and Ω at all of this rank's nodes, with a column for each problem.

        Args:
            unknowns: This rank's rows of the condensed solutions, a few columns at a time.
            nodes: The nodes with prescribed values. Any other fixed value is 0.
            given: The values at those nodes, by node, field and problem.
        """
        row_count = self._edge_map.size_local + self._edge_map.num_ghosts
        table = np.empty((row_count, *given.shape[1:]))
        start = 0
        for part in unknowns:
            columns = slice(start, start + part.shape[1])
            table[..., columns] = self._shared(part, self._rows[nodes], given[..., columns])
            start = columns.stop
        values = table.reshape(-1, table.shape[-1])
        return replace(self._psi, edge_values=values), replace(self._Omega, edge_values=values)

    def _shared(self, unknowns: Array, given_rows: NDArray[np.intp], given: Array) -> Array:
        """Return the edge table of these values, ghosts included. The next call overwrites it."""
        problems = unknowns.shape[1]
        if self._work.block_size != FIELDS * problems:
            self._work = la.vector(self._edge_map, FIELDS * problems)
        table = self._work.array.reshape(-1, FIELDS, problems)
        table[given_rows] = given
        # The caller's system may have further unknowns after ours.
        count = len(self._owned_unknowns[0])
        table[self._owned_unknowns] = unknowns[:count]
        self._work.scatter_forward()
        return table

    def _assemble(self, by_cell: Array) -> Array:
        """Sum values by cell, edge node, field and problem into the rows of the owned unknowns."""
        problems = by_cell.shape[-1]
        vector = la.vector(self._edge_map, FIELDS * problems)
        table = vector.array.reshape(-1, FIELDS, problems)
        np.add.at(table, self._rows[self._cell_edge_nodes], by_cell)
        vector.scatter_reverse(la.InsertMode.add)
        return table[self._owned_unknowns]


def _condense_cells(
    domain: Domain, blocks: Sequence[Sequence[ufl.Form]]
) -> tuple[Array, Array, Array]:
    """Eliminate the interior Ω by the first equation, and then the interior ψ by the second.

    Returns:
        The cells' matrices on their edges, in which ψ and Ω alternate; the recovery of the interior
        ψ from the edges' ψ and then Ω; and the recovery of the interior Ω from the edges' Ω.
    """
    cell_count, node_count = domain.cell_nodes.shape
    width = domain.edge_nodes
    edge = slice(width)
    interior = slice(width, None)
    matrices = np.zeros((cell_count, FIELDS * width, FIELDS * width))
    psi_recovery = np.empty((cell_count, node_count - width, FIELDS * width))
    Omega_recovery = np.empty((cell_count, node_count - width, width))

    points = QuadraturePoints(domain, np.arange(cell_count))
    forms = (blocks[0][OMEGA], blocks[1][PSI], blocks[1][OMEGA])
    batched = [in_batches(form, points) for form in forms]
    for cells, balance, stiffness, mass in zip(batches(cell_count), *batched, strict=True):
        first = condense(*partition(balance, width))
        edge_columns = np.dstack([stiffness[..., edge], substitute(mass, first.recovery)])
        second = condense(
            edge_columns[:, edge],
            stiffness[:, edge, interior],
            edge_columns[:, interior],
            stiffness[:, interior, interior],
        )
        Omega_recovery[cells] = first.recovery
        psi_recovery[cells] = second.recovery
        matrices[cells, 0::FIELDS, OMEGA::FIELDS] = first.schur
        matrices[cells, 1::FIELDS, PSI::FIELDS] = second.schur[..., :width]
        matrices[cells, 1::FIELDS, OMEGA::FIELDS] = second.schur[..., width:]
    return matrices, psi_recovery, Omega_recovery
