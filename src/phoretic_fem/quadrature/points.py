"""The quadrature points of some cells: their geometry, and the cell matrices that they sum to.

An array of values at the points has the shape (points, cells). A field enters a form through three
`DERIVATIVES`: its value, and its slopes along the reference cell's coordinates ξ and η.
"""

from dataclasses import replace

import basix
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.interval_basis import line_tables
from phoretic_fem.fields.reference import ReferenceCell, gauss
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array

# They are numbered as in Basix's tables.
VALUE = 0
D_XI = 1
D_ETA = 2
DERIVATIVES = (VALUE, D_XI, D_ETA)

type Weights = dict[tuple[int, ...], Array]
"""A form's factors at the points, by the derivative of its test function and of any trial one."""

CELLS_AT_ONCE = 32  # so few that their matrices fit in the processor's cache


class QuadraturePoints:
    """The quadrature points within some cells, or on one side of each.

    Args:
        domain: The domain, which chooses the element and the quadrature rule.
        cells: The cells, among this rank's.
        side: The side of the reference cell on which the points lie, or None for its interior.

    Attributes:
        places: The points in the reference cell, in the order of `row_by_row`.
        tables: The basis functions there, by derivative, point and node.
        line_sizes: The numbers of nodes and of points along a line, if the points form a tensor
            grid, so that sums over them can be factorised. Otherwise it is None.
        grid_order: The element's nodes in the order of `row_by_row`.
        coordinates: z and ρ at the points.
        inverse_jacobian: ∂(ξ, η)/∂(z, ρ) at the points.
        areas: The quadrature weights in the mesh. On a side they are lengths.
        normals: On a side, the unit normals that point out of the cells.
    """

    def __init__(self, domain: Domain, cells: NDArray[np.intp], side: int | None = None) -> None:
        self.domain = domain
        self.cells = cells
        element = domain.space.element.basix_element
        shapes = domain.cell_fields({})
        if side is None:
            cell_type = domain.mesh.basix_cell()
            places, weights = basix.make_quadrature(cell_type, domain.quadrature_degree)
        else:
            shares, weights = gauss(domain.degree + 2)
            places = shapes.cell.along(side, shares)
        order = row_by_row(places)
        self.places = places[order]
        weights = weights[order, None]
        self.tables = element.tabulate(1, self.places)[..., 0]
        is_grid = domain.is_quadrilateral and side is None
        self.line_sizes = (domain.degree + 1, domain.degree + 2) if is_grid else None
        self.grid_order = row_by_row(element.points)

        shapes = replace(shapes, points=shapes.points[cells])
        self.coordinates = np.ascontiguousarray(shapes.positions(self.places).T)
        # Measured from its own first node, a small cell far from the origin loses no digits.
        centred = replace(shapes, points=shapes.points - shapes.points[:, :1])
        (z_xi, z_eta), (rho_xi, rho_eta) = centred.jacobians(self.places).T.copy()
        determinant = z_xi * rho_eta - z_eta * rho_xi
        self.inverse_jacobian = np.array([[rho_eta, -z_eta], [-rho_xi, z_xi]]) / determinant
        if side is None:
            self.areas = weights * np.abs(determinant)
            self.normals = np.zeros(2)
        else:
            xi, eta = _anticlockwise_tangent(shapes.cell, side)
            z_along = xi * z_xi + eta * z_eta
            rho_along = xi * rho_xi + eta * rho_eta
            stretch = np.hypot(z_along, rho_along)
            self.areas = weights * stretch
            self.normals = np.sign(determinant) * np.array([rho_along, -z_along]) / stretch

    def matrices(self, weights: Weights, dtype: type = np.float64) -> NDArray:
        """Return a bilinear form's matrix in each cell, with the nodes in Basix's order."""
        by_term: NDArray = np.array(list(weights.values()), dtype=dtype)
        factors = by_term.transpose(2, 0, 1)  # by cell, term and point
        if self.line_sizes is None:
            return self._direct_matrices(list(weights), factors)
        return self._sum_factorised_matrices(list(weights), factors, *self.line_sizes)

    def _direct_matrices(self, terms: list[tuple[int, ...]], factors: NDArray) -> NDArray:
        tables = self.tables.astype(factors.dtype)
        _, point_count, node_count = tables.shape
        tests = tables[[test for test, _ in terms]]
        trials = tables[[trial for _, trial in terms]]
        weighted = (factors[..., None] * trials).reshape(-1, len(terms) * point_count, node_count)
        return tests.reshape(-1, node_count).T @ weighted

    def _sum_factorised_matrices(
        self, terms: list[tuple[int, ...]], factors: NDArray, n: int, m: int
    ) -> NDArray:
        """Sum along η and then along ξ, for n nodes and m points on a line."""
        values, slopes = line_tables(n, m).astype(factors.dtype)

        def products(direction: int) -> NDArray:
            """Return test × trial polynomial along a line, by term, point and pair of nodes."""
            by_term = []
            for test, trial in terms:
                tests = slopes if test == direction else values
                trials = slopes if trial == direction else values
                by_term.append(tests[:, :, None] * trials[:, None])
            return np.reshape(by_term, (len(terms), m, n * n))

        along_xi = products(D_XI).reshape(-1, n * n).T
        along_eta = products(D_ETA)
        # The sums come out by the pair of places in ξ, and then by the pair in η.
        node_count = n * n
        i, k = np.divmod(self.grid_order.argsort(), n)
        entry_order = (i[:, None] * n + i) * node_count + k[:, None] * n + k

        matrices = np.empty((len(factors), node_count, node_count), factors.dtype)
        for batch in batches(len(matrices)):
            half_sums = factors[batch].reshape(-1, len(terms), m, m) @ along_eta
            sums = along_xi @ half_sums.reshape(-1, len(terms) * m, n * n)
            sums = sums.reshape(-1, node_count**2)
            sums.take(entry_order, axis=1, out=matrices[batch], mode="clip")
        return matrices


def batches(count: int) -> list[slice]:
    """Split this number of cells into slices of at most `CELLS_AT_ONCE`."""
    return [slice(k, min(k + CELLS_AT_ONCE, count)) for k in range(0, count, CELLS_AT_ONCE)]


def row_by_row(points: Array) -> NDArray[np.intp]:
    """Return the order that lays a tensor grid out with its second coordinate running fastest."""
    xi, eta = points.round(10).T  # so that round-off cannot split a row
    return np.lexsort((eta, xi))


def _anticlockwise_tangent(cell: ReferenceCell, side: int) -> Array:
    """Return the vector along one side of the reference cell. The odd sides run clockwise."""
    start, end = cell.corners[cell.sides[side]]
    return (-1) ** side * (end - start)
