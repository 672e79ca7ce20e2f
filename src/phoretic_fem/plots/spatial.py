"""A particle that moves in three dimensions: a species on its surface, and in a section."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from phoretic_fem.analysis.regimes import STILL
from phoretic_fem.analysis.series import Array
from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.instant import (
    ARROW_STRIDE,
    GRID_COLUMNS,
    SectionSample,
    SurfaceSample,
    at_arrows,
)
from phoretic_fem.plots.path import Axes3D, fit_box
from phoretic_fem.plots.quantities import ACROSS, ALONG_MOTION, Z, length, set_quantities
from phoretic_fem.plots.style import COLOUR_MAP, FAINTEST_FLOW, UNIFORM_FIELD, ZERO_FIELD, Limits
from phoretic_fem.plots.walls import draw_planes

# The camera's elevation and azimuth in degrees, for two views from opposite sides.
_NEAR_SIDE = (25, -60)
_FAR_SIDE = (-25, 120)
_WALL_SHOWN = 0.4  # in radii


def colour_range(values: Array) -> Limits:
    """Return the limits of a colour scale for values with NaNs, which do not show round-off."""
    low = float(np.nanmin(values))
    high = float(np.nanmax(values))
    size = max(-low, high)
    if size < ZERO_FIELD:
        return 0.0, 1.0
    if high - low < UNIFORM_FIELD * size:
        return low - size / 10, high + size / 10
    return low, high


def draw_section(
    axes: Axes, section: SectionSample, units: AxisUnits, limits: Limits | None = None
) -> ScalarMappable:
    """Draw a section in colours, with arrows for the flow, and return the coloured field.

    The particle moves to the right. `limits` are those of the colour scale.
    """
    x, y = units.length * np.moveaxis(section.grid, -1, 0)
    planes = section.planes and section.planes.magnified(units.length)
    if planes:
        y = y - planes.floor
    low, high = limits or colour_range(section.values)
    half_pixel = (x[0, 1] - x[0, 0]) / 2
    shading = axes.imshow(
        section.values,
        COLOUR_MAP,
        vmin=low,
        vmax=high,
        origin="lower",
        interpolation="bilinear",
        extent=(
            x.min() - half_pixel,
            x.max() + half_pixel,
            y.min() - half_pixel,
            y.max() + half_pixel,
        ),
    )
    # Cover the side of the surface on which the species does not live.
    if section.is_interior:
        axes.contourf(x, y, section.distance, [0, np.inf], colors="w")
    else:
        axes.contourf(x, y, section.distance, [-np.inf, 0], colors="0.9")
    axes.contour(x, y, section.distance, [0], colors="0.15", linewidths=1)
    _draw_arrows(axes, x, y, section, faintest=FAINTEST_FLOW * max(abs(low), abs(high)))

    if planes:
        draw_planes(axes, planes, is_upright=True)
        margin = _WALL_SHOWN * units.length
        height = planes.top - planes.floor
        axes.set_ylim(max(y.min(), -margin), min(y.max(), height + margin))
        set_quantities(axes, x=ALONG_MOTION, y=Z)
    else:
        along = "the motion" if section.speed >= STILL else "the body's axis"
        set_quantities(axes, x=length(f"distance along {along}"), y=ACROSS)
    units.label(axes)
    return shading


def draw_surface(
    axes: Axes3D,
    surface: SurfaceSample,
    units: AxisUnits,
    *,
    limits: Limits | None = None,
    far_side: bool = False,
) -> ScalarMappable:
    """Colour the particle as it lies in the laboratory, and return the colour scale.

    An arrow shows where it goes. `far_side` looks at it from the opposite direction.
    """
    values = surface.values
    low, high = limits or colour_range(values)
    shading = ScalarMappable(Normalize(low, high), COLOUR_MAP)
    face_values = (values[1:, 1:] + values[1:, :-1] + values[:-1, 1:] + values[:-1, :-1]) / 4
    x, y, z = units.length * np.moveaxis(surface.net, -1, 0)
    axes.plot_surface(
        x,
        y,
        z,
        rstride=1,
        cstride=1,
        shade=False,
        facecolors=shading.to_rgba(face_values),
        linewidth=0.1,
        antialiased=False,
        rasterized=True,
        zorder=2,
    )
    elevation, azimuth = _FAR_SIDE if far_side else _NEAR_SIDE
    axes.view_init(elevation, azimuth)
    radius = units.length * np.linalg.norm(surface.net, axis=-1).max()
    fit_box(axes, 1.15 * radius * np.array([[-1, -1, -1], [1, 1, 1]]))
    if np.linalg.norm(surface.velocity) >= STILL:
        _draw_heading(axes, surface, units, length=0.7 * radius)
    units.label(axes)
    return shading


def _draw_arrows(axes: Axes, x: Array, y: Array, section: SectionSample, faintest: float) -> None:
    """Draw a section's flow, scaled to its fastest point, unless that is below `faintest`."""
    fastest = np.nanmax(np.linalg.norm(section.flow, axis=-1))
    if fastest > faintest:
        along, across = np.moveaxis(section.flow / fastest, -1, 0)
        is_inside = at_arrows(section.distance) < 0
        is_on_colours = is_inside == section.is_interior
        axes.quiver(
            at_arrows(x),
            at_arrows(y),
            along,
            across,
            pivot="middle",
            color=np.where(is_on_colours, "w", "0.2").ravel(),
            scale=0.8 * GRID_COLUMNS / ARROW_STRIDE,
            width=0.003,
            minlength=0.5,
            zorder=3,
        )


def _draw_heading(axes: Axes3D, surface: SurfaceSample, units: AxisUnits, length: float) -> None:
    """Draw an arrow from the front of a particle that moves, toward where it goes."""
    ahead = surface.velocity / np.linalg.norm(surface.velocity)
    foot = units.length * (surface.net @ ahead).max() * ahead

    # Matplotlib would sort the arrow as a whole by its far end, so it is told what lies in front.
    axes.computed_zorder = False
    elevation, azimuth = np.radians([axes.elev, axes.azim])
    to_camera = [
        np.cos(elevation) * np.cos(azimuth),
        np.cos(elevation) * np.sin(azimuth),
        np.sin(elevation),
    ]
    is_in_front = ahead @ to_camera > 0
    axes.quiver(*foot, *(length * ahead), color="k", zorder=3 if is_in_front else 1)
