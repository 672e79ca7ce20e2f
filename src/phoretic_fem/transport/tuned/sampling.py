"""Interpolate nodal values to the quadrature points, and integrate back to the nodes."""

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import Indices
from phoretic_fem.algebra.simd import DOUBLES, aligned, in_lanes
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.points import QuadraturePoints, Weights
from phoretic_fem.transport.tuned.kernel import (
    SAMPLING_SCRATCH_ROWS,
    integrating_kernel,
    sampling_kernel,
)


class NodalPoints(QuadraturePoints):
    """Quadrature points that know their cells' nodes. On quadrilaterals, kernels do the sums.

    Args:
        domain: The domain.
        cells: The cells, among this rank's.
        cell_nodes: For each of those cells, the places of its nodes in a nodal array.
        size: The length of a nodal array.

    Attributes:
        lanes: The `cell_nodes` as the kernels take them, with a cell in each lane of a vector.
    """

    def __init__(
        self, domain: Domain, cells: NDArray[np.intp], cell_nodes: Indices, size: int
    ) -> None:
        super().__init__(domain, cells)
        self._nodes = np.ascontiguousarray(cell_nodes.T, dtype=np.intp)
        self._size = size
        self.lanes = in_lanes(cell_nodes[:, self.grid_order], DOUBLES)
        self._scratch = aligned(np.zeros((SAMPLING_SCRATCH_ROWS, len(self.places) * DOUBLES)))

    def sample(self, nodal: Array, derivative: int) -> Array:
        """Return one of the `DERIVATIVES` of a field at the points."""
        if self.line_sizes is None:
            return self.tables[derivative] @ nodal[self._nodes]
        values = np.empty(self.areas.shape)
        kernel = sampling_kernel(*self.line_sizes, derivative)
        kernel(self.lanes, self._scratch, nodal, values)
        return values

    def integrate(self, weights: Weights) -> Array:
        """Return a linear form's integral over these cells, for each node's test function."""
        nodal = np.zeros(self._size)
        for (derivative,), values in weights.items():
            if self.line_sizes is None:
                np.add.at(nodal, self._nodes, self.tables[derivative].T @ values)
            else:
                kernel = integrating_kernel(*self.line_sizes, derivative)
                kernel(self.lanes, self._scratch, nodal, values)
        return nodal
