"""A mode that depends on the azimuth: on the particle's surface, and in a section."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.tri import Triangulation

from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.field import add_colorbar, draw_wall
from phoretic_fem.plots.scene import View, scattered
from phoretic_fem.plots.style import SIGNED_COLOUR_MAP, literal
from phoretic_fem.results.fields import species
from phoretic_fem.results.folder import mode_file
from phoretic_fem.results.result import Result, store_of

SIZE = 11.0, 4.4


def draw_azimuthal_mode(
    figure: Figure, result: Result, mode: int, m: int, units: AxisUnits
) -> None:
    """Of the species that is disturbed most, which is c unless that is hardly disturbed at all."""
    fields, outline = store_of(result).fields(mode_file(mode, m)), result.outline()
    homes = {"c": "fluid"} | species.species_in(fields)
    profiles = {
        name: species.evaluate(fields, species.stored_name(name, lives), lives, outline, True)
        for name, lives in homes.items()
    }
    name = max(profiles, key=lambda x: np.abs(profiles[x]).max() * (100 if x == "c" else 1))

    reach = 0.45 if homes[name] != "fluid" else None
    view = View.about(outline, result.outer_radius, reach, fields.bore)
    z, rho = scattered(outline, result.outer_radius, view).T
    values = result.evaluate(name, z, rho, mode=mode, m=m)
    z, rho, values = (x[np.isfinite(values)] for x in (z, rho, values))
    peak = max(np.abs(profiles[name]).max(), np.abs(values).max(initial=0)) or 1.0
    scale, colours = Normalize(-peak, peak), colormaps[SIGNED_COLOUR_MAP]

    body = figure.add_subplot(1, 2, 1, projection="3d")
    some = np.unique(np.linspace(0, len(outline) - 1, 60).round().astype(int))
    phi = np.linspace(0, 2 * np.pi, max(73, 12 * m + 1))
    along, radius = units.length * outline[some].T[..., None]
    body.plot_surface(
        along + 0 * phi, radius * np.sin(phi), radius * np.cos(phi), rstride=1, cstride=1,
        facecolors=colours(scale(np.outer(profiles[name][some], np.cos(m * phi)))), shade=False,
        linewidth=0.1, rasterized=True,
    )  # fmt: skip
    # It is seen from the end at which it is disturbed more.
    is_rear = np.abs(profiles[name]).argmax() > len(outline) / 2
    body.view_init(elev=18, azim=-145 if is_rear else -35)
    body.set(aspect="equal", xlabel="$z$", ylabel="$y$", zlabel="$x$", title="on the surface")
    body.locator_params(nbins=3)

    section = figure.add_subplot(1, 2, 2)
    for side in (1, -1) if len(values) > 2 else ():
        mesh = Triangulation(units.length * z, side * units.length * rho)
        section.tripcolor(
            mesh, side**m * values, shading="gouraud", norm=scale, cmap=colours, rasterized=True
        )
    shape = units.length * np.vstack([outline, outline[::-1] * [1, -1]])
    fill = "none" if homes[name] == "interior" else "0.9"
    section.add_patch(Polygon(shape, facecolor=fill, edgecolor="0.15", linewidth=1, zorder=3))
    draw_wall(section, view, units.length)
    if homes[name] == "surface":
        around = np.append(profiles[name], (-1) ** m * profiles[name][::-1])
        section.scatter(shape[:, 0], shape[:, 1], 30, colours(scale(around)), zorder=4)
    section.set(
        xlim=units.length * (view.centre + view.width * np.array([-1, 1])), aspect="equal",
        ylim=units.length * view.height * np.array([-1, 1]), xlabel="$z$", ylabel="$x$",
        title="in the plane $y$ = 0",
    )  # fmt: skip
    label = "concentration $c$" if name == "c" else literal(name)
    add_colorbar(section, ScalarMappable(scale, colours), f"perturbation of {label}")
    for axes in body, section:
        units.label(axes)
