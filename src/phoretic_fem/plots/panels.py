"""The pictures of a job that fill one pair of axes, and so fit into its overview."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from phoretic_fem import analysis
from phoretic_fem.analysis import Series
from phoretic_fem.analysis.regimes import STILL
from phoretic_fem.case.scope import HOMES
from phoretic_fem.plots import curves, titles
from phoretic_fem.plots.above import TopView, Window, draw_from_above
from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.eigenvalues import draw_eigenvalues, draw_multipliers
from phoretic_fem.plots.field import draw_field
from phoretic_fem.plots.maps import draw_boundary, draw_map
from phoretic_fem.plots.path import Axes3D, draw_path
from phoretic_fem.plots.quantities import VELOCITY, length, set_quantities, show_force
from phoretic_fem.plots.spatial import draw_section, draw_surface
from phoretic_fem.plots.species import draw_species
from phoretic_fem.plots.style import (
    ABSOLUTE_SPEED,
    COLOURS,
    CONCENTRATION_LABEL,
    GUIDE,
    literal,
)

type Panel = Callable[[Axes, Contents], None]

# A linear axis shows gaps that differ by up to this factor.
_LINEAR_GAPS = 50
# A steady swimmer is shown from above with so many radii of its trail.
_STEADY_TRAIL = 20


def species(axes: Axes, contents: Contents, name: str) -> None:
    """Draw the final state of a species other than c, with its amounts in the title."""
    lives = contents.species[name]
    if not contents.is_spatial:
        draw_species(axes, contents.result, name, lives, contents.frame)
    elif lives == "surface":
        axes = _replace_with_3d(axes)
        _draw_on_surface(axes, contents, name, lives, literal(name))
    else:
        _draw_in_section(axes, contents, name, lives, literal(name))
    scaled = "scaled " if contents.units.concentration else ""
    amounts = [
        f"{scaled}{entry.replace('_', ' ')} {amount:.4g}"
        for entry, amount in contents.summary["species"][name].items()
    ]
    heading = f"{literal(name)} {HOMES[lives]}{titles.caveat(contents)}"
    axes.set_title(f"{heading}\n{', '.join(amounts)}")


def _speed(axes: Axes, contents: Contents) -> None:
    if contents.is_spatial:
        _velocity(axes, contents)
        return
    if contents.is_still:
        _holding_force(axes, contents)
        return
    units = contents.units
    series = contents.raw_series
    shown = units.series(series)
    curves.draw_speed(axes, shown)
    curves.draw_blocks(axes, shown)
    if contents.discard is None:  # otherwise the axis is left free to magnify what remains
        axes.axhline(0, **GUIDE)
    if contents.is_orbit:
        _label(axes, contents, "one period")
        return
    time = contents.summary.get("time", series.time[-1])
    speed = contents.summary.get("speed", series.speed[-1])
    axes.plot(time * units.time, speed * units.speed, "o", color=COLOURS[0])
    _label(axes, contents, f"final {units.speed_text(speed)}")


def _holding_force(axes: Axes, contents: Contents) -> None:
    series = contents.raw_series.signal()
    curves.draw_speed(axes, _signal(contents, series))
    if contents.is_orbit:
        _label(axes, contents, "one period")
        return
    time = contents.summary.get("time", series.time[-1])
    force = contents.summary.get("holding_force", series.speed[-1])
    axes.plot(time * contents.units.time, force, "o", color=COLOURS[0])
    _label(axes, contents, f"final {titles.holding_force(force)}")


def _gap(axes: Axes, contents: Contents) -> None:
    """Plot a free gap against time. Its axis is logarithmic if the particle all but touches."""
    units = contents.units
    series = contents.raw_series
    assert series.gap is not None
    curves.draw_gap(axes, units.series(series))
    least = series.gap.min()
    if not contents.discard:  # the summary knows what lies between the rows too
        least = contents.summary.get("least_gap", least)
    if not contents.is_orbit:
        time = contents.summary.get("time", series.time[-1])
        gap = contents.summary.get("gap", series.gap[-1])
        axes.plot(time * units.time, gap * units.length, "o", color=COLOURS[0])
    if series.gap.max() > _LINEAR_GAPS * least:
        axes.set_yscale("log")
    elif contents.discard is None:
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    _label(axes, contents, f"least gap = {units.length_text(least)}")


def _velocity(axes: Axes, contents: Contents) -> None:
    series = contents.raw_series
    shown = contents.units.series(series)
    assert shown.velocity is not None
    assert series.velocity is not None
    names = ("$U_x$", "$U_y$", "$U_z$", ABSOLUTE_SPEED)
    curves.draw_components(axes, shown.time, shown.velocity, names)
    axes.axhline(0, **GUIDE)
    set_quantities(axes, y=VELOCITY)
    speed = float(np.linalg.norm(contents.summary.get("velocity", series.velocity[-1])))
    _label(axes, contents, f"final {contents.units.speed_text(speed, ABSOLUTE_SPEED)}")


def _position(axes: Axes, contents: Contents) -> None:
    shown = contents.units.series(contents.raw_series)
    if shown.path is None:
        curves.draw_position(axes, shown)
    else:
        curves.draw_components(axes, shown.time, shown.path, ("$x$", "$y$", "$z$"))
        set_quantities(axes, y=length("position"))
    _label_with_span(axes, contents, contents.raw_series)


def _path(axes: Axes, contents: Contents) -> None:
    if not contents.has_walls:
        axes = _replace_with_3d(axes)
    draw_path(axes, contents.units.series(contents.raw_series), color=COLOURS[0])
    _label_with_span(axes, contents, contents.raw_series)


def _above(axes: Axes, contents: Contents) -> None:
    view = TopView.of(contents.final, window_from_above(contents))
    path = contents.raw_series.path if contents.has("path") else None
    trail_length = contents.summary.get("trail_length")
    shading = draw_from_above(axes, view, contents.units, path, trail_length=trail_length)
    scale = contents.units.colour_scale(shading, CONCENTRATION_LABEL)
    axes.figure.colorbar(ax=axes, shrink=0.8, **scale)
    axes.set_title(titles.title(contents, f"from above, {titles.final_state(contents)}"))


def window_from_above(contents: Contents) -> Window:
    """Return the window that holds a run's path, or a steady swimmer with some of its trail."""
    path = contents.raw_series.path if contents.has("path") else None
    if path is None:
        final = contents.final
        behind = -_STEADY_TRAIL * final.plane[0] if final.speed >= STILL else np.zeros(3)
        path = np.array([np.zeros(3), behind])
    return Window.around(path[np.isfinite(path).all(axis=1)])


