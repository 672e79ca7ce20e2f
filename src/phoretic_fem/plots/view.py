"""The part of the meridian plane that a picture shows, and the points at which it is sampled."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.spatial import KDTree

from phoretic_fem.analysis.series import Array
from phoretic_fem.fields.bore import Bore
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.planes import Planes
from phoretic_fem.plots.meridian import arc_length, perpendicular
from phoretic_fem.plots.quantities import Quantity, Z, set_quantities

# The reach of a picture that shows little but the particle, for a species on it or in it.
CLOSE_UP = 0.45
# The usual reach beyond the poles, in radii of the sphere that has the particle's volume.
_REACH = 3
# A picture's height, as a share of its width.
_ASPECT = 0.7
# The same for a particle with its mirror image.
_PAIR_ASPECT = 0.6
# Beside the particle, at least this share of the reach is seen.
_SIDE_REACH = 0.6
# The view of a tube moves downstream by this share of its reach, to show more of the wake.
_WAKE_SHIFT = 0.35
# By default a view takes in a plane wall up to this gap. Beyond it the particle would be a dot.
_FARTHEST_WALL = 25
# A solid plane is shown as a strip, this share of the picture's longer side thick.
_WALL_STRIP = 0.03
# It takes no more than this share of the fluid's height in view.
_THICKEST_STRIP = 0.1
# A layer between two walls is not drawn to scale if its width exceeds so many of its heights.
_MOST_SLENDER = 12
# Between two walls, at least this many times the reach is seen beside the particle.
_LAYER_REACH = 1.3

# The number of grid spacings across a picture.
_ACROSS = 140
# The distances from the surface of the layers of points that line it, in grid spacings.
_LAYERS = np.array([0.01, 0.25, 0.6, 1.1])
# The grid keeps this many spacings from the surface and from a tube's wall, to avoid slivers.
_SURFACE_CLEARANCE = 1.5
_WALL_CLEARANCE = 0.3
_FEWEST_SURFACE_POINTS = 60
# A tube's grid is refined near the particle if fewer spacings than this span its radius.
_FEWEST_SPACINGS = 6
# The grid of a thin, wide layer has at least so many rows, and at most so many columns.
_FEWEST_ROWS = 20
_MOST_COLUMNS = 400


@dataclass(frozen=True)
class View:
    """The part of the plane that is shown: z within `centre` ± `width`, and ρ within ± `height`.

    `wall` is the radius of a tube, and 0 where there is none. A view's z is measured from the
    particle's centre. With `planes`, the picture's own z is measured from the floor: see `images`.
    """

    centre: float
    width: float
    height: float
    wall: float = 0.0
    planes: Planes | None = None

    @classmethod
    def about(
        cls,
        outline: Array,
        outer_radius: float,
        reach: float | None = None,
        bore: Bore | None = None,
        drift: float = 0.0,
    ) -> Self:
        """Return a view of the particle and the fluid around it.

        Args:
            outline: The particle's surface, as points (z, ρ).
            outer_radius: The radius of the outer sphere, which limits the view.
            reach: How far the view goes beyond the particle's poles. By default that is a few
                radii, and a tube is seen from wall to wall.
            bore: The tube, if there is one.
            drift: The velocity of a tube's fluid past the particle. Without `reach`, more of the
                tube is shown on the side to which it points.
        """
        rear = outline[:, 0].min()
        front, waist = outline.max(axis=0)
        centre = (front + rear) / 2
        half_length = (front - rear) / 2
        shows_whole_tube = reach is None
        if reach is None:
            reach = _usual_reach(half_length, waist)
        width = max(half_length + reach, (waist + _SIDE_REACH * reach) / _ASPECT)
        if not bore:
            limit = 1.02 * outer_radius + abs(centre)  # a small margin around the outer sphere
            return cls(centre, min(width, limit), min(_ASPECT * width, limit))

        if shows_whole_tube:
            width = max(1.3 * width, 1.7 * bore.radius)  # then the height includes the wall
            centre += _WAKE_SHIFT * (width - half_length) * np.sign(drift)
        first = max(centre - width, bore.rear)
        last = min(centre + width, bore.front)
        height = min(_ASPECT * width, bore.radius + 0.05 * width)  # with a strip for the wall
        return cls((first + last) / 2, (last - first) / 2, height, bore.radius)

    @classmethod
    def between(
        cls, outline: Array, planes: Planes, reach: float | None = None, rise: float = 0.0
    ) -> Self:
        """Return a view of a particle and the plane walls near it, and for a mirror of its image.

        Args:
            outline: The particle's surface, as points (z, ρ).
            planes: The walls.
            reach: How far the view goes beyond the particle's poles, unless it meets a wall. By
                default that is a few radii, and on to any wall that is not very far.
            rise: How far the particle will move away from the floor, within this view.
        """
        bottom = outline[:, 0].min()
        pole, waist = outline.max(axis=0)
        top = pole + rise
        farthest = _FARTHEST_WALL if reach is None else reach
        if reach is None:
            reach = _usual_reach((pole - bottom) / 2, waist)
        shows_floor = bottom - planes.floor <= farthest
        shows_ceiling = planes.has_ceiling and planes.top - top <= farthest
        first = planes.floor if shows_floor else bottom - reach
        last = planes.top if shows_ceiling else min(top + reach, planes.top)

        if planes.is_mirror:
            if shows_floor:
                first = 2 * planes.floor - last
            height = max(_PAIR_ASPECT * (last - first) / 2, waist + _SIDE_REACH * reach)
        else:
            height = max((last - first) / 2 / _ASPECT, waist + _LAYER_REACH * reach)
            strip = min(
                2 * _WALL_STRIP * min(height, planes.radius), _THICKEST_STRIP * (last - first)
            )
            if shows_floor:
                first -= strip
            if shows_ceiling:
                last += strip
        height = min(height, planes.radius)
        return cls((first + last) / 2, (last - first) / 2, height, planes=planes)

    @property
    def is_upright(self) -> bool:
        """Whether z points up in the picture, as over a solid floor, and not to the right."""
        return self.planes is not None and not self.planes.is_mirror

    @property
    def span(self) -> float:
        """Half the picture's extent from left to right."""
        return self.height if self.is_upright else self.width

    def images(self, points: Array) -> list[Array]:
        """Return where points (…, 2) of (z, ρ) lie on the axes: once, or with a mirror twice."""
        if self.planes is None:
            return [points]
        over_floor = points - [self.planes.floor, 0]
        if self.is_upright:
            return [over_floor[..., ::-1]]
        return [over_floor, over_floor * [-1, 1]]

    def frame_axes(self, axes: Axes, across: Quantity) -> None:
        """Set the limits and labels of axes that show the view: z, and what lies `across` it."""
        centre = self.centre - self.planes.floor if self.planes else self.centre
        along = (centre - self.width, centre + self.width)
        beside = (-self.height, self.height)
        if self.is_upright:
            is_sliver = self.height > _MOST_SLENDER * self.width
            axes.set(xlim=beside, ylim=along, aspect="auto" if is_sliver else "equal")
            set_quantities(axes, x=across, y=Z)
        else:
            axes.set(xlim=along, ylim=beside, aspect="equal")
            set_quantities(axes, x=Z, y=across)

    def following(self, planes: Planes) -> Self:
        """Return the same part of the laboratory, seen from a particle that has these walls."""
        assert self.planes is not None
        return replace(self, centre=self.centre + planes.floor - self.planes.floor, planes=planes)

    def holds(self, z: Array, rho: Array, margin: float = 1.0) -> NDArray[np.bool_]:
        """Return which points lie in the view, after it is enlarged by the factor `margin`."""
        return (np.abs(z - self.centre) <= margin * self.width) & (rho <= margin * self.height)

    def magnified(self, factor: float) -> "View":
        """Return the view with all lengths multiplied by a factor."""
        return View(
            factor * self.centre,
            factor * self.width,
            factor * self.height,
            factor * self.wall,
            self.planes.magnified(factor) if self.planes else None,
        )


