"""One instant of a run in three dimensions, sampled on the particle's surface and in a section.

Points are given as offsets from the particle's centre, along the laboratory's axes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path
from scipy.spatial import KDTree

from phoretic_fem.analysis.regimes import STILL
from phoretic_fem.analysis.series import Array
from phoretic_fem.fields import species
from phoretic_fem.fields.cellwise import CellFields, harmonics
from phoretic_fem.fields.planes import Planes
from phoretic_fem.fields.pose import pose_of
from phoretic_fem.plots.frames import is_laboratory
from phoretic_fem.plots.meridian import arc_length, closed_outline

# A section's grid has this many columns, and an arrow of the flow at every seventh point.
GRID_COLUMNS = 141
ARROW_STRIDE = 7
# It lacks this many rows of a square at the top and at the bottom.
_TRIMMED_ROWS = 20
# How far a section goes beyond the particle, in its radii, for a species outside and inside.
_OUTER_REACH = 3.5
_INNER_REACH = 0.6
# The plume is looked for on a sphere of this many times the particle's size.
_PLUME_DISTANCE = 2.5
# The net on the surface has so many points from pole to pole, and at least so many around.
_POINTS_ALONG = 91
_POINTS_AROUND = 145
_POINTS_PER_HARMONIC = 3
_RADII_FROM_ABOVE = 300


class SectionSample(NamedTuple):
    """A species and the flow in a plane through the particle's centre.

    Attributes:
        grid: The points' coordinates along the motion and across it, (rows, columns, 2).
        values: The species there, or NaN where it is not shown.
        distance: The distance from the surface, which is negative inside the particle.
        flow: The velocity within the plane, at the points that `at_arrows` picks.
        is_interior: Whether the species lives inside a drop.
        speed: The particle's |U|.
        planes: Any plane walls. The section is then upright.
    """

    grid: Array
    values: Array
    distance: Array
    flow: Array
    is_interior: bool
    speed: float
    planes: Planes | None


class SurfaceSample(NamedTuple):
    """A net of points (along, around, 3) on the surface, a species there, and the particle's U."""

    net: Array
    values: Array
    velocity: Array


