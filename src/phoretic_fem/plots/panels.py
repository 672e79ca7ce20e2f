"""The pictures of a folder, with their titles."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phoretic_fem import analysis
from phoretic_fem.analysis import Series
from phoretic_fem.case.scope import HOMES
from phoretic_fem.plots import curves
from phoretic_fem.plots.azimuthal import draw_azimuthal_mode
from phoretic_fem.plots.branch import draw_branch
from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.eigenvalues import draw_eigenvalues, draw_multipliers
from phoretic_fem.plots.field import draw_field, streamline_caption
from phoretic_fem.plots.path import draw_path
from phoretic_fem.plots.scene import is_laboratory
from phoretic_fem.plots.spatial import draw_section, draw_surface
from phoretic_fem.plots.species import draw_species
from phoretic_fem.plots.style import COLOURS, GUIDE, literal
from phoretic_fem.plots.sweep import draw_sweep
from phoretic_fem.results.folder import BRANCH, SWEEP

type Panel = Callable[[Axes, Contents], None]

CONCENTRATION, SIZE = "concentration $c$", "$|U|$"


def diagram(figure: Figure, contents: Contents, name: str) -> None:
    """U above c₂, along a branch or a sweep."""
    draw = draw_branch if name == "branch" else draw_sweep
    upper, lower = figure.subplots(2, 1, sharex=True)
    in_si = "speed_si" in contents.store.table(BRANCH if name == "branch" else SWEEP)
    draw(upper, contents.store, "speed_si" if in_si else "speed")
    draw(lower, contents.store, "c2", legend=False)
    upper.set_xlabel("")
    lower.set_title("", loc="right")
    for axes in (upper, lower):
        # Show rounding errors as the zero that they are.
        low, high = axes.get_ylim()
        if max(-low, high) < 1e-5:
            axes.set_ylim(-1e-3, 1e-3)
    what = "Steady states" if name == "branch" else "Final states"
    if name == "branch" and "amplitude" in contents.store.table(BRANCH):
        what = "Steady states, and the means of orbits"
    upper.set_title(f"{what}{contents.remark}", loc="left")


def mode(figure: Figure, contents: Contents, number: int, m: int) -> None:
    """The modes of a pair are the real and the imaginary part of one eigenvector."""
    values = contents.eigenvalues[m]
    real, imaginary = np.divide(values[number], contents.units.time)
    text = rf"mode {number}, $\lambda$ = {real:.4g}"
    text += f" ± {abs(imaginary):.4g}i" * bool(imaginary) + " /s" * contents.units.are_named
    if imaginary:
        second = sum(bool(value[1]) for value in values[:number]) % 2
        text += f", {'imaginary' if second else 'real'} part"
    if m:
        draw_azimuthal_mode(figure, contents.result, number, m, contents.units)
        figure.suptitle(f"{contents.caption}, azimuthal wavenumber {m}, {text}{contents.remark}")
    else:
        draw_field(axes := figure.subplots(), contents.result, frame=contents.frame, mode=number)
        _title_field(axes, contents, text)


def species(axes: Axes, contents: Contents, name: str) -> None:
    lives = contents.species[name]
    if not contents.is_spatial:
        draw_species(axes, contents.result, name, lives, contents.frame)
    elif lives == "surface":
        axes = _on_surface(axes, contents, name, lives, literal(name))
    else:
        _in_section(axes, contents, name, lives, literal(name))
    amounts = contents.summary["species"][name]
    text = ", ".join(f"{entry.replace('_', ' ')} {x:.4g}" for entry, x in amounts.items())
    axes.set_title(f"{literal(name)} {HOMES[lives]}{contents.remark}\n{text}")


def both_sides(figure: Figure, contents: Contents) -> None:
    """Of c on a particle that moves in 3D."""
    sides = figure.subplots(1, 2, subplot_kw={"projection": "3d"})
    surface = contents.final.surface("c", "fluid")
    for axes, far_side in zip(sides, (False, True), strict=True):
        shading = draw_surface(axes, surface, contents.units, far_side=far_side)
        axes.set_title("from the opposite side" if far_side else "on the surface")
    figure.colorbar(shading, ax=sides, label=CONCENTRATION, shrink=0.7)
    figure.suptitle(f"{contents.caption}, {_moment(contents)}{contents.remark}")


def arrows_caption(frame: str) -> str:
    whose = "laboratory" if is_laboratory(frame) else "particle"
    return f"arrows: the flow within this plane, in the {whose}'s frame"


def _in_space(axes: Axes) -> Any:
    """Axes in 3D, in the place of these."""
    figure, place = axes.figure, axes.get_subplotspec()
    axes.remove()
    return figure.add_subplot(place, projection="3d")


def _on_surface(axes: Axes, contents: Contents, name: str, lives: str, label: str) -> Axes:
    axes = _in_space(axes)
    shading = draw_surface(axes, contents.final.surface(name, lives), contents.units)
    axes.figure.colorbar(shading, ax=axes, label=label, shrink=0.8, pad=0.08)
    return axes


def _in_section(axes: Axes, contents: Contents, name: str, lives: str, label: str) -> None:
    section = contents.final.section(name, lives, contents.frame)
    shading = draw_section(axes, section, contents.units)
    axes.figure.colorbar(shading, ax=axes, label=label, shrink=0.8)


def _surface(axes: Axes, contents: Contents) -> None:
    axes = _on_surface(axes, contents, "c", "fluid", CONCENTRATION)
    axes.set_title(f"on the surface{contents.remark}")


def _path(axes: Axes, contents: Contents) -> None:
    draw_path(axes := _in_space(axes), contents.units.series(contents.trace), color=COLOURS[0])
    _title(axes, contents, _span(contents, *contents.trace.time[[0, -1]]))


def _velocity(axes: Axes, contents: Contents) -> None:
    shown = contents.units.series(trace := contents.trace)
    assert shown.velocity is not None
    assert trace.velocity is not None
    curves.draw_components(axes, shown.time, shown.velocity, ("$U_x$", "$U_y$", "$U_z$", SIZE))
    axes.axhline(0, **GUIDE)
    axes.set_ylabel("velocity $U$")
    speed = np.linalg.norm(contents.summary.get("velocity", trace.velocity[-1]))
    _title(axes, contents, f"final {contents.units.speed_text(float(speed), SIZE)}")


def _speed(axes: Axes, contents: Contents) -> None:
    if contents.is_spatial:
        return _velocity(axes, contents)
    trace, summary, units = contents.trace, contents.summary, contents.units
    curves.draw_speed(axes, units.series(trace))
    curves.draw_blocks(axes, units.series(trace))
    if contents.discard is None:
        axes.axhline(0, **GUIDE)
    if contents.is_orbit:
        return _title(axes, contents, "one period")
    time, speed = summary.get("time", trace.time[-1]), summary.get("speed", trace.speed[-1])
    axes.plot(time * units.time, speed * units.speed, "o", color=COLOURS[0])
    return _title(axes, contents, f"final {units.speed_text(speed)}")


def _position(axes: Axes, contents: Contents) -> None:
    if (shown := contents.units.series(contents.trace)).path is None:
        curves.draw_position(axes, shown)
    else:
        curves.draw_components(axes, shown.time, shown.path, ("$x$", "$y$", "$z$"))
        axes.set_ylabel("position")
    _title(axes, contents, _span(contents, *contents.trace.time[[0, -1]]))


def _curve(draw: Callable[[Axes, Series], None]) -> Panel:
    def panel(axes: Axes, contents: Contents) -> None:
        draw(axes, contents.units.series(contents.series))
        _title(axes, contents, _span(contents, *contents.series.time[[0, -1]]))

    return panel


def _phase(axes: Axes, contents: Contents) -> None:
    if contents.is_orbit:
        curves.draw_orbit(axes, contents.units.series(contents.series))
        _title(axes, contents, f"period {contents.units.time_text(contents.summary['period'])}")
    else:
        _curve(curves.draw_phase_plane)(axes, contents)


def _multipliers(axes: Axes, contents: Contents) -> None:
    draw_multipliers(axes, contents.summary["multipliers"])
    _title(axes, contents, "a stable orbit" if contents.summary["stable"] else "an unstable orbit")


def _vac(axes: Axes, contents: Contents) -> None:
    _curve(curves.draw_vac)(axes, contents)
    if (crossing := analysis.zero_crossing(analysis.vac(contents.series))) is not None:
        text = rf"first zero at $\tau$ = {contents.units.time_text(float(f'{crossing:.3g}'))}"
        axes.set_ylim(top=1.25)  # a periodic motion comes back to 1
        axes.annotate(text, (0.98, 0.95), xycoords="axes fraction", ha="right")


def _field(axes: Axes, contents: Contents) -> None:
    if contents.is_spatial:
        _in_section(axes, contents, "c", "fluid", CONCENTRATION)
        text = f"{contents.caption}, {_moment(contents)}{contents.remark}"
        axes.set_title(f"{text}\n{arrows_caption(contents.frame)}")
    else:
        draw_field(axes, contents.result, frame=contents.frame)
        _title_field(axes, contents, _moment(contents))


def _moment(contents: Contents) -> str:
    time, units = contents.summary.get("time"), contents.units
    when = "steady" if time is None else f"$t$ = {units.time_text(time)}"
    if time is None and "period" in contents.summary:
        when = "an orbit at $t$ = 0"
    if contents.is_spatial:
        return f"{when}, {units.speed_text(math.hypot(*contents.summary['velocity']), SIZE)}"
    return f"{when}, {units.speed_text(contents.result.summary.speed)}"


def _average(axes: Axes, contents: Contents) -> None:
    draw_field(axes, contents.result, frame=contents.frame, averaged=True)
    window = contents.result.case.output.average or ()
    _title_field(axes, contents, f"mean over {_span(contents, *window)}")


def _eigenvalues(axes: Axes, contents: Contents) -> None:
    values = {
        m: np.divide(x, contents.units.time).tolist() for m, x in contents.eigenvalues.items()
    }
    draw_eigenvalues(axes, values.pop(0), azimuthal=values)
    text = "stable" if contents.summary.get("stable") else "unstable"
    if contents.summary.get("stable") and contents.summary.get("azimuthal") is not None:
        verdicts = {True: "stable in 3D", False: "stable on the axis, unstable off it"}
        text = verdicts.get(contents.summary.get("stable_in_3d", ""), "stable on the axis")
    _title(axes, contents, text)


def _span(contents: Contents, start: float, end: float) -> str:
    return f"$t$ = {start * contents.units.time:g} to {contents.units.time_text(end)}"


def _title(axes: Axes, contents: Contents, text: str) -> None:
    contents.units.label(axes)
    axes.set_title(", ".join(filter(None, [contents.caption, text])) + contents.remark)


def _title_field(axes: Axes, contents: Contents, text: str) -> None:
    _title(axes, contents, text)
    axes.set_title(axes.get_title() + streamline_caption(axes, contents.frame))


PANELS: dict[str, Panel] = {
    "speed": _speed,
    "position": _position,
    "phase": _phase,
    "msd": _curve(curves.draw_msd),
    "vac": _vac,
    "spectrum": _curve(curves.draw_spectrum),
    "path": _path,
    "surface": _surface,
    "field": _field,
    "average": _average,
    "eigenvalues": _eigenvalues,
    "multipliers": _multipliers,
}