def view_of(fields: CellFields, outline: Array, reach: float | None, drift: float = 0.0) -> View:
    """Return the view of a particle in the surroundings of these fields, as `View.about` does."""
    if fields.planes:
        return View.between(outline, fields.planes, reach)
    return View.about(outline, fields.outer_radius, reach, fields.bore, drift)


def sample_points(outline: Array, outer_radius: float, view: View) -> Array:
    """Return points (z, ρ) that cover the upper half of a view, the particle's inside included.

    They are a square grid, finer layers on both sides of the surface, and a row along the outer
    boundary, so that triangles between them follow both curves.
    """
    if view.planes:
        return _points_between(outline, view, view.planes)
    spacing = 2 * view.width / _ACROSS
    z = view.centre + spacing * np.arange(-_ACROSS // 2, _ACROSS // 2 + 1)
    rho = spacing * np.arange(np.ceil(view.height / spacing) + 1)
    grid = np.stack(np.meshgrid(z, rho), axis=-1).reshape(-1, 2)

    surface = _evenly_spaced(outline, spacing)
    distance, _ = KDTree(surface).query(grid)
    grid = grid[distance > _SURFACE_CLEARANCE * spacing]
    near = _layers(surface, spacing)

    # The rim lies just inside the boundary, since the fields are NaN outside of the mesh.
    if view.wall:
        rim = np.column_stack([z, np.full(len(z), (1 - 1e-6) * view.wall)])
        grid = grid[grid[:, 1] < view.wall - _WALL_CLEARANCE * spacing]
    else:
        angle = np.linspace(0, np.pi, 2 * _ACROSS)
        rim = (1 - 1e-4) * outer_radius * np.column_stack([np.cos(angle), np.sin(angle)])
    rim = rim[view.holds(rim[:, 0], rim[:, 1], margin=1.05)]

    if view.wall and spacing > np.abs(outline).max() / _FEWEST_SPACINGS:
        closer = View(centre=0.0, width=view.wall / 3, height=view.wall / 3)
        near = sample_points(outline, outer_radius, closer)
        grid = grid[~closer.holds(grid[:, 0], grid[:, 1])]

    points = np.vstack([grid, near, rim])
    return points[points[:, 1] >= 0]


def _points_between(outline: Array, view: View, planes: Planes) -> Array:
    """Do the work of `sample_points` with plane walls. Points beyond a wall are moved onto it."""
    first = max(view.centre - view.width, planes.floor)
    last = min(view.centre + view.width, planes.top)
    spacing = min(2 * view.span / _ACROSS, (last - first) / _FEWEST_ROWS)
    z = np.linspace(first, last, round((last - first) / spacing) + 1)
    rho = np.linspace(0, view.height, min(round(view.height / spacing), _MOST_COLUMNS) + 1)
    grid = np.stack(np.meshgrid(z, rho), axis=-1).reshape(-1, 2)

    surface = _evenly_spaced(outline, spacing)
    distance, _ = KDTree(surface).query(grid)
    is_on_wall = np.isin(grid[:, 0], [planes.floor, planes.top])
    grid = grid[is_on_wall | (distance > _SURFACE_CLEARANCE * spacing)]
    near = _layers(surface, min(spacing, np.abs(outline).max() / _FEWEST_SPACINGS))
    near[:, 0] = near[:, 0].clip(planes.floor, planes.top)
    return np.vstack([grid, near[near[:, 1] >= 0]])


def _usual_reach(half_length: float, waist: float) -> float:
    """Return the default reach of a view, given the particle's two semi-axes."""
    return _REACH * (half_length * waist**2) ** (1 / 3)


def _evenly_spaced(outline: Array, spacing: float) -> Array:
    """Resample an outline evenly, with about two points to each grid spacing."""
    arc = arc_length(outline)
    count = max(_FEWEST_SURFACE_POINTS, int(2 * arc[-1] / spacing))
    even = np.linspace(0, arc[-1], count)
    return np.column_stack([np.interp(even, arc, coordinate) for coordinate in outline.T])


def _layers(surface: Array, spacing: float) -> Array:
    """Return the points of the layers on both sides of the surface."""
    normal = perpendicular(np.gradient(surface, axis=0))
    normal[[0, -1], 1] = 0  # along the axis at the poles
    normal /= np.hypot(*normal.T)[:, None] + 1e-300
    offsets = spacing * np.append(_LAYERS, -_LAYERS)
    return (surface + offsets[:, None, None] * normal).reshape(-1, 2)
