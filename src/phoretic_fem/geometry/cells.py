"""A whole mesh as plain arrays, on its way from Gmsh to DOLFINx."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import basix
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.geometry import Geometry
from phoretic_fem.fields.outline import Outline, innermost
from phoretic_fem.fields.reference import (
    SQUARE,
    TRIANGLE,
    Array,
    Indices,
    ReferenceCell,
    nearest,
)

BOUNDARY_TAGS = {"particle": 1, "outer": 2, "axis": 3, "wall": 5, "ends": 6}
BOUNDARY_TAGS |= {"floor": 7, "ceiling": 8, "mirror": 9}
# The first of these boundaries that a mesh has tells its kind.
_TELLING_BOUNDARIES = {
    "ends": Geometry.TUBE,
    "ceiling": Geometry.CELL,
    "floor": Geometry.FLOOR,
    "mirror": Geometry.MIRROR,
}
# Cubic cells leave ripples of 1e-6 on the sphere. At Pe = 80 the flow amplifies those enough to
# hold still a particle that should be chaotic.
SHAPE_DEGREE = 6
# The shape nodes on a side lie at these shares of its length.
SHARES = np.linspace(0, 1, SHAPE_DEGREE + 1)
# At a straight angle the Jacobian determinant is 0. It may fall below by this share of its mean.
_FOLD_TOLERANCE = 1e-6


@functools.cache
def shape_nodes(cell: ReferenceCell) -> Array:
    """Return the places in the reference cell at which a cell's shape is given.

    They are in Basix's order: the corners, then each side's inner nodes, then the interior.
    """
    element = basix.create_element(
        basix.ElementFamily.P,
        basix.CellType[cell.name],
        SHAPE_DEGREE,
        basix.LagrangeVariant.equispaced,
    )
    return element.points


def corner_weights(cell: ReferenceCell) -> Array:
    """Return the matrix that interpolates from a straight cell's corners to its shape nodes."""
    return cell.basis(cell.corners)(shape_nodes(cell))


