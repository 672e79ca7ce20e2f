"""The elements along one side of a quadrilateral, to which sums over it are factorised."""

import functools

import basix
import numpy as np

from phoretic_fem.parallel import Array


@functools.cache
def line_tables(n: int, m: int) -> Array:
    """The values and the slopes, each (m, n), of n Lagrange polynomials at m Gauss points."""
    cell = basix.CellType.interval
    side = basix.create_element(
        basix.ElementFamily.P, cell, n - 1, basix.LagrangeVariant.gll_warped
    )
    points = np.sort(basix.make_quadrature(cell, 2 * m - 2)[0], axis=0)
    return side.tabulate(1, points)[:, :, np.argsort(side.points[:, 0]), 0]
