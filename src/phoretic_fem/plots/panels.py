"""The pictures of a folder, with their titles."""

from collections.abc import Callable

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
from phoretic_fem.plots.eigenvalues import draw_eigenvalues
from phoretic_fem.plots.field import draw_field, streamline_caption
from phoretic_fem.plots.species import draw_species
from phoretic_fem.plots.style import COLOURS, GUIDE, literal
from phoretic_fem.plots.sweep import draw_sweep
from phoretic_fem.results.folder import BRANCH, SWEEP

type Panel = Callable[[Axes, Contents], None]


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
    draw_species(axes, contents.result, name, lives, contents.frame)
    amounts = contents.summary["species"][name]
    text = ", ".join(f"{entry.replace('_', ' ')} {x:.4g}" for entry, x in amounts.items())
    axes.set_title(f"{literal(name)} {HOMES[lives]}{contents.remark}\n{text}")


def _speed(axes: Axes, contents: Contents) -> None:
    trace, summary, units = contents.trace, contents.summary, contents.units
    curves.draw_speed(axes, units.series(trace))
    curves.draw_blocks(axes, units.series(trace))
    if contents.discard is None:
        axes.axhline(0, **GUIDE)
    time, speed = summary.get("time", trace.time[-1]), summary.get("speed", trace.speed[-1])
    axes.plot(time * units.time, speed * units.speed, "o", color=COLOURS[0])
    _title(axes, contents, f"final {units.speed_text(speed)}")


def _position(axes: Axes, contents: Contents) -> None:
    curves.draw_position(axes, contents.units.series(contents.trace))
    _title(axes, contents, _span(contents, *contents.trace.time[[0, -1]]))


def _curve(draw: Callable[[Axes, Series], None]) -> Panel:
    def panel(axes: Axes, contents: Contents) -> None:
        draw(axes, contents.units.series(contents.series))
        _title(axes, contents, _span(contents, *contents.series.time[[0, -1]]))

    return panel


def _vac(axes: Axes, contents: Contents) -> None:
    _curve(curves.draw_vac)(axes, contents)
    if (crossing := analysis.zero_crossing(analysis.vac(contents.series))) is not None:
        text = rf"first zero at $\tau$ = {contents.units.time_text(float(f'{crossing:.3g}'))}"
        axes.annotate(text, (0.98, 0.95), xycoords="axes fraction", ha="right")


def _field(axes: Axes, contents: Contents) -> None:
    draw_field(axes, contents.result, frame=contents.frame)
    time, units = contents.summary.get("time"), contents.units
    when = "steady" if time is None else f"$t$ = {units.time_text(time)}"
    _title_field(axes, contents, f"{when}, {units.speed_text(contents.result.summary.speed)}")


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
    "phase": _curve(curves.draw_phase_plane),
    "msd": _curve(curves.draw_msd),
    "vac": _vac,
    "spectrum": _curve(curves.draw_spectrum),
    "field": _field,
    "average": _average,
    "eigenvalues": _eigenvalues,
}
