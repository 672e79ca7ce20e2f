"""From nodal values to the quadrature points, and back."""

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import Indices
from phoretic_fem.algebra.simd import DOUBLES, aligned, in_lanes
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.points import Points, Weights
from phoretic_fem.transport.tuned.kernel import integrating_kernel, sampling_kernel


class NodalPoints(Points):
    """`cell_nodes` are the cells' places in arrays of nodal values, which have `size` entries."""

    def __init__(
        self, domain: Domain, cells: NDArray[np.intp], cell_nodes: Indices, size: int
    ) -> None:
        super().__init__(domain, cells)
        self._nodes, self._size = np.ascontiguousarray(cell_nodes.T, dtype=np.intp), size
        self.lanes = in_lanes(cell_nodes[:, self.grid_order], DOUBLES)
        self._scratch = aligned(np.zeros((3, len(self.places) * DOUBLES)))

    def sample(self, nodal: Array, order: int) -> Array:
        if self.sides is None:
            return self.tables[order] @ nodal[self._nodes]
        values = np.empty(self.areas.shape)
        sampling_kernel(*self.sides, order)(self.lanes, self._scratch, nodal, values)
        return values

    def integrate(self, weights: Weights) -> Array:
        """A linear form's value for each node."""
        nodal = np.zeros(self._size)
        for (order,), values in weights.items():
            if self.sides is None:
                np.add.at(nodal, self._nodes, self.tables[order].T @ values)
            else:
                integrating_kernel(*self.sides, order)(self.lanes, self._scratch, nodal, values)
        return nodal
