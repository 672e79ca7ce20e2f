"""A table at a mesh's nodes, kept as its values on the cells' edges. Those fix the others."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.parallel import Array

_AT_ONCE = 4096  # cells times columns


@dataclass(frozen=True)
class Extended:
    """At a cell's `inner` nodes, it is that cell's matrix times the rows of `edges` `around` it.

    A node's place is its row of `edges`. Past those, the places count on through `inner`.
    """

    edges: Array
    around: NDArray[np.intp]
    matrices: Array
    inner: NDArray[np.int32]
    places: NDArray[np.intp]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.places), self.edges.shape[1]

    def __getitem__(self, nodes: NDArray[np.integer]) -> Array:
        """The rows of a few nodes."""
        places = self.places[nodes]
        rows, is_inner = self.edges.take(places, axis=0, mode="clip"), places >= len(self.edges)
        cells, within = np.divmod(places[is_inner] - len(self.edges), self.inner.shape[1])
        cells, which = np.unique(cells, return_inverse=True)
        rows[is_inner] = self._within(cells)[which, within]
        return rows

    def __matmul__(self, inputs: Array) -> Array:
        edges = self.edges @ inputs.reshape(len(inputs), -1)
        return replace(self, edges=edges).whole().reshape(-1, *inputs.shape[1:])

    def whole(self) -> Array:
        table, step = self.edges.take(self.places, axis=0, mode="clip"), _AT_ONCE // self.shape[1]
        for first in range(0, len(self.inner), step + 1):
            some = slice(first, first + step + 1)
            table[self.inner[some]] = self._within(some)
        return table

    def _within(self, cells: NDArray[np.intp] | slice) -> Array:
        return self.matrices[cells] @ self.edges[self.around[cells]]