def _statistic(draw: Callable[[Axes, Series], None], axes: Axes, contents: Contents) -> None:
    """Draw a statistic of U, or of a held gap's force, with one of the functions in `curves`."""
    draw(axes, _signal(contents, contents.series))
    _label_with_span(axes, contents, contents.series)


def _of_travel(draw: Callable[[Axes, Series], None], axes: Axes, contents: Contents) -> None:
    """Draw a statistic of the particle's travel, with one of the functions in `curves`."""
    draw(axes, contents.units.series(contents.series))
    _label_with_span(axes, contents, contents.series)


def _signal(contents: Contents, scaled: Series) -> Series:
    """Return a series in the picture's units, with any scaled holding force in place of U."""
    return contents.units.series(scaled).signal()


def _phase(axes: Axes, contents: Contents) -> None:
    if contents.is_orbit:
        curves.draw_orbit(axes, _signal(contents, contents.series))
        _label(axes, contents, f"period {contents.units.time_text(contents.summary['period'])}")
    else:
        _statistic(curves.draw_phase_plane, axes, contents)


def _vac(axes: Axes, contents: Contents) -> None:
    _of_travel(curves.draw_vac, axes, contents)
    first_zero = analysis.zero_crossing(analysis.vac(contents.series))
    if first_zero is not None:
        rounded = float(f"{first_zero:.3g}")
        text = rf"first zero at $\tau$ = {contents.units.time_text(rounded)}"
        axes.set_ylim(top=1.25)  # room for the text, since a periodic motion comes back to 1
        axes.annotate(text, (0.98, 0.95), xycoords="axes fraction", ha="right")


