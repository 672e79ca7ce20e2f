"""A mode that varies as cos mφ around the axis: on the particle's surface, and in a section."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.tri import Triangulation

from phoretic_fem.analysis.series import Array
from phoretic_fem.fields import species
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.field import add_colorbar
from phoretic_fem.plots.meridian import closed_outline, mirrored
from phoretic_fem.plots.path import Axes3D
from phoretic_fem.plots.quantities import X, Y, Z, set_quantities
from phoretic_fem.plots.style import CONCENTRATION_LABEL, SIGNED_COLOUR_MAP, literal
from phoretic_fem.plots.view import CLOSE_UP, View, sample_points, view_of
from phoretic_fem.plots.walls import draw_walls
from phoretic_fem.results.folder import mode_file
from phoretic_fem.results.reader import ResultReader, store_of

SIZE = (11.0, 4.4)  # in inches

# Another species is shown in place of c only if it is disturbed this many times more.
_PREFERENCE_FOR_C = 100
# The net on the surface has so many points from pole to pole, and at least so many around.
_POINTS_ALONG = 60
_POINTS_AROUND = 73
_POINTS_PER_WAVE = 12


@dataclass(frozen=True)
class _SampledMode:
    """One species of a mode at φ = 0: its `profile` on the outline, and its `values` at points."""

    m: int
    name: str
    lives: str
    outline: Array
    profile: Array
    view: View
    points: Array
    values: Array


def draw_azimuthal_mode(
    figure: Figure, result: ResultReader, mode: int, m: int, units: AxisUnits
) -> None:
    """Fill a figure with the mode of this number and wavenumber m, from a result of `stability`.

    It shows the perturbation of c, or that of another species if c is hardly disturbed at all.
    """
    sampled = _sample(result, mode, m)
    peak = max(np.abs(sampled.profile).max(), np.abs(sampled.values).max(initial=0)) or 1.0
    shading = ScalarMappable(Normalize(-peak, peak), SIGNED_COLOUR_MAP)

    body = figure.add_subplot(1, 2, 1, projection="3d")
    _draw_on_surface(body, sampled, shading, units)
    section = figure.add_subplot(1, 2, 2)
    _draw_in_section(section, sampled, shading, units)
    label = CONCENTRATION_LABEL if sampled.name == "c" else literal(sampled.name)
    add_colorbar(section, shading, f"perturbation of {label}", AxisUnits())


def _sample(result: ResultReader, mode: int, m: int) -> _SampledMode:
    fields = store_of(result).fields(mode_file(mode, m))
    outline = result.outline()
    name, lives, profile = _most_disturbed(fields, outline)
    reach = None if lives == "fluid" else CLOSE_UP
    view = view_of(fields, outline, reach)
    points = sample_points(outline, result.outer_radius, view)
    values = result.evaluate(name, *points.T, mode=mode, m=m)
    known = np.isfinite(values)
    return _SampledMode(m, name, lives, outline, profile, view, points[known], values[known])


def _most_disturbed(fields: CellFields, outline: Array) -> tuple[str, str, Array]:
    """Return the name of the species to show, where it lives, and its values on the outline."""
    homes = {"c": "fluid"} | species.species_in(fields)
    profiles = {}
    for name, lives in homes.items():
        key = species.stored_name(name, lives)
        profiles[name] = species.evaluate(fields, key, lives, outline, extend=True)
    sizes = {name: np.abs(profile).max() for name, profile in profiles.items()}
    sizes["c"] *= _PREFERENCE_FOR_C
    chosen = max(sizes, key=lambda name: sizes[name])
    return chosen, homes[chosen], profiles[chosen]


def _draw_on_surface(
    axes: Axes3D, mode: _SampledMode, shading: ScalarMappable, units: AxisUnits
) -> None:
    """Colour the whole particle, lying as in the section and seen from its more disturbed end."""
    rings = np.unique(np.linspace(0, len(mode.outline) - 1, _POINTS_ALONG).round().astype(int))
    phi = np.linspace(0, 2 * np.pi, max(_POINTS_AROUND, _POINTS_PER_WAVE * mode.m + 1))
    z, rho = units.length * mode.outline[rings].T
    values = np.outer(mode.profile[rings], np.cos(mode.m * phi))
    along = np.outer(z, np.ones_like(phi))
    y = np.outer(rho, np.sin(phi))
    x = np.outer(rho, np.cos(phi))
    is_upright = mode.view.is_upright
    if mode.view.planes:
        along -= units.length * mode.view.planes.floor
    axes.plot_surface(
        *((x, y, along) if is_upright else (along, y, x)),
        rstride=1,
        cstride=1,
        facecolors=shading.to_rgba(values),
        shade=False,
        linewidth=0.1,
        rasterized=True,
    )
    peaks_at_rear = np.abs(mode.profile).argmax() > len(mode.outline) / 2
    if is_upright:
        axes.view_init(elev=-18 if peaks_at_rear else 18, azim=-70)
        set_quantities(axes, x=X, y=Y, z=Z)
        for axis in (axes.xaxis, axes.yaxis):  # seen from below, they would run into the title
            axis.set_ticks_position("lower")
            axis.set_label_position("lower")
    else:
        axes.view_init(elev=18, azim=-145 if peaks_at_rear else -35)
        set_quantities(axes, x=Z, y=Y, z=X)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.labelpad = 12
    axes.set(aspect="equal", title="on the surface")
    axes.set_box_aspect(axes.get_box_aspect(), zoom=0.8)  # which leaves room for the labels
    axes.locator_params(nbins=3)
    units.label(axes)


def _draw_in_section(
    axes: Axes, mode: _SampledMode, shading: ScalarMappable, units: AxisUnits
) -> None:
    """Colour the plane y = 0, whose upper half has φ = 0 and whose lower half has φ = π."""
    lower_sign = (-1) ** mode.m
    view = mode.view.magnified(units.length)
    if len(mode.values) > 2:  # a surface species has no triangles to colour
        upper = units.length * mode.points
        low, high = shading.get_clim()
        for half, values in [(upper, mode.values), (mirrored(upper), lower_sign * mode.values)]:
            for image in view.images(half):
                axes.tripcolor(
                    Triangulation(*image.T),
                    values,
                    shading="gouraud",
                    vmin=low,
                    vmax=high,
                    cmap=shading.cmap,
                    rasterized=True,
                )

    bodies = view.images(units.length * closed_outline(mode.outline))
    fill = "none" if mode.lives == "interior" else "0.9"
    for body in bodies:
        axes.add_patch(Polygon(body, facecolor=fill, edgecolor="0.15", linewidth=1, zorder=3))
    draw_walls(axes, view)
    if mode.lives == "surface":
        around = np.append(mode.profile, lower_sign * mode.profile[::-1])
        for body in bodies:
            axes.scatter(body[:, 0], body[:, 1], s=30, c=shading.to_rgba(around), zorder=4)

    view.frame_axes(axes, across=X)
    axes.set_title("in the plane $y$ = 0")
    units.label(axes)
