"""Fields as one polynomial on each curved cell, free of DOLFINx and of any partition."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from phoretic_fem.fields.bore import Bore
from phoretic_fem.fields.geometry import Geometry
from phoretic_fem.fields.locating import CellLocator
from phoretic_fem.fields.outline import Outline, end_vertices, innermost
from phoretic_fem.fields.planes import Planes
from phoretic_fem.fields.reference import SQUARE, TRIANGLE, Array, ReferenceCell, nearest

# Evaluation goes through its points in batches of so many values, to bound its memory.
_VALUES_AT_ONCE = 20_000


def harmonics(phi: Array, count: int) -> Array:
    """Return `count` azimuthal harmonics at the azimuths φ, along a new last index.

    The first half are cos mφ for m = 0, 1, …, and the second half are sin mφ for the same m.
    """
    angles = np.multiply.outer(phi, np.arange(count // 2))
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)


@dataclass(frozen=True)
class CellFields:
    """A mesh and its fields. Each cell is a polynomial image of the unit square or triangle.

    Attributes:
        shape_nodes: The m places in the reference cell that fix a cell's shape, as (m, 2).
        points: Their images (z, ρ) in each cell, as (cells, m, 2).
        field_nodes: The n places in the reference cell that fix a field, as (n, 2).
        values: Each field at those nodes, as (cells, n), by its name.
        inside: The mesh and the fields within a drop.
        numbers: The part of a state that is no field, such as a position that a force feels.
        waves: In 3D, each field's factors of the `harmonics`, as (cells, n, 2 (M + 1)).
            `values` then has the first of them, which is the mean over the azimuth.
        geometry: The kind of region that the mesh fills.
    """

    shape_nodes: Array
    points: Array
    field_nodes: Array
    values: dict[str, Array]
    inside: "CellFields | None" = None
    numbers: dict[str, float] = field(default_factory=dict)
    waves: dict[str, Array] = field(default_factory=dict)
    geometry: Geometry = Geometry.OPEN

    @property
    def cell(self) -> ReferenceCell:
        """The reference cell. A count of nodes may fit both, but only the square has (1, 1)."""
        has_fourth_corner = self.shape_nodes.sum(axis=1).max() > 1.5
        return SQUARE if has_fourth_corner else TRIANGLE

    @property
    def degree(self) -> int:
        """The polynomial degree of the fields."""
        return self.cell.basis(self.field_nodes).degree

    @property
    def shape_degree(self) -> int:
        """The polynomial degree of the map from the reference cell to each curved cell."""
        return self.cell.basis(self.shape_nodes).degree

    @property
    def outer_radius(self) -> float:
        """The distance from the origin to the farthest point of the mesh."""
        return float(np.linalg.norm(self.points, axis=-1).max())

    @property
    def regions(self) -> list["CellFields"]:
        """The fields of the fluid, followed by those within a drop if there is one."""
        return [self] if self.inside is None else [self, self.inside]

    @cached_property
    def bore(self) -> Bore | None:
        """The size of the tube, if there is one. It needs a whole mesh, not one rank's share."""
        return Bore.of(self.points) if self.geometry is Geometry.TUBE else None

    @cached_property
    def planes(self) -> Planes | None:
        """The plane walls, if there are any. It needs a whole mesh, not one rank's share."""
        return Planes.of(self.geometry, self.points) if self.geometry.has_floor else None

    @cached_property
    def spectral(self) -> "CellFields":
        """A copy whose `values` are the `waves`, and so have a last index for the harmonics."""
        inside = None if self.inside is None else self.inside.spectral
        return replace(self, values=self.waves, waves={}, inside=inside)

    @property
    def mirrored(self) -> "CellFields":
        """A copy whose mesh is reflected in z = 0, with each node keeping its values."""
        inside = None if self.inside is None else self.inside.mirrored
        return replace(self, points=self.points * [-1, 1], inside=inside)

    @cached_property
    def surface(self) -> Outline:
        """The cell edges on the particle. It needs a whole mesh, not one rank's share."""
        return innermost(self._boundary_edges())

    def outline(self) -> Array:
        """Return the particle's surface from θ = 0 to π, as a fine polyline (n, 2)."""
        return self.surface.polyline()

    def has_cells_of(self, other: "CellFields") -> bool:
        """Return whether two meshes have the same cells, however their corners are numbered."""
        centres = self.points.mean(axis=1)
        other_centres = other.points.mean(axis=1)
        return centres.shape == other_centres.shape and np.allclose(centres, other_centres)

    def positions(self, places: Array) -> Array:
        """Return the points (z, ρ) at the same places in every cell, as (cells, places, 2)."""
        return self.cell.basis(self.shape_nodes)(places) @ self.points

    def jacobians(self, places: Array) -> Array:
        """Return the derivatives of (z, ρ) at the same places in every cell.

        The indices are the cell, the place, the reference cell's direction, and the coordinate.
        """
        slopes = self.cell.basis(self.shape_nodes).slopes(places)
        return np.einsum("dpm,cmx->cpdx", slopes, self.points, optimize=True)

    def sample(self, name: str, places: Array) -> Array:
        """Return a field at the same places in every cell, by cell, place and any harmonic."""
        weights = self.cell.basis(self.field_nodes)(places)
        values = self.values[name]
        if values.ndim == 2:
            return values @ weights.T
        return weights @ values

    def gradient(self, name: str, places: Array) -> Array:
        """Return a field's (∂/∂z, ∂/∂ρ) at the same places in every cell, as (cells, places, 2)."""
        basis = self.cell.basis(self.field_nodes)
        slopes = np.einsum("dpn,cn->cpd", basis.slopes(places), self.values[name], optimize=True)
        return np.linalg.solve(self.jacobians(places), slopes[..., None])[..., 0]

    def fit(self, places: Array, samples: Array) -> Array:
        """Return the nodal values of the field that has these samples (cells, places).

        There must be as many places as field nodes.
        """
        return samples @ self.cell.basis(places)(self.field_nodes).T

    def evaluate(self, name: str, points: Array, *, extend: bool = False) -> Array:
        """Return a field at points (z, ρ), within a drop too if the drop has that field.

        Outside the mesh it is NaN, or with `extend` the nearest value.
        """
        harmonics_shape = self.values[name].shape[2:]
        result = np.empty((len(points), *harmonics_shape))
        batch_size = _VALUES_AT_ONCE // math.prod(harmonics_shape)
        for start in range(0, len(points), batch_size):
            batch = slice(start, start + batch_size)
            result[batch] = self._evaluate_batch(name, points[batch], extend)
        if self.inside is not None and name in self.inside.values:
            is_outside = np.isnan(result).any(axis=tuple(range(1, result.ndim)))
            result[is_outside] = self.inside.evaluate(name, points[is_outside])
        return result

    def _evaluate_batch(self, name: str, points: Array, extend: bool) -> Array:
        """Do the work of `evaluate` for a few points, on this mesh alone."""
        cells, places = self._locator.within(points)
        is_outside = np.isnan(places[:, 0])
        if extend and is_outside.any():
            cells[is_outside], places[is_outside] = self._locator.beside(points[is_outside])
        weights = self.cell.basis(self.field_nodes)(places)
        return np.einsum("pn,pn...->p...", weights, self.values[name][cells])

    def _boundary_edges(self) -> Array:
        """Return the edges that belong to only one cell, as points (edges, nodes, 2)."""
        shares = np.linspace(0, 1, self.shape_degree + 1)
        edges_by_side = []
        for side in range(len(self.cell.sides)):
            nodes = nearest(self.cell.along(side, shares), self.shape_nodes)
            edges_by_side.append(self.points[:, nodes])
        edges = np.vstack(edges_by_side)
        keys = np.sort(end_vertices(edges), axis=1)
        _, first, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
        return edges[first[counts == 1]]

    @cached_property
    def _locator(self) -> CellLocator:
        return CellLocator(self.cell, self.shape_nodes, self.points)
