"""A time series and its statistics, each on given axes. `line` is passed on to `Axes.plot`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from phoretic_fem import analysis
from phoretic_fem.analysis import Curve, Series
from phoretic_fem.analysis.series import Array
from phoretic_fem.analysis.statistics import exponent_ranges
from phoretic_fem.plots.style import COLOURS, DASHES, GUIDE, axis_label, pen

_LAG = r"lag $\tau$"
# More blocks than this would hide the curve.
_MOST_BLOCKS = 100


def draw_speed(axes: Axes, series: Series, **line: Any) -> None:
    _plot(axes, Curve(series.time, series.speed), line)
    axes.set(xlabel=axis_label("time"), ylabel=axis_label("speed"))


def draw_blocks(axes: Axes, series: Series) -> None:
    """Onto U(t): shade where an on-off force is on, and mark each block's mean."""
    blocks = analysis.blocks(series)
    if not 0 < len(blocks) <= _MOST_BLOCKS:
        return
    for number, block in enumerate(block for block in blocks if block.on):
        axes.axvspan(block.start, block.end, color="0.9", label=None if number else "force on")
    means, starts, ends = np.transpose([(b.mean_speed, b.start, b.end) for b in blocks])
    axes.hlines(means, starts, ends, COLOURS[3], "dashed", label="mean of the block", zorder=3)
    axes.legend(loc="upper left", ncols=2)
    axes.margins(y=0.12)


def draw_position(axes: Axes, series: Series, **line: Any) -> None:
    _plot(axes, Curve(series.time, series.position), line)
    axes.set(xlabel=axis_label("time"), ylabel=axis_label("position"))


def draw_components(axes: Axes, time: Array, vectors: Array, names: Sequence[str]) -> None:
    """Of a vector against time. A fourth name is that of its length."""
    parts = [*vectors.T, np.linalg.norm(vectors, axis=1)]
    for index, (part, name) in enumerate(zip(parts, names, strict=False)):
        axes.plot(time, part, label=name, color=COLOURS[index], linestyle=DASHES[index % 3])
    axes.set_xlabel(axis_label("time"))
    axes.margins(y=0.14)
    axes.legend(loc="upper right", ncols=len(names), borderaxespad=0)


def draw_phase_plane(axes: Axes, series: Series, **line: Any) -> None:
    """dU/dt against U, with a dot where the series ends."""
    curve = analysis.phase_plane(series)
    _plot(axes, curve, {"linewidth": 0.7} | line)
    axes.plot(curve.x[-1], curve.y[-1], "o", color=COLOURS[3], markersize=3.5)
    _label_phase_plane(axes)


def draw_orbit(axes: Axes, series: Series, **line: Any) -> None:
    """The same for one period, whose last row repeats the first. An arrow shows the way round."""
    speed = series.speed[:-1]
    rate = (np.roll(speed, -1) - np.roll(speed, 1)) / (2 * series.interval)
    _plot(axes, Curve(np.append(speed, speed[0]), np.append(rate, rate[0])), line)
    look = {"marker": ">", "color": axes.lines[-1].get_color(), "markersize": 7}
    axes.plot(speed[rate.argmax()], rate.max(), **look)  # type: ignore[arg-type]
    _label_phase_plane(axes)


def _label_phase_plane(axes: Axes) -> None:
    axes.locator_params(axis="x", nbins=6)
    axes.set(xlabel=axis_label("speed"), ylabel=r"$\mathrm{d}U/\mathrm{d}t$")


def draw_msd(axes: Axes, series: Series, *, slopes: bool = True, **line: Any) -> None:
    """Up to half the series. `slopes` marks the two exponents over the lags that they fit."""
    curve = analysis.msd(series)
    axes.set(xlabel=_LAG, ylabel="mean square displacement")
    if not _plot_logarithmic(axes, _first_half(curve), line):
        return
    axes.set_xscale("log")
    fits = zip(exponent_ranges(curve), analysis.exponents(curve), strict=True) if slopes else ()
    for lags, power in fits:
        if power is not None:
            middle = np.sqrt(lags[0] * lags[1])
            fitted = curve.y[(curve.x >= lags[0]) & (curve.x <= lags[1]) & (curve.y > 0)]
            level = 2.5 * max(np.interp(middle, *curve), fitted[0])
            axes.plot(lags, level * (np.array(lags) / middle) ** power, color="0.25", linewidth=0.9)
            axes.annotate(
                rf"$\tau^{{{power:.2f}}}$", (middle, level), (-2, 3), textcoords="offset points",
                ha="right",
            )  # fmt: skip


def draw_vac(axes: Axes, series: Series, *, longest: float | None = None, **line: Any) -> None:
    """With a dot at the first zero. By default it ends at 15 times that lag, or half the series."""
    curve = analysis.vac(series)
    crossing = analysis.zero_crossing(curve)
    lag, values = _first_half(curve)
    shown = lag <= (longest or 15 * (crossing or np.inf))
    axes.axhline(0, **GUIDE)
    _plot(axes, Curve(lag[shown], values[shown]), line)
    if crossing is not None and crossing <= (longest or np.inf):
        axes.plot(crossing, 0, "o", color=axes.lines[-1].get_color())
    axes.set(xlabel=_LAG, ylabel="autocorrelation of direction $C_v$")


def draw_spectrum(axes: Axes, series: Series, **line: Any) -> None:
    frequency, power = analysis.spectrum(series)
    axes.set(xlabel=r"angular frequency $\omega$", ylabel="power density of $U$")
    if _plot_logarithmic(axes, Curve(frequency, power), {"linewidth": 0.8} | line):
        axes.set_xscale("log")


def _first_half(curve: Curve) -> Curve:
    """Longer lags are means of too few terms."""
    return Curve(*(values[: len(values) // 2 + 1] for values in curve))


def _plot(axes: Axes, curve: Curve, line: dict[str, Any]) -> None:
    axes.plot(*curve, **pen(0) | line)


def _plot_logarithmic(axes: Axes, curve: Curve, line: dict[str, Any]) -> bool:
    """Whether there was anything above zero to draw."""
    shown = (curve.x > 0) & (curve.y > 0)
    if not shown.any():
        axes.text(0.5, 0.5, "zero throughout", ha="center", transform=axes.transAxes)
        return False
    _plot(axes, Curve(curve.x[shown], curve.y[shown]), line)
    axes.set_yscale("log")
    return True
