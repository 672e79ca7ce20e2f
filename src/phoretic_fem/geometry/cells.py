"""A whole mesh as plain arrays, on its way from Gmsh to DOLFINx."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import basix
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.reference import (
    SQUARE,
    TRIANGLE,
    Array,
    Indices,
    ReferenceCell,
    nearest,
)

BOUNDARY_TAGS = {"particle": 1, "outer": 2, "axis": 3, "wall": 5, "ends": 6}
# Cubic cells leave ripples of 1e-6 on the sphere. At Pe = 80 the flow amplifies those enough to
# hold still a particle that should be chaotic.
SHAPE_DEGREE = 6
SHARES = np.linspace(0, 1, SHAPE_DEGREE + 1)


@functools.cache
def shape_nodes(cell: ReferenceCell) -> Array:
    """In Basix's order: the corners, then each side's inner nodes, then the interior."""
    family, variant = basix.ElementFamily.P, basix.LagrangeVariant.equispaced
    return basix.create_element(family, basix.CellType[cell.name], SHAPE_DEGREE, variant).points


@dataclass(frozen=True)
class Cells:
    """Curved cells of one kind."""

    corners: Indices  # (cells, 3 or 4): the numbers of their vertices
    points: Array  # (cells, m, 2): (z, ρ) at the shape nodes
    tags: NDArray[np.int32]  # (cells, 3 or 4): each side's boundary, or 0

    def __len__(self) -> int:
        return len(self.corners)

    @classmethod
    def untagged(cls, corners: Indices, points: Array) -> Self:
        return cls(corners, points, np.zeros(corners.shape, dtype=np.int32))

    @property
    def cell(self) -> ReferenceCell:
        return SQUARE if self.corners.shape[1] == 4 else TRIANGLE

    @property
    def shapes(self) -> CellFields:
        nodes = shape_nodes(self.cell)
        return CellFields(nodes, self.points, nodes, {})

    @property
    def ends(self) -> Indices:
        """(cells, sides, 2): the vertices at which each side begins and ends."""
        return self.corners[:, self.cell.sides]

    @property
    def curves(self) -> Array:
        """(cells, sides, nodes, 2): the points along each side."""
        places = [self.cell.along(side, SHARES) for side in range(len(self.cell.sides))]
        return self.points[:, [nearest(some, shape_nodes(self.cell)) for some in places]]

    def edges(self) -> Indices:
        """(cells, sides): a number for each edge, the same in the cells that share it."""
        return np.unique(edge_keys(self.ends), return_inverse=True)[1].reshape(self.corners.shape)

    def on_boundary(self) -> NDArray[np.bool_]:
        edges = self.edges()
        return np.bincount(edges.ravel())[edges] == 1

    def count_nodes(self, degree: int) -> int:
        """Those of a field of this degree."""
        inner = (degree - 1) ** 2 if self.cell == SQUARE else (degree - 1) * (degree - 2) // 2
        on_edges = (degree - 1) * (int(self.edges().max()) + 1)
        return len(np.unique(self.corners)) + on_edges + inner * len(self)

    def determinants(self) -> Array:
        """(cells, m): the Jacobian determinant at the shape nodes."""
        return np.linalg.det(self.shapes.jacobians(shape_nodes(self.cell)))

    def folded(self) -> NDArray[np.bool_]:
        """The cells that turn over within themselves. A straight angle at a corner is allowed."""
        determinants = self.determinants()
        mean = determinants.mean(axis=1, keepdims=True)
        return (determinants * mean < -1e-6 * mean**2).any(axis=1)

    def numbered(self) -> tuple[Array, Indices]:
        """The distinct points, and each cell's shape nodes as indices into them."""
        vertices, corners = np.unique(self.corners, return_inverse=True)
        edges, steps = self.edges()[..., None], np.arange(SHAPE_DEGREE - 1)
        forward = self.ends[..., :1] < self.ends[..., 1:]
        on_sides = len(vertices) + len(steps) * edges + np.where(forward, steps, steps[::-1])
        outer = np.hstack([corners.reshape(len(self), -1), on_sides.reshape(len(self), -1)])
        inner = np.arange(len(self) * (self.points.shape[1] - outer.shape[1]))
        nodes = np.hstack([outer, outer.max() + 1 + inner.reshape(len(self), -1)])
        points = np.empty((nodes.max() + 1, 2))
        points[nodes] = self.points
        return points, nodes

    def rounded(self, boundary: str, radius: float) -> Self:
        """With one boundary's edges bent onto the circle that their vertices lie on."""
        tagged, nodes = self.tags == BOUNDARY_TAGS[boundary], shape_nodes(self.cell)
        # The vertices come first, since cells that touch the circle with no edge share them.
        corners = self.points[:, : len(self.cell.sides)]
        moved = np.isin(self.corners, self.ends[tagged])
        shift = np.zeros_like(corners)
        shift[moved] = corners[moved] * (radius / np.hypot(*corners[moved].T) - 1)[:, None]
        points = self.points + self.cell.basis(self.cell.corners)(nodes) @ shift

        curves = replace(self, points=points).curves
        for side, cells in enumerate(tagged.T):
            edges = curves[cells, side]
            first, last = np.arctan2(np.abs(edges[:, [0, -1], 1]), edges[:, [0, -1], 0]).T
            theta = first[:, None] + np.outer(last - first, SHARES)
            gaps = radius * np.stack([np.cos(theta), np.sin(theta)], axis=-1) - edges
            points[cells] += _blending(self.cell, side) @ gaps[:, 1:-1]
        return replace(self, points=points)


def edge_keys(ends: Indices) -> Indices:
    """One number for a pair of vertices, whichever comes first."""
    low, high = ends.min(axis=-1), ends.max(axis=-1)
    return high * (high + 1) // 2 + low


def _blending(cell: ReferenceCell, side: int) -> Array:
    """Spreads a shift of one side's inner nodes smoothly over the cell, and not to other sides."""
    start, end = cell.basis(cell.corners)(shape_nodes(cell))[:, cell.sides[side]].T
    if cell == SQUARE:
        share = shape_nodes(cell) @ np.diff(cell.corners[cell.sides[side]], axis=0)[0]
        bubble = (start + end) * share * (1 - share)
    else:
        share, bubble = (1 + end - start) / 2, start * end
    inner = SHARES[1:-1]
    weights = np.vander(share, len(inner)) @ np.linalg.inv(np.vander(inner))
    return bubble[:, None] * weights / (inner * (1 - inner))