@dataclass(frozen=True)
class Instant:
    """The fields in the mesh's frame, with the body's velocity and spin in the laboratory.

    An animation gives the `previous_plane` of its section, so that the section does not flip.
    """

    fields: CellFields
    velocity: Array
    spin: Array
    previous_plane: Array | None = None

    @cached_property
    def rotation(self) -> Array:
        """The matrix that turns a vector from the mesh's axes to the laboratory's."""
        return pose_of(self.fields.numbers, turns=self.fields.planes is None)[0]

    @cached_property
    def speed(self) -> float:
        return float(np.linalg.norm(self.velocity))

    @cached_property
    def plane(self) -> Array:
        """The section's two unit vectors: along the motion, and toward the plume's widest side.

        Between walls they are the heading along those, and their normal.
        """
        if self.fields.planes:
            heading = np.append(self.velocity[:2], 0)
            length = np.linalg.norm(heading)
            return np.array([heading / length if length >= STILL else [1, 0, 0], [0, 0, 1]])
        ahead = self.velocity / self.speed if self.speed >= STILL else self.rotation[:, 2]
        if self.previous_plane is None:
            hint = np.eye(3)[np.abs(ahead).argmin()]
        else:
            hint = self.previous_plane[1]
        normal = np.cross(ahead, hint + 1e-9)  # the hint must not be parallel to the motion
        sides = np.array([np.cross(normal, ahead), normal]) / np.linalg.norm(normal)
        angle = self._widest_angle(ahead, sides)
        return np.array([ahead, np.cos(angle) * sides[0] + np.sin(angle) * sides[1]])

    def concentration(self, name: str, lives: str, offsets: Array) -> Array:
        """Return a species at offsets (…, 3). Where it does not live, take the nearest value."""
        points, phi = self._in_body(offsets)
        key = species.stored_name(name, lives)
        waves = species.evaluate(self.fields.spectral, key, lives, points, extend=True)
        return species.around(key, waves, 0, phi).reshape(offsets.shape[:-1])

    def flow(self, offsets: Array, frame: str) -> Array:
        """Return the fluid's velocity at offsets (…, 3), as seen from a frame.

        Its components are along the laboratory's axes, and are NaN where there is no fluid.
        """
        points, phi = self._in_body(offsets)
        v_z, v_rho, v_phi = (
            species.around(key, self.fields.spectral.evaluate(key, points), 0, phi)
            for key in species.VELOCITIES
        )
        v_xy = (v_rho + 1j * v_phi) * np.exp(1j * phi)
        in_body = np.column_stack([v_xy.real, v_xy.imag, v_z])
        relative = (in_body @ self.rotation.T).reshape(offsets.shape)
        if is_laboratory(frame):
            turning = 0 if self.fields.planes else np.cross(self.spin, offsets)
            return relative + self.velocity + turning
        return relative

    def section(self, name: str, lives: str, frame: str) -> SectionSample:
        """Sample a species in `plane`, with the flow as seen from a frame."""
        is_interior = lives == "interior"
        grid = self._grid(_INNER_REACH if is_interior else _OUTER_REACH)
        offsets = grid @ self.plane
        distance = self._signed_distance(offsets)

        # The colours go on a little beyond the surface, which then has a clean edge.
        spacing = grid[0, 1, 0] - grid[0, 0, 0]
        depth = -distance if is_interior else distance
        shown = depth > -2 * spacing
        shown &= np.linalg.norm(grid, axis=-1) <= self.fields.outer_radius
        planes = self.fields.planes
        if planes:
            shown &= (planes.floor - spacing < grid[..., 1]) & (grid[..., 1] < planes.top + spacing)
        values = np.full(distance.shape, np.nan)
        values[shown] = self.concentration(name, lives, offsets[shown])

        flow = self.flow(at_arrows(offsets), frame) @ self.plane.T
        return SectionSample(grid, values, distance, flow, is_interior, self.speed, planes)

    def from_above(self, x: Array, y: Array) -> Array:
        """Return c in the particle's plane, at offsets along x and y. Beyond the mesh it is NaN."""
        assert self.fields.planes is not None
        radii = np.geomspace(1, self.fields.planes.radius, _RADII_FROM_ABOVE)
        points = np.column_stack([np.zeros_like(radii), radii])
        key = species.CONCENTRATION
        waves = species.evaluate(self.fields.spectral, key, "fluid", points, extend=True)
        rho = np.hypot(x, y).ravel()
        at_points = np.column_stack([np.interp(rho, radii, wave, right=np.nan) for wave in waves.T])
        return species.around(key, at_points, 0, np.arctan2(y, x).ravel()).reshape(x.shape)

    def in_fluid(self, offsets: Array) -> Array:
        """Return c at offsets (…, 3), and NaN beyond the outer sphere."""
        values = np.full(offsets.shape[:-1], np.nan)
        is_reached = np.linalg.norm(offsets, axis=-1) < self.fields.outer_radius
        values[is_reached] = self.concentration("c", "fluid", offsets[is_reached])
        return values

    def surface(self, name: str, lives: str) -> SurfaceSample:
        """Sample a species on the particle's surface, as that lies in the laboratory."""
        outline = self.fields.outline()
        arc = arc_length(outline)
        points = outline[np.searchsorted(arc, np.linspace(0, arc[-1], _POINTS_ALONG))]
        key = species.stored_name(name, lives)
        waves = species.evaluate(self.fields.spectral, key, lives, points, extend=True)
        count = waves.shape[1]
        phi = np.linspace(0, 2 * np.pi, max(_POINTS_AROUND, _POINTS_PER_HARMONIC * count + 1))
        values = waves @ harmonics(phi, count).T

        x = np.outer(points[:, 1], np.cos(phi))
        y = np.outer(points[:, 1], np.sin(phi))
        z = np.outer(points[:, 0], np.ones_like(phi))
        net = np.stack([x, y, z], axis=-1) @ self.rotation.T
        return SurfaceSample(net, values, self.velocity)

    def _widest_angle(self, ahead: Array, sides: Array) -> float:
        """Return the angle about the motion, from `sides[0]`, at which the plume is widest."""
        # The directions have θ from the motion in steps of 7.5°, and φ about it in steps of 10°.
        theta, phi = np.meshgrid(np.arange(0.5, 24) * np.pi / 24, np.arange(36) * np.pi / 18)
        ring = np.stack([np.cos(phi), np.sin(phi)], axis=-1)
        directions = np.cos(theta)[..., None] * ahead + np.sin(theta)[..., None] * ring @ sides
        size = np.abs(self.fields.outline()).max()
        radius = min(_PLUME_DISTANCE * size, 0.9 * self.fields.outer_radius)
        c = self.concentration("c", "fluid", radius * directions)
        # One sin θ is the sphere's area element, and two weigh by the distance from the path.
        excess = (c - np.median(c)) ** 2 * np.sin(theta) ** 3
        # The angle counts twice, since a plane has two sides. The bias keeps a round plume at 0.
        moment = np.sum(excess * (np.exp(2j * phi) + 1e-3))
        return float(np.angle(moment) / 2)

    def _grid(self, reach: float) -> Array:
        """Return the grid of a section that goes `reach` radii beyond the particle."""
        size = np.hypot(*self.fields.outline().T).max()
        half_width = min(size + self.fields.surface.radius * reach, self.fields.outer_radius)
        along = np.linspace(-1, 1, GRID_COLUMNS) * half_width
        across = along[_TRIMMED_ROWS:-_TRIMMED_ROWS]
        return np.stack(np.meshgrid(along, across), axis=-1)

    def _signed_distance(self, offsets: Array) -> Array:
        """Return the distance of offsets (…, 3) from the surface, negative inside the particle."""
        outline = self.fields.outline()
        points, _ = self._in_body(offsets)
        distance, _ = KDTree(outline).query(points)
        is_inside = Path(closed_outline(outline)).contains_points(points)
        return np.where(is_inside, -distance, distance).reshape(offsets.shape[:-1])

    def _in_body(self, offsets: Array) -> tuple[Array, Array]:
        """Convert offsets to the body's cylindrical coordinates: points (z, ρ), and their φ."""
        x, y, z = (offsets.reshape(-1, 3) @ self.rotation).T
        return np.column_stack([z, np.hypot(x, y)]), np.arctan2(y, x)


def at_arrows(values: Array) -> Array:
    """Thin out values on a section's grid to the points with arrows, the middle row among them."""
    first_row = len(values) // 2 % ARROW_STRIDE
    return values[first_row::ARROW_STRIDE, ARROW_STRIDE:-1:ARROW_STRIDE]
