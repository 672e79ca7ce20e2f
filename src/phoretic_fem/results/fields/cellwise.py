"""Fields as one polynomial per curved cell: free of any partition, and of DOLFINx."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from phoretic_fem.results.fields.bore import Bore
from phoretic_fem.results.fields.locating import Locator
from phoretic_fem.results.fields.outline import Outline, first_copies, innermost
from phoretic_fem.results.fields.reference import SQUARE, TRIANGLE, Array, ReferenceCell, nearest

_POINTS_AT_ONCE = 20_000


def harmonics(phi: Array, count: int) -> Array:
    """cos mφ from m = 0 on, and then sin mφ likewise: so many in all, along a last index."""
    angles = np.multiply.outer(phi, np.arange(count // 2))
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)


@dataclass(frozen=True)
class CellFields:
    """Each cell is the image of the unit square or triangle, and each field a polynomial there."""

    shape_nodes: Array  # (m, 2): places in the reference cell
    points: Array  # (cells, m, 2): their images (z, ρ)
    field_nodes: Array  # (n, 2): places in the reference cell
    values: dict[str, Array]  # (cells, n): each field there
    inside: "CellFields | None" = None  # within a drop
    numbers: dict[str, float] = field(default_factory=dict)  # such as a position that a force feels
    # In 3D, (cells, n, 2 (M + 1)): the factors of the `harmonics`. `values` has the first of them.
    waves: dict[str, Array] = field(default_factory=dict)

    @property
    def cell(self) -> ReferenceCell:
        """Counts of nodes can be those of either, but only the square has the corner (1, 1)."""
        return SQUARE if self.shape_nodes.sum(axis=1).max() > 1.5 else TRIANGLE

    @property
    def degree(self) -> int:
        return self.cell.basis(self.field_nodes).degree

    @property
    def shape_degree(self) -> int:
        return self.cell.basis(self.shape_nodes).degree

    @property
    def outer_radius(self) -> float:
        return float(np.linalg.norm(self.points, axis=-1).max())

    @cached_property
    def bore(self) -> Bore | None:
        """That of the tube, if there is one. It takes a whole mesh, not one rank's share."""
        return Bore.of(self.points)

    @cached_property
    def spectral(self) -> "CellFields":
        """With the `waves` as its values, which then have one more index."""
        return replace(
            self, values=self.waves, waves={}, inside=self.inside and self.inside.spectral
        )

    @property
    def mirrored(self) -> "CellFields":
        """With each value at −z."""
        inside = self.inside and self.inside.mirrored
        return replace(self, points=self.points * [-1, 1], inside=inside)

    def outline(self) -> Array:
        """The particle's surface from θ = 0 to π, as a fine polyline (n, 2)."""
        return self.surface.polyline()

    @cached_property
    def surface(self) -> Outline:
        """The cell edges on the particle. It takes a whole mesh, not one rank's share."""
        shares = np.linspace(0, 1, self.shape_degree + 1)
        places = [self.cell.along(side, shares) for side in range(len(self.cell.sides))]
        edges = np.vstack([self.points[:, nearest(some, self.shape_nodes)] for some in places])
        keys = np.sort(first_copies(edges[:, [0, -1]].reshape(-1, 2)).reshape(-1, 2), axis=1)
        _, first, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
        return innermost(edges[first[counts == 1]])

    def has_cells_of(self, other: "CellFields") -> bool:
        """Whether both have the same cells, however their corners are numbered."""
        mine, theirs = self.points.mean(axis=1), other.points.mean(axis=1)
        return mine.shape == theirs.shape and np.allclose(mine, theirs)

    def positions(self, places: Array) -> Array:
        """(z, ρ) at the same places in every cell."""
        return self.cell.basis(self.shape_nodes)(places) @ self.points

    def jacobians(self, places: Array) -> Array:
        """Their derivatives, by cell, place, direction in the reference cell, and coordinate."""
        slopes = self.cell.basis(self.shape_nodes).slopes(places)
        return np.einsum("dpm,cmx->cpdx", slopes, self.points, optimize=True)

    def sample(self, name: str, places: Array) -> Array:
        """A field at the same places in every cell."""
        weights = self.cell.basis(self.field_nodes)(places)
        return (
            self.values[name] @ weights.T
            if self.values[name].ndim == 2
            else weights @ self.values[name]
        )

    def gradient(self, name: str, places: Array) -> Array:
        """A field's (∂/∂z, ∂/∂ρ) at the same places in every cell."""
        basis = self.cell.basis(self.field_nodes)
        slopes = np.einsum("dpn,cn->cpd", basis.slopes(places), self.values[name], optimize=True)
        return np.linalg.solve(self.jacobians(places), slopes[..., None])[..., 0]

    def fit(self, places: Array, samples: Array) -> Array:
        """The values of the field that has these samples, at as many places as there are nodes."""
        return samples @ self.cell.basis(places)(self.field_nodes).T

    def evaluate(self, name: str, points: Array, *, extend: bool = False) -> Array:
        """A field at points (z, ρ), within a drop too if it has that field.

        Outside the mesh it is NaN, or with `extend` the nearest value.
        """
        result = np.empty((len(points), *self.values[name].shape[2:]))
        at_once = _POINTS_AT_ONCE // math.prod(result.shape[1:])
        for start in range(0, len(points), at_once):
            part = slice(start, start + at_once)
            cells, places = self._locator.within(points[part])
            if extend and (lost := np.isnan(places[:, 0])).any():
                cells[lost], places[lost] = self._locator.beside(points[part][lost])
            weights = self.cell.basis(self.field_nodes)(places)
            result[part] = np.einsum("pn,pn...->p...", weights, self.values[name][cells])
        if self.inside is not None and name in self.inside.values:
            lost = np.isnan(result).any(axis=tuple(range(1, result.ndim)))
            result[lost] = self.inside.evaluate(name, points[lost])
        return result

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.cell, self.shape_nodes, self.points)
