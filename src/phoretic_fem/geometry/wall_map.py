"""The smooth map from the standard mesh of `walls.geo` to the mesh of any gap.

The standard mesh has rings around the unit sphere within a box, and rectangles of the width 1
outside it. The map moves only the sides of the box and the lines between those rectangles. Every
other point follows them linearly, and those on the particle stay in place.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from phoretic_fem.fields.reference import Array

# The box reaches this far from a particle that is far from both walls.
BOX_REACH = 1.6
# Beside a particle that all but touches a wall it reaches this far, which keeps the rays upright.
_LEAST_SIDE_REACH = 0.5
# The box takes at most this share of a gap, and leaves the rest to the layers.
_BOX_SHARE = 2 / 3
# Over a lone floor the outer boundary lies at these multiples of `mesh.outer_radius` and of the
# gap. From there, what it adds to the drag is about 1e-6. Further out, round-off would add more.
_OUTER_RADII = 4
_OUTER_GAPS = 7
# The flow beside a mirror fades more slowly, and a boundary at the distance D adds about 4 g²/D³.
_MIRROR_REACH = 70
_MIRROR_GAPS = 3
_IMAGINARY_STEP = 1e-30


class Gaps(NamedTuple):
    """The distances from the particle to the floor and to the ceiling, which may be infinite."""

    below: float
    above: float

    def raised(self, distance: complex) -> "Gaps":
        """Return the gaps after the particle has risen by a distance, which may be complex."""
        return Gaps(self.below + distance, self.above - distance)  # type: ignore[arg-type]


def outer_distance(outer_radius: float, gaps: Gaps, has_mirror: bool) -> float:
    """Return how far the outer boundary is from the axis, and over a lone floor from the top."""
    if math.isfinite(gaps.above.real):
        return outer_radius
    distance = _OUTER_RADII * outer_radius
    if has_mirror:
        return distance + _MIRROR_GAPS * gaps.below + _MIRROR_REACH * (1 + gaps.below) ** (2 / 3)
    return distance + _OUTER_GAPS * gaps.below


@dataclass(frozen=True)
class WallMap:
    """The shape of a standard mesh, and of the particle that it is mapped around.

    Attributes:
        semi_axes: The particle's, along z and along ρ.
        box: The standard box's top, bottom and half width.
        counts: The numbers of layers above the box, of layers below it, and of columns beside it.
        outer_radius: `mesh.outer_radius`.
        has_mirror: Whether the floor is a mirror.
    """

    semi_axes: tuple[float, float]
    box: tuple[float, float, float]
    counts: tuple[int, int, int]
    outer_radius: float
    has_mirror: bool

    def lines(self, gaps: Gaps) -> Array:
        """Return the distances from the origin of the lines above, below and beside the box.

        Each of the three sets begins with the box's own side.
        """
        along, across = self.semi_axes
        above, below, beside = self.counts
        outer = outer_distance(self.outer_radius, gaps, self.has_mirror)
        share_above = _share_of_reach(gaps.above)
        share_below = _share_of_reach(gaps.below)
        side_reach = _LEAST_SIDE_REACH + (BOX_REACH - _LEAST_SIDE_REACH) * share_above * share_below
        top = gaps.above if math.isfinite(gaps.above.real) else outer
        sets = [
            _graded(along + BOX_REACH * share_above, along + top, above),
            _graded(along + BOX_REACH * share_below, along + gaps.below, below),
            _graded(across + side_reach, outer, beside),
        ]
        return np.concatenate(sets)

    def line_slopes(self, gaps: Gaps) -> Array:
        """Return the derivatives of the `lines` by the particle's height, by a complex step."""
        return self.lines(gaps.raised(1j * _IMAGINARY_STEP)).imag / _IMAGINARY_STEP

    def follower(self, standard: Array) -> "Follower":
        """Return what gives the places of some points (z, ρ) of the standard mesh at any gap."""
        top, bottom, side = self.box
        above, below, beside = self.counts
        z, rho = standard.T
        height = np.where(z > 0, top, -bottom)

        # Within the box, a point lies at a share of the way from the sphere to the box.
        radius = np.hypot(z, rho)
        box_radius = radius / np.maximum(abs(z) / height, rho / side)
        share = np.minimum((radius - 1) / (box_radius - 1), 1)
        on_particle = standard / radius[:, None] * self.semi_axes
        scale = np.maximum(box_radius / radius, 1) * share

        # Lines are counted outward. Short of the box's side, a point moves in proportion with it.
        count = above + below + beside + 3
        first_z = np.where(z > 0, 0, above + 1)
        along = _weights(abs(z) / height, abs(z) - height, first_z, np.where(z > 0, above, below))
        across = _weights(rho / side, rho - side, above + below + 2, beside)
        matrices = [
            _matrix(*along, np.sign(z) * scale, count),
            _matrix(*across, scale, count),
        ]
        return Follower(self, (1 - share[:, None]) * on_particle, matrices)


@dataclass(frozen=True)
class Follower:
    """The places of some points, as a fixed part plus a matrix for z and for ρ times the lines."""

    wall_map: WallMap
    fixed: Array
    matrices: list[scipy.sparse.csr_array]

    def places(self, gaps: Gaps) -> Array:
        """Return a row (z, ρ) for each point."""
        return self.fixed + self._applied(self.wall_map.lines(gaps))

    def slopes(self, gaps: Gaps) -> Array:
        """Return the points' velocities in the particle's frame, when it rises at unit speed."""
        return self._applied(self.wall_map.line_slopes(gaps))

    def _applied(self, lines: Array) -> Array:
        return np.column_stack([matrix @ lines for matrix in self.matrices])


def _share_of_reach(gap: float) -> float:
    """Return the share of its full reach that the box has toward a wall at this distance."""
    return gap / (gap + BOX_REACH / _BOX_SHARE) if math.isfinite(gap.real) else 1.0


def _graded(first: float, last: float, count: int) -> Array:
    """Return the ends of so many intervals, which grow as their distance from the origin does."""
    lines = first * (last / first) ** (np.arange(count + 1) / count)
    lines[-1] = last  # to the last bit
    return lines


def _weights(
    proportion: Array, beyond: Array, first: Array | int, count: Array | int
) -> tuple[Array, Array, Array]:
    """Return the line before each point, the weight of that line, and the weight of the next."""
    interval = np.clip(np.floor(beyond), 0, count - 1)
    share = np.maximum(beyond - interval, 0)
    return first + interval, np.where(beyond > 0, 1 - share, proportion), share


def _matrix(
    line: Array, weight: Array, next_weight: Array, factor: Array, count: int
) -> scipy.sparse.csr_array:
    rows = np.tile(np.arange(len(line)), 2)
    columns = np.concatenate([line, line + 1]).astype(np.intp)
    values = np.concatenate([factor * weight, factor * next_weight])
    return scipy.sparse.csr_array((values, (rows, columns)), shape=(len(line), count))
