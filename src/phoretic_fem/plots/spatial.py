"""A particle that moves in three dimensions: a species on its surface, and in a section."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.path import Path
from scipy.spatial import KDTree

from phoretic_fem.analysis.regimes import STILL
from phoretic_fem.analysis.series import Array
from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.path import frame_space
from phoretic_fem.plots.scene import is_laboratory
from phoretic_fem.plots.style import COLOUR_MAP
from phoretic_fem.results.fields import species
from phoretic_fem.results.fields.cellwise import CellFields, harmonics
from phoretic_fem.results.fields.pose import pose_of

type Limits = tuple[float, float]

# Points across a section, and how many of them lie between two arrows.
_ACROSS, _ARROWS = 141, 7


class Section(NamedTuple):
    """On a grid in the plane: the species, the distance outward from the surface, and the flow."""

    grid: Array
    values: Array
    distance: Array
    flow: Array
    is_inner: bool
    speed: float


class Surface(NamedTuple):
    """A net of offsets from the particle's centre, the species there, and the velocity."""

    net: Array
    values: Array
    velocity: Array


@dataclass(frozen=True)
class Instant:
    """Fields in the body's frame, with its velocity and its spin in the laboratory.

    `before` is the plane of an earlier section, from which this one should not flip.
    """

    fields: CellFields
    velocity: Array
    spin: Array
    before: Array | None = None

    @cached_property
    def rotation(self) -> Array:
        return pose_of(self.fields.numbers)[0]

    @cached_property
    def plane(self) -> Array:
        """Two unit vectors: along the motion, and toward the side on which the plume is widest."""
        moves = (speed := np.linalg.norm(self.velocity)) >= STILL
        ahead = self.velocity / speed if moves else self.rotation[:, 2]
        hint = np.eye(3)[np.abs(ahead).argmin()] if self.before is None else self.before[1]
        side = np.cross(ahead, hint + 1e-9)
        sides = np.array([np.cross(side, ahead), side]) / np.linalg.norm(side)
        theta, phi = np.meshgrid(np.arange(0.5, 24) * np.pi / 24, np.arange(36) * np.pi / 18)
        ring = np.stack([np.cos(phi), np.sin(phi)], axis=-1)
        shell = np.cos(theta)[..., None] * ahead + np.sin(theta)[..., None] * ring @ sides
        radius = min(2.5 * np.abs(self.fields.outline()).max(), 0.9 * self.fields.outer_radius)
        c = self.at("c", "fluid", radius * shell)
        excess = (c - np.median(c)) ** 2 * np.sin(theta) ** 3
        # The angle counts twice, since a plane has two sides. A round plume keeps to the hint.
        angle = np.angle(np.sum(excess * (np.exp(2j * phi) + 1e-3))) / 2
        return np.array([ahead, np.cos(angle) * sides[0] + np.sin(angle) * sides[1]])

    def at(self, name: str, lives: str, offsets: Array) -> Array:
        """A species at these offsets from the centre, or where it does not live, its nearest."""
        points, phi = self._in_body(offsets)
        key = species.stored_name(name, lives)
        found = species.evaluate(self.fields.spectral, key, lives, points, extend=True)
        return species.around(key, found, 0, phi).reshape(offsets.shape[:-1])

    def flow(self, offsets: Array, frame: str) -> Array:
        """The velocity there, along the laboratory's axes. It is NaN where there is no fluid."""
        points, phi = self._in_body(offsets)
        z, rho, around = (
            species.around(key, self.fields.spectral.evaluate(key, points), 0, phi)
            for key in species.VELOCITIES
        )
        sideways = (rho + 1j * around) * np.exp(1j * phi)
        found = np.column_stack([sideways.real, sideways.imag, z]) @ self.rotation.T
        carried = self.velocity + np.cross(self.spin, offsets) if is_laboratory(frame) else 0
        return found.reshape(offsets.shape) + carried

    def section(self, name: str, lives: str, frame: str) -> Section:
        outline, is_inner = self.fields.outline(), lives == "interior"
        reach = np.hypot(*outline.T).max() + self.fields.surface.radius * (0.6 if is_inner else 3.5)
        along = np.linspace(-1, 1, _ACROSS) * min(reach, self.fields.outer_radius)
        grid = np.stack(np.meshgrid(along, along[_ACROSS // 7 : -(_ACROSS // 7)]), axis=-1)
        offsets = grid @ self.plane
        points = self._in_body(offsets)[0]
        within = Path(np.vstack([outline, outline[::-1] * [1, -1]])).contains_points(points)
        distance = (KDTree(outline).query(points)[0] * (1 - 2 * within)).reshape(grid.shape[:2])
        # The colours go on a little under the surface, which then has a clean edge.
        shown = distance * (-1 if is_inner else 1) > -2 * (along[1] - along[0])
        shown &= np.linalg.norm(grid, axis=-1) <= self.fields.outer_radius
        values = np.full(distance.shape, np.nan)
        values[shown] = self.at(name, lives, offsets[shown])
        flow = self.flow(_sparse(offsets), frame) @ self.plane.T
        return Section(grid, values, distance, flow, is_inner, np.linalg.norm(self.velocity).item())

    def surface(self, name: str, lives: str) -> Surface:
        outline = self.fields.outline()
        arc = np.append(0, np.cumsum(np.hypot(*np.diff(outline, axis=0).T)))
        points = outline[np.searchsorted(arc, np.linspace(0, arc[-1], 49))]
        key = species.stored_name(name, lives)
        waves = species.evaluate(self.fields.spectral, key, lives, points, extend=True)
        phi = np.linspace(0, 2 * np.pi, max(73, 3 * waves.shape[1] + 1))
        z, rho = points.T[..., None]
        net = np.stack([rho * np.cos(phi), rho * np.sin(phi), z + 0 * phi], axis=-1)
        values = waves @ harmonics(phi, waves.shape[1]).T
        return Surface(net @ self.rotation.T, values, self.velocity)

    def _in_body(self, offsets: Array) -> tuple[Array, Array]:
        x, y, z = (offsets.reshape(-1, 3) @ self.rotation).T
        return np.column_stack([z, np.hypot(x, y)]), np.arctan2(y, x)


def colour_range(values: Array) -> Limits:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if (size := max(-low, high)) < 1e-14:  # no solute, but for what the iteration has left
        return 0.0, 1.0
    return (low - size / 10, high + size / 10) if high - low < 1e-6 * size else (low, high)


def draw_section(
    axes: Axes, section: Section, units: AxisUnits, limits: Limits | None = None
) -> ScalarMappable:
    """The particle moves to the right. The arrows are the part of the flow within the plane."""
    x, y = units.length * np.moveaxis(section.grid, -1, 0)
    low, high = limits or colour_range(section.values)
    shading = axes.imshow(
        section.values, COLOUR_MAP, vmin=low, vmax=high, origin="lower", interpolation="bilinear",
        extent=_extent(x, y),
    )  # fmt: skip
    empty, fill = ([0, np.inf], "w") if section.is_inner else ([-np.inf, 0], "0.9")
    axes.contourf(x, y, section.distance, empty, colors=fill)
    axes.contour(x, y, section.distance, [0], colors="0.15", linewidths=1)
    sizes = np.linalg.norm(section.flow, axis=-1)
    # Anything weaker is the mesh's, not the flow's.
    if (fastest := np.nanmax(sizes)) > 1e-6 * max(abs(low), abs(high)):
        on_colour = (_sparse(section.distance) < 0) == section.is_inner
        axes.quiver(
            _sparse(x), _sparse(y), *np.moveaxis(section.flow / fastest, -1, 0), pivot="middle",
            color=np.where(on_colour, "w", "0.2").ravel(), scale=0.8 * _ACROSS / _ARROWS,
            width=0.003, minlength=0.5, zorder=3,
        )  # fmt: skip
    along = "the motion" if section.speed >= STILL else "the body's axis"
    axes.set(xlabel=f"distance along {along}", ylabel="distance across")
    units.label(axes)
    return shading


def draw_surface(
    axes: Any, surface: Surface, units: AxisUnits, *, limits: Limits | None = None,
    far_side: bool = False,
) -> ScalarMappable:  # fmt: skip
    """As it lies in the laboratory, with an arrow toward where it goes. The axes are in 3D."""
    net, values, velocity = surface
    shading = ScalarMappable(Normalize(*(limits or colour_range(values))), COLOUR_MAP)
    faces = (values[1:, 1:] + values[1:, :-1] + values[:-1, 1:] + values[:-1, :-1]) / 4
    axes.plot_surface(
        *units.length * np.moveaxis(net, -1, 0), rstride=1, cstride=1, shade=False,
        facecolors=colormaps[COLOUR_MAP](shading.norm(faces)), linewidth=0.1, antialiased=False,
        rasterized=True, zorder=2,
    )  # fmt: skip
    axes.view_init(*(-25, 120) if far_side else (25, -60))
    reach = units.length * np.linalg.norm(net, axis=-1).max()
    frame_space(axes, 1.15 * reach * np.array([[-1, -1, -1], [1, 1, 1]]))
    if (speed := np.linalg.norm(velocity)) >= STILL:
        ahead, (up, around) = velocity / speed, np.radians([axes.elev, axes.azim])
        eye = [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
        axes.computed_zorder = False  # it would sort the arrow as a whole, by its far end
        foot = units.length * (net @ ahead).max() * ahead
        axes.quiver(*foot, *0.7 * reach * ahead, color="k", zorder=3 if ahead @ eye > 0 else 1)
    units.label(axes)
    return shading


def _sparse(values: Array) -> Array:
    middle = len(values) // 2 % _ARROWS
    return values[middle::_ARROWS, _ARROWS:-1:_ARROWS]


def _extent(x: Array, y: Array) -> tuple[float, float, float, float]:
    half = (x[0, 1] - x[0, 0]) / 2
    return x.min() - half, x.max() + half, y.min() - half, y.max() + half