def _field(axes: Axes, contents: Contents) -> None:
    if contents.is_spatial:
        _draw_in_section(axes, contents, "c", "fluid", CONCENTRATION_LABEL)
        title = titles.title(contents, titles.final_state(contents))
        axes.set_title(f"{title}\n{titles.arrows(contents.frame)}")
    else:
        draw_field(axes, contents.result, frame=contents.frame)
        label_field(axes, contents, titles.final_state(contents))


def _average(axes: Axes, contents: Contents) -> None:
    draw_field(axes, contents.result, frame=contents.frame, averaged=True)
    window = contents.result.case.output.average or ()
    label_field(axes, contents, f"mean over {titles.time_span(contents, *window)}")


def _surface(axes: Axes, contents: Contents) -> None:
    axes = _replace_with_3d(axes)
    _draw_on_surface(axes, contents, "c", "fluid", CONCENTRATION_LABEL)
    axes.set_title(f"on the surface{titles.caveat(contents)}")


def _eigenvalues(axes: Axes, contents: Contents) -> None:
    by_wavenumber = {
        m: np.divide(values, contents.units.time).tolist()
        for m, values in contents.eigenvalues.items()
    }
    axisymmetric = by_wavenumber.pop(0)
    draw_eigenvalues(axes, axisymmetric, azimuthal=by_wavenumber)
    _label(axes, contents, titles.stability(contents))


def _multipliers(axes: Axes, contents: Contents) -> None:
    draw_multipliers(axes, contents.summary["multipliers"])
    _label(axes, contents, "a stable orbit" if contents.summary["stable"] else "an unstable orbit")


def _map(axes: Axes, contents: Contents) -> None:
    draw_map(axes, contents.store)
    for boundary in contents.boundaries:
        draw_boundary(axes, boundary, over=contents.store)
    axes.set_title(f"States{titles.caveat(contents)}", loc="left")


def _boundary(axes: Axes, contents: Contents) -> None:
    draw_boundary(axes, contents.store)
    axes.set_title(f"A boundary in two keys{titles.caveat(contents)}", loc="left")


def _replace_with_3d(axes: Axes) -> Axes3D:
    """Remove plain axes from their figure, and return new axes in 3D in their place."""
    figure = axes.figure
    place = axes.get_subplotspec()
    axes.remove()
    return figure.add_subplot(place, projection="3d")


def _draw_on_surface(axes: Axes3D, contents: Contents, name: str, lives: str, label: str) -> None:
    """Draw a species on the final surface of a run in 3D, and a colour bar with this label."""
    shading = draw_surface(axes, contents.final.surface(name, lives), contents.units)
    scale = contents.units.colour_scale(shading, label, is_on_surface=lives == "surface")
    axes.figure.colorbar(ax=axes, shrink=0.8, pad=0.1, **scale)


def _draw_in_section(axes: Axes, contents: Contents, name: str, lives: str, label: str) -> None:
    """Draw a species in the final section of a run in 3D, and a colour bar with this label."""
    section = contents.final.section(name, lives, contents.frame)
    shading = draw_section(axes, section, contents.units)
    axes.figure.colorbar(ax=axes, shrink=0.8, **contents.units.colour_scale(shading, label))


def _label(axes: Axes, contents: Contents, text: str) -> None:
    """Add the units to a panel's labels, and give it the job's title with this text."""
    if contents.is_still:
        show_force(axes)
    contents.units.label(axes)
    axes.set_title(titles.title(contents, text))


def _label_with_span(axes: Axes, contents: Contents, series: Series) -> None:
    """Label a panel with the times that a series in scaled units covers."""
    _label(axes, contents, titles.time_span(contents, series.time[0], series.time[-1]))


def label_field(axes: Axes, contents: Contents, text: str) -> None:
    """Title a picture from `draw_field`, and name the frame of its streamlines."""
    axes.set_title(titles.title(contents, text) + titles.streamlines(axes, contents))


PANELS: dict[str, Panel] = {
    "speed": _speed,
    "position": _position,
    "gap": _gap,
    "phase": _phase,
    "msd": partial(_of_travel, curves.draw_msd),
    "vac": _vac,
    "spectrum": partial(_statistic, curves.draw_spectrum),
    "path": _path,
    "above": _above,
    "surface": _surface,
    "field": _field,
    "average": _average,
    "eigenvalues": _eigenvalues,
    "multipliers": _multipliers,
    "map": _map,
    "boundary": _boundary,
}
