"""Measure how well each cell resolves a field, by the tail of the field's spectrum there."""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.spatial import KDTree

from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.outline import Outline
from phoretic_fem.fields.reference import SQUARE, Array, gauss

# The limits of the highest Legendre coefficient in a cell, as a share of max |c| and divided by r²,
# since far errors barely reach the particle. The manual has the errors in U that these go with.
LIMITS = {"radial": 1.5e-3, "angular": 3.5e-4}
# A side lies on the particle if both its ends are nearer to it than this.
_ON_SURFACE = 1e-8
# A triangle's side is radial if it leaves the particle at more than 30°, whose sine this is.
_RADIAL_STEEPNESS = 0.5
# The sides of the square that run along its first direction, and along its second.
_FIRST_SIDES = [0, 3]
_SECOND_SIDES = [1, 2]


class Roughness:
    """A measure of unresolved detail on the cells of `shapes`, around a particle's `outline`.

    A quadrilateral has two directions, and a triangle has those of its three sides. Each counts as
    radial or as angular, by how steeply it leads away from the particle.

    Attributes:
        corners: The points at each cell's corners, as (cells, corners, 2).
        nearness: Each cell's 1/r. On any shape, r is 1 at the surface and grows with the distance.
    """

    def __init__(self, shapes: CellFields, outline: Outline) -> None:
        self.corners = shapes.positions(shapes.cell.corners)
        distances, _ = KDTree(outline.polyline()).query(self.corners)
        self.nearness = 1 / (1 + distances.min(axis=1) / outline.radius)

        start, end = shapes.cell.sides.T
        self._is_on_surface = np.maximum(distances[:, end], distances[:, start]).T < _ON_SURFACE
        lengths = np.linalg.norm(self.corners[:, end] - self.corners[:, start], axis=-1)
        steepness = np.abs(distances[:, end] - distances[:, start]) / lengths
        if shapes.cell == SQUARE:
            along_first = steepness[:, _FIRST_SIDES].sum(axis=1)
            along_second = steepness[:, _SECOND_SIDES].sum(axis=1)
            is_first_radial = along_first > along_second
            self._is_radial = np.array([is_first_radial, ~is_first_radial])
        else:
            self._is_radial = steepness.T > _RADIAL_STEEPNESS

    def tails(self, fields: CellFields, name: str, on_surface: bool = False) -> Array:
        """Return the size of a field's highest radial and angular coefficients, as (2, cells).

        A field that lives `on_surface` has only angular ones, on the sides along the particle.
        """
        if on_surface:
            angular = _largest_among(_tails_along_sides(fields, name), self._is_on_surface)
            return np.array([np.zeros_like(angular), angular])
        tails = _tails_by_direction(fields, name)
        radial = _largest_among(tails, self._is_radial)
        angular = _largest_among(tails, ~self._is_radial)
        return np.array([radial, angular])


def _largest_among(tails: Array, is_counted: NDArray[np.bool_]) -> Array:
    """Return each cell's largest tail among the directions that count, or 0 if none does."""
    return tails.max(axis=0, where=is_counted, initial=0.0)


def _tails_by_direction(fields: CellFields, name: str) -> Array:
    """Return the size of a field's highest Legendre coefficients, by direction and cell."""
    if fields.cell != SQUARE:
        return _tails_along_sides(fields, name)
    count = fields.degree + 1
    to_modes = fields.cell.basis(fields.field_nodes).to_modes.reshape(count, count, -1)
    to_highest = np.stack([to_modes[-1], to_modes[:, -1]])
    return np.abs(to_highest @ fields.values[name].T).max(axis=1)


def _tails_along_sides(fields: CellFields, name: str) -> Array:
    """Return the size of a field's highest Legendre coefficient, by side and cell."""
    degree = fields.degree
    shares, weights = gauss(degree + 1)
    to_highest = (2 * degree + 1) * weights * legendre.Legendre.basis(degree)(2 * shares - 1)
    sides = [fields.cell.along(side, shares) for side in range(len(fields.cell.sides))]
    return np.abs([fields.sample(name, places) @ to_highest for places in sides])
