"""A table of nodal values that stores only those on the cells' edges, and recovers the others."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.parallel import Array

# Cells times columns that are recovered together. This bounds the temporary arrays.
_BATCH_SIZE = 4096


@dataclass(frozen=True)
class Extended:
    """Solutions of a statically condensed system, as a matrix with a row for each node.

    Attributes:
        edge_values: The stored rows, with a column for each solution.
        edge_rows: For each cell, the rows of `edge_values` on which its interior depends.
        recovery: For each cell, the matrix that turns those rows into its interior's.
        interior_nodes: For each cell, the nodes within it.
        places: For each node on an edge, its row of `edge_values`. The other nodes count on from
            the end of that table, in the order of `interior_nodes`.
    """

    edge_values: Array
    edge_rows: NDArray[np.intp]
    recovery: Array
    interior_nodes: NDArray[np.int32]
    places: NDArray[np.intp]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.places), self.edge_values.shape[1]

    def __getitem__(self, nodes: NDArray[np.integer]) -> Array:
        """Return the rows of some nodes. Only the cells that hold them are recovered."""
        places = self.places[nodes]
        rows = self.edge_values.take(places, axis=0, mode="clip")
        is_interior = places >= len(self.edge_values)
        interior_places = places[is_interior] - len(self.edge_values)
        cells, node_in_cell = np.divmod(interior_places, self.interior_nodes.shape[1])
        distinct_cells, which_cell = np.unique(cells, return_inverse=True)
        rows[is_interior] = self._recover(distinct_cells)[which_cell, node_in_cell]
        return rows

    def __matmul__(self, inputs: Array) -> Array:
        """Return the product with a vector or a matrix, as a dense array."""
        edge_values = self.edge_values @ inputs.reshape(len(inputs), -1)
        product = replace(self, edge_values=edge_values).whole()
        return product.reshape(-1, *inputs.shape[1:])

    def whole(self) -> Array:
        """Return the whole table, as a dense array."""
        table = self.edge_values.take(self.places, axis=0, mode="clip")
        cells_at_once = _BATCH_SIZE // self.shape[1] + 1
        for first in range(0, len(self.interior_nodes), cells_at_once):
            cells = slice(first, first + cells_at_once)
            table[self.interior_nodes[cells]] = self._recover(cells)
        return table

    def _recover(self, cells: NDArray[np.intp] | slice) -> Array:
        """Return the values within some cells, by cell, interior node and column."""
        return self.recovery[cells] @ self.edge_values[self.edge_rows[cells]]
