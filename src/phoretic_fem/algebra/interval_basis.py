"""The Lagrange basis on an interval, into which sums over a quadrilateral are factorised."""

import functools

import basix
import numpy as np

from phoretic_fem.parallel import Array


@functools.cache
def line_tables(node_count: int, point_count: int) -> Array:
    """Return the values and the slopes of the Lagrange polynomials at the Gauss points.

    The shape is (2, point_count, node_count). Points and nodes are both in ascending order.
    """
    cell = basix.CellType.interval
    element = basix.create_element(
        basix.ElementFamily.P, cell, node_count - 1, basix.LagrangeVariant.gll_warped
    )
    points, _ = basix.make_quadrature(cell, 2 * point_count - 2)
    tables = element.tabulate(1, np.sort(points, axis=0))
    node_order = np.argsort(element.points[:, 0])
    return tables[:, :, node_order, 0]
