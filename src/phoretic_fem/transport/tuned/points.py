"""The quadrature points of some cells: their geometry, and the ways to and from the nodes.

An array of values at the points is (points, cells). A field has three `orders`: 0 for its value,
and 1 and 2 for its slopes along the reference cell's ξ and η.
"""

from dataclasses import replace

import basix
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import Indices, Singles
from phoretic_fem.algebra.simd import DOUBLES, aligned, in_lanes, line_tables
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array
from phoretic_fem.results.fields.reference import gauss
from phoretic_fem.transport.tuned.kernel import integrating_kernel, sampling_kernel

type Weights = dict[tuple[int, ...], Array]
"""A form's factors at the points, by the order of its test function and of any trial function."""


class Points:
    """`cell_nodes` are the cells' places in the arrays of nodal values, which have `size` entries.

    In a quadrilateral the points run row by row, and each operator goes along one side at a time.
    With a `side` they lie on that side of each cell, and `normals` point out of the cells.
    """

    def __init__(
        self, domain: Domain, cells: NDArray[np.intp], cell_nodes: Indices, size: int,
        side: int | None = None,
    ) -> None:  # fmt: skip
        self.domain, self.cells, self._size = domain, cells, size
        element = domain.space.element.basix_element
        places, weights = basix.make_quadrature(domain.mesh.basix_cell(), domain.quadrature_degree)
        shapes = domain.cell_fields({})
        if side is not None:
            shares, weights = gauss(domain.degree + 2)
            places = shapes.cell.along(side, shares)
        self.places, weights = places[order := row_by_row(places)], weights[order]
        self.tables = element.tabulate(1, self.places)[..., 0]
        self._nodes = np.ascontiguousarray(cell_nodes.T, dtype=np.intp)
        is_grid = domain.is_quadrilateral and side is None
        self.sides = (domain.degree + 1, domain.degree + 2) if is_grid else None
        if self.sides:
            self.lanes = in_lanes(cell_nodes[:, row_by_row(element.points)], DOUBLES)
            self._grid_places = row_by_row(element.points).argsort()
            self._scratch = aligned(np.zeros((3, len(places) * DOUBLES)))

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

    def matrices(self, weights: Weights) -> Singles:
        """A bilinear form's matrix for each cell, with the nodes in Basix's order."""
        factors = np.array(list(weights.values()), dtype=np.float32).transpose(2, 0, 1)
        count = self.tables.shape[-1]
        if self.sides is None:
            tables = self.tables.astype(np.float32)
            tests, trials = (tables[list(orders)] for orders in zip(*weights, strict=True))
            weighted = (factors[..., None] * trials).reshape(-1, tests.size // count, count)
            return tests.reshape(-1, count).T @ weighted
        (n, m), lines = self.sides, line_tables(*self.sides).astype(np.float32)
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
        halves = factors.reshape(-1, len(weights), m, m) @ eta.reshape(-1, m, n * n)
        whole = xi.reshape(-1, n * n).T @ halves.reshape(-1, len(weights) * m, n * n)
        i, k = np.divmod(self._grid_places, n)
        places = (i[:, None] * n + i) * count + k[:, None] * n + k
        return whole.reshape(-1, count**2).take(places, axis=1, mode="clip")


def row_by_row(points: Array) -> NDArray[np.intp]:
    """The order that lays a tensor grid out with its second coordinate running fastest."""
    xi, eta = points.round(10).T
    return np.lexsort((eta, xi))
