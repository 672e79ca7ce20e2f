"""The quadrature grid in three dimensions: the points of the half plane, at each angle φ."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from dolfinx import fem

from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.harmonics import Harmonics
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.points import VALUE, QuadraturePoints, Weights
from phoretic_fem.quadrature.pointwise import Sampler

type Fields = Callable[[fem.Function], Array | None]
"""Returns a function's Fourier coefficients by node and harmonic, or None if it is 0."""


class AzimuthalGrid:
    """The quadrature points of some cells, at all angles around the axis.

    Values on it are by angle, point and cell. Those that do not vary with φ may lack the angle.

    Args:
        domain: The domain.
        harmonics: The harmonics, which choose the angles.
        side: With None, the grid fills all of this rank's cells. Otherwise it lies on this side of
            the cells that have that side on the particle.

    Attributes:
        nodes: The nodes of each of its cells.
        touched: The nodes of all its cells, each once.
        points: Its points in the half plane.
    """

    def __init__(self, domain: Domain, harmonics: Harmonics, side: int | None = None) -> None:
        if side is None:
            cells = np.arange(len(domain.cell_nodes))
        else:
            cells = np.flatnonzero(domain.sides_on("particle")[:, side])
        self.harmonics = harmonics
        self.nodes = domain.cell_nodes[cells]
        self.points = QuadraturePoints(domain, cells, side)
        touched, rows = np.unique(self.nodes.T.ravel(), return_inverse=True)
        self.touched = slice(None) if len(touched) == len(domain.nodes) else touched
        # This matrix adds up what the cells contribute to each of those.
        count = self.nodes.size
        places = (rows, np.arange(count))
        self._summing = scipy.sparse.csr_array((np.ones(count), places), (len(touched), count))

    def sampler(self, fields: Fields) -> Sampler:
        """Return a `Sampler` of these fields on the grid."""

        def sample(function: fem.Function, derivative: int) -> Array | float:
            nodal = fields(function)
            if nodal is None:
                return 0.0
            coefficients = np.tensordot(self.points.tables[derivative], nodal[self.nodes.T], 1)
            return np.tensordot(self.harmonics.to_angles, coefficients, (1, 2))

        return sample

    def integrate(self, weights: Weights) -> Array:
        """Return a linear form by `touched` node and harmonic, over the harmonic's mean square."""
        harmonics = self.harmonics
        by_cell = np.zeros((*self.nodes.T.shape, harmonics.count))
        for (derivative,), values in weights.items():
            tests = self.points.tables[derivative].T
            if _varies_with_angle(values):
                coefficients = np.tensordot(values, harmonics.from_angles, (0, 1))
                by_cell += np.tensordot(tests, coefficients, 1)
            else:
                by_cell[..., 0] += tests @ (values + np.zeros_like(self.points.areas))
        return self._summing @ by_cell.reshape(-1, harmonics.count)

    def matrices(self, weights: Weights) -> Array:
        """Return a bilinear form's matrix in each cell, with its weights averaged over φ."""
        zeros = np.zeros_like(self.points.areas)
        means = {
            term: zeros + (values.mean(axis=0) if _varies_with_angle(values) else values)
            for term, values in weights.items()
        }
        return self.points.matrices(means or {(VALUE, VALUE): zeros})


def _varies_with_angle(values: Array | float) -> bool:
    return np.ndim(values) == 3
