"""The pictures of a job that need a whole figure, each with its units and a title."""

from collections.abc import Callable
from dataclasses import replace

from matplotlib.figure import Figure

from phoretic_fem.plots import titles
from phoretic_fem.plots.above import TopView, draw_from_above
from phoretic_fem.plots.azimuthal import draw_azimuthal_mode
from phoretic_fem.plots.branch import draw_branch
from phoretic_fem.plots.columns import leading_column
from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.field import draw_field
from phoretic_fem.plots.panels import label_field, window_from_above
from phoretic_fem.plots.spatial import draw_section, draw_surface
from phoretic_fem.plots.style import (
    CONCENTRATION_LABEL,
)
from phoretic_fem.plots.sweep import draw_sweep
from phoretic_fem.results.folder import BRANCH, SWEEP, mode_file

# A diagram whose values all lie within ± the first is round-off. It gets an axis that goes to
# ± the second, on which it looks like the zero that it is.
_ROUND_OFF = 1e-5
_AXIS_FOR_ZERO = 1e-3


def diagram(figure: Figure, contents: Contents, name: str) -> None:
    """Fill a figure with U or its stand-in above c₂, along a "branch" or a "sweep"."""
    draw: Callable[..., None]
    if name == "branch":
        draw = draw_branch
        table = contents.store.table(BRANCH)
        has_orbits = "amplitude" in table
        title = "Steady states, and the means of orbits" if has_orbits else "Steady states"
    else:
        draw = draw_sweep
        table = contents.store.table(SWEEP)
        title = "Final states"

    upper, lower = figure.subplots(2, 1, sharex=True)
    column = leading_column(contents.store, table)
    if column == "speed" and "speed_si" in table:
        column = "speed_si"
    draw(upper, contents.store, column)
    draw(lower, contents.store, "c2", legend=False)
    upper.set_xlabel("")
    lower.set_title("", loc="right")  # the upper axes count the missing cases already
    for axes in (upper, lower):
        low, high = axes.get_ylim()
        if max(-low, high) < _ROUND_OFF:
            axes.set_ylim(-_AXIS_FOR_ZERO, _AXIS_FOR_ZERO)
    upper.set_title(title + titles.caveat(contents), loc="left")


def mode(figure: Figure, contents: Contents, number: int, m: int) -> None:
    """Fill a figure with the mode that has this number and the azimuthal wavenumber m."""
    text = titles.mode(contents, number, m)
    if m:
        draw_azimuthal_mode(figure, contents.result, number, m, contents.units)
        figure.suptitle(titles.title(contents, f"azimuthal wavenumber {m}, {text}"))
    elif contents.is_spatial:
        axes = figure.subplots()
        instant = replace(contents.final, fields=contents.store.fields(mode_file(number)))
        if contents.has_walls:
            view = TopView.of(instant, window_from_above(contents))
            shading = draw_from_above(axes, view, contents.units)
        else:
            shading = draw_section(axes, instant.section("c", "fluid", "particle"), contents.units)
        figure.colorbar(shading, ax=axes, label="change in $c$", shrink=0.8)
        axes.set_title(titles.title(contents, text))
    else:
        axes = figure.subplots()
        draw_field(axes, contents.result, frame=contents.frame, mode=number)
        label_field(axes, contents, text)


def both_sides(figure: Figure, contents: Contents) -> None:
    """Fill a figure with the final c on a particle in 3D, seen from two opposite sides."""
    near, far = figure.subplots(1, 2, subplot_kw={"projection": "3d"})
    surface = contents.final.surface("c", "fluid")
    draw_surface(near, surface, contents.units)
    near.set_title("on the surface")
    shading = draw_surface(far, surface, contents.units, far_side=True)
    far.set_title("from the opposite side")
    scale = contents.units.colour_scale(shading, CONCENTRATION_LABEL)
    figure.colorbar(ax=[near, far], shrink=0.7, pad=0.08, **scale)
    figure.suptitle(titles.title(contents, titles.final_state(contents)))