@dataclass(frozen=True)
class Cells:
    """Curved cells in the half plane, which are all triangles or all quadrilaterals.

    Attributes:
        corners: The numbers of each cell's vertices, by cell and corner.
        points: The (z, ρ) of the shape nodes, by cell and node.
        tags: The tag of the boundary that a side lies on, or 0, by cell and side.
        standard: If the mesh can follow a gap, the `points` before it was mapped to one.
    """

    corners: Indices
    points: Array
    tags: NDArray[np.int32]
    standard: Array | None = None

    def __len__(self) -> int:
        return len(self.corners)

    @classmethod
    def untagged(cls, corners: Indices, points: Array) -> Self:
        """Make cells of which no side is marked as a boundary yet."""
        return cls(corners, points, np.zeros(corners.shape, dtype=np.int32))

    @property
    def cell(self) -> ReferenceCell:
        return SQUARE if self.corners.shape[1] == 4 else TRIANGLE

    @property
    def shapes(self) -> CellFields:
        """The cells' shapes, as `CellFields` that hold no field."""
        nodes = shape_nodes(self.cell)
        return CellFields(nodes, self.points, nodes, {}, geometry=self.geometry)

    @property
    def geometry(self) -> Geometry:
        """The kind of region, which the names of its boundaries tell."""
        kinds = (kind for name, kind in _TELLING_BOUNDARIES.items() if self.sides_on(name).any())
        return next(kinds, Geometry.OPEN)

    @property
    def ends(self) -> Indices:
        """The two vertices at which a side begins and ends, by cell and side."""
        return self.corners[:, self.cell.sides]

    @property
    def curves(self) -> Array:
        """The (z, ρ) of the shape nodes along the sides, by cell, side and node."""
        nodes = shape_nodes(self.cell)
        sides = range(len(self.cell.sides))
        side_nodes = [nearest(self.cell.along(side, SHARES), nodes) for side in sides]
        return self.points[:, side_nodes]

    def sides_on(self, boundary: str) -> NDArray[np.bool_]:
        """Return whether a side lies on the named boundary, by cell and side."""
        return self.tags == BOUNDARY_TAGS[boundary]

    def outline(self) -> Outline:
        """Return the particle's surface."""
        return innermost(self.curves[self.sides_on("particle")])

    def edges(self) -> Indices:
        """Return a number for each side, by cell and side. Cells that share an edge agree on it."""
        _, numbers = np.unique(edge_keys(self.ends), return_inverse=True)
        return numbers.reshape(self.corners.shape)

    def on_boundary(self) -> NDArray[np.bool_]:
        """Return whether a side belongs to no other cell, by cell and side."""
        edges = self.edges()
        return np.bincount(edges.ravel())[edges] == 1

    def count_nodes(self, degree: int) -> int:
        """Return the number of nodes that a Lagrange field of this degree has on the cells."""
        per_edge = degree - 1
        per_cell = per_edge**2 if self.cell == SQUARE else per_edge * (degree - 2) // 2
        vertex_count = len(np.unique(self.corners))
        edge_count = int(self.edges().max()) + 1
        return vertex_count + per_edge * edge_count + per_cell * len(self)

    def determinants(self) -> Array:
        """Return the Jacobian determinant, by cell and shape node."""
        return np.linalg.det(self.shapes.jacobians(shape_nodes(self.cell)))

    def folded(self) -> NDArray[np.bool_]:
        """Return whether each cell turns over within itself. A straight angle does not count."""
        determinants = self.determinants()
        mean = determinants.mean(axis=1, keepdims=True)
        return (determinants * mean < -_FOLD_TOLERANCE * mean**2).any(axis=1)

    def numbered(self) -> tuple[Array, Indices]:
        """Return the distinct points, and each cell's shape nodes as indices into them.

        The vertices come first, then the nodes within the edges, then those within the cells.
        """
        vertices, at_corners = np.unique(self.corners, return_inverse=True)

        # An edge's nodes count up from its lower vertex, so that both of its cells agree.
        steps = np.arange(SHAPE_DEGREE - 1)
        runs_upward = self.ends[..., :1] < self.ends[..., 1:]
        first_on_side = len(vertices) + len(steps) * self.edges()[..., None]
        on_sides = first_on_side + np.where(runs_upward, steps, steps[::-1])
        on_rim = np.hstack([at_corners.reshape(len(self), -1), on_sides.reshape(len(self), -1)])

        interior_count = len(self) * (self.points.shape[1] - on_rim.shape[1])
        interior = on_rim.max() + 1 + np.arange(interior_count).reshape(len(self), -1)

        nodes = np.hstack([on_rim, interior])
        points = np.empty((nodes.max() + 1, 2))
        points[nodes] = self.points
        return points, nodes

    def tagged(self, boundaries: Mapping[str, Indices]) -> Self:
        """Return the cells with their sides tagged, given each boundary's pairs of vertices."""
        keys = edge_keys(self.ends)
        tags = np.zeros_like(self.tags)
        for name, tag in BOUNDARY_TAGS.items():
            if name in boundaries:
                tags[np.isin(keys, edge_keys(boundaries[name]))] = tag
        return replace(self, tags=tags)

    def rounded(self, boundary: str, radius: float) -> Self:
        """Return the cells with a boundary bent onto the circle that its vertices lie near."""
        on_circle = self.sides_on(boundary)

        # The vertices move first, since cells that touch the circle with no edge share them.
        corners = self.points[:, : len(self.cell.sides)]
        moves = np.isin(self.corners, self.ends[on_circle])
        shift = np.zeros_like(corners)
        shift[moves] = corners[moves] * (radius / np.hypot(*corners[moves].T) - 1)[:, None]
        points = self.points + corner_weights(self.cell) @ shift

        curves = replace(self, points=points).curves
        for side, is_bent in enumerate(on_circle.T):
            edges = curves[is_bent, side]
            ends = edges[:, [0, -1]]
            first, last = np.arctan2(np.abs(ends[..., 1]), ends[..., 0]).T
            theta = first[:, None] + np.outer(last - first, SHARES)
            gaps = radius * np.stack([np.cos(theta), np.sin(theta)], axis=-1) - edges
            points[is_bent] += _blending(self.cell, side) @ gaps[:, 1:-1]
        return replace(self, points=points)


def edge_keys(ends: Indices) -> Indices:
    """Return a unique number for each pair of vertices, whichever of the two comes first."""
    low = ends.min(axis=-1)
    high = ends.max(axis=-1)
    return high * (high + 1) // 2 + low


def _blending(cell: ReferenceCell, side: int) -> Array:
    """Return the matrix that spreads a shift of one side's inner nodes over all shape nodes.

    The shift fades smoothly across the cell, and leaves the other sides where they are.
    """
    start, end = corner_weights(cell)[:, cell.sides[side]].T
    if cell == SQUARE:
        (direction,) = np.diff(cell.corners[cell.sides[side]], axis=0)
        share = shape_nodes(cell) @ direction
        bubble = (start + end) * share * (1 - share)
    else:
        share = (1 + end - start) / 2
        bubble = start * end
    inner = SHARES[1:-1]
    weights = np.vander(share, len(inner)) @ np.linalg.inv(np.vander(inner))
    return bubble[:, None] * weights / (inner * (1 - inner))
