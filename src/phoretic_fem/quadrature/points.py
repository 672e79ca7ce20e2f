"""The quadrature points of some cells: their geometry, and the matrices that they sum to.

An array of values at the points is (points, cells). A field has three `orders`: 0 for its value,
and 1 and 2 for its slopes along the reference cell's ξ and η.
"""

from dataclasses import replace

import basix
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.lines import line_tables
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array
from phoretic_fem.results.fields.reference import gauss

type Weights = dict[tuple[int, ...], Array]
"""A form's factors at the points, by the order of its test function and of any trial function."""

CELLS_AT_ONCE = 32


class Points:
    """In a quadrilateral they run row by row, and each operator goes along one side at a time.

    With a `side` they lie on that side of each cell, and `normals` point out of the cells.
    """

    def __init__(self, domain: Domain, cells: NDArray[np.intp], side: int | None = None) -> None:
        self.domain, self.cells = domain, cells
        element = domain.space.element.basix_element
        places, weights = basix.make_quadrature(domain.mesh.basix_cell(), domain.quadrature_degree)
        shapes = domain.cell_fields({})
        if side is not None:
            shares, weights = gauss(domain.degree + 2)
            places = shapes.cell.along(side, shares)
        self.places, weights = places[order := row_by_row(places)], weights[order]
        self.tables = element.tabulate(1, self.places)[..., 0]
        is_grid = domain.is_quadrilateral and side is None
        self.sides = (domain.degree + 1, domain.degree + 2) if is_grid else None
        self.grid_order = row_by_row(element.points)

        shapes = replace(shapes, points=shapes.points[cells])
        self.coordinates = np.ascontiguousarray(shapes.positions(self.places).T)
        centred = replace(shapes, points=shapes.points - shapes.points[:, :1])
        (z_xi, z_eta), (rho_xi, rho_eta) = centred.jacobians(self.places).T.copy()
        determinant = z_xi * rho_eta - z_eta * rho_xi
        self.inverse_jacobian = np.array([[rho_eta, -z_eta], [-rho_xi, z_xi]]) / determinant
        self.areas = weights[:, None] * np.abs(determinant)
        self.normals = np.zeros(2)
        if side is not None:
            xi, eta = (-1) ** side * np.diff(shapes.cell.corners[shapes.cell.sides[side]], axis=0)[
                0
            ]
            along = np.array([xi * z_xi + eta * z_eta, xi * rho_xi + eta * rho_eta])
            self.normals = np.sign(determinant) * np.array([along[1], -along[0]]) / np.hypot(*along)
            self.areas = weights[:, None] * np.hypot(*along)

    def matrices(self, weights: Weights, kind: type = np.float64) -> NDArray:
        """A bilinear form's matrix for each cell, with the nodes in Basix's order."""
        factors: NDArray = np.array(list(weights.values()), dtype=kind).transpose(2, 0, 1)
        count = self.tables.shape[-1]
        if self.sides is None:
            tables = self.tables.astype(kind)
            tests, trials = (tables[list(orders)] for orders in zip(*weights, strict=True))
            weighted = (factors[..., None] * trials).reshape(-1, tests.size // count, count)
            return tests.reshape(-1, count).T @ weighted
        n, m = self.sides
        lines: NDArray = line_tables(n, m).astype(kind)
        # For each side, the products of a test and a trial polynomial at the points along it.
        xi, eta = (
            np.array(
                [
                    lines[int(q == side), :, :, None] * lines[int(c == side), :, None]
                    for q, c in weights
                ]
            )
            for side in (1, 2)
        )
        i, k = np.divmod(self.grid_order.argsort(), n)
        places = (i[:, None] * n + i) * count + k[:, None] * n + k
        found: NDArray = np.empty((len(factors), count, count), kind)
        for some in batches(len(found)):
            halves = factors[some].reshape(-1, len(weights), m, m) @ eta.reshape(-1, m, n * n)
            whole = xi.reshape(-1, n * n).T @ halves.reshape(-1, len(weights) * m, n * n)
            whole.reshape(-1, count**2).take(places, axis=1, out=found[some], mode="clip")
        return found


def batches(count: int) -> list[slice]:
    """Of so many cells, each with matrices that fit the processor's cache."""
    return [slice(k, min(k + CELLS_AT_ONCE, count)) for k in range(0, count, CELLS_AT_ONCE)]


def row_by_row(points: Array) -> NDArray[np.intp]:
    """The order that lays a tensor grid out with its second coordinate running fastest."""
    xi, eta = points.round(10).T
    return np.lexsort((eta, xi))
