"""How well each cell resolves a field, by the tail of the field's spectrum there."""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import legendre
from scipy.spatial import KDTree

from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.outline import Outline
from phoretic_fem.results.fields.reference import SQUARE, Array, gauss

# For the highest Legendre coefficient in a cell, as a share of max |c| and over r², since far
# errors barely reach the particle. The manual has the errors in U that these go with.
LIMITS = {"radial": 1.5e-3, "angular": 3.5e-4}
# How every warning of a coarse mesh begins.
COARSE = "the mesh does not resolve"


def says_coarse(warnings: Iterable[str]) -> bool:
    return any(text.startswith(COARSE) for text in warnings)


class Roughness:
    """For some cells around a particle. `nearness` is each one's 1/r."""

    def __init__(self, shapes: CellFields, outline: Outline) -> None:
        self.corners = corners = shapes.positions(shapes.cell.corners)
        # On any particle, r is 1 at the surface and grows with the distance from it.
        distance = KDTree(outline.polyline()).query(corners)[0]
        self.nearness = 1 / (1 + distance.min(axis=1) / outline.radius)
        start, end = shapes.cell.sides.T
        lengths = np.linalg.norm(corners[:, end] - corners[:, start], axis=-1)
        steepness = np.abs(distance[:, end] - distance[:, start]) / lengths
        self._on_surface = np.maximum(distance[:, end], distance[:, start]).T < 1e-8
        if shapes.cell == SQUARE:
            first = steepness[:, [0, 3]].sum(axis=1) > steepness[:, [1, 2]].sum(axis=1)
            self._is_radial = np.array([first, ~first])
        else:
            self._is_radial = steepness.T > 0.5

    def tails(self, fields: CellFields, name: str, on_surface: bool = False) -> Array:
        """The highest coefficients, radial and then angular, by cell."""
        if on_surface:
            return np.outer([0, 1], (_along_sides(fields, name) * self._on_surface).max(axis=0))
        modes = _highest_modes(fields, name)
        return np.array([(modes * way).max(axis=0) for way in (self._is_radial, ~self._is_radial)])


def _highest_modes(fields: CellFields, name: str) -> Array:
    """By direction and cell: a quadrilateral has two directions, a triangle its three sides."""
    if fields.cell == SQUARE:
        side = fields.degree + 1
        to_modes = fields.cell.basis(fields.field_nodes).to_modes.reshape(side, side, -1)
        highest = np.stack([to_modes[-1], to_modes[:, -1]])
        return np.abs(highest @ fields.values[name].T).max(axis=1)
    return _along_sides(fields, name)


def _along_sides(fields: CellFields, name: str) -> Array:
    degree, cell = fields.degree, fields.cell
    shares, weights = gauss(degree + 1)
    highest = (2 * degree + 1) * weights * legendre.Legendre.basis(degree)(2 * shares - 1)
    sides = range(len(cell.sides))
    return np.abs([fields.sample(name, cell.along(side, shares)) @ highest for side in sides])
