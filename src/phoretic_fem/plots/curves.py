"""A time series and its statistics, each drawn on given axes.

The keyword arguments `line` are passed on to `Axes.plot`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from phoretic_fem import analysis
from phoretic_fem.analysis import Curve, Series
from phoretic_fem.analysis.series import Array
from phoretic_fem.analysis.statistics import exponent_ranges
from phoretic_fem.errors import InputError
from phoretic_fem.plots.quantities import (
    ACCELERATION,
    FREQUENCY,
    GAP,
    LAG,
    POSITION,
    POWER_DENSITY,
    SPEED,
    SQUARE_DISPLACEMENT,
    TIME,
    Quantity,
    set_quantities,
)
from phoretic_fem.plots.style import COLOURS, DASHES, GUIDE, pen

# More blocks than this would hide the curve.
_MOST_BLOCKS = 100
# The line that shows a slope lies this factor above the curve.
_SLOPE_OFFSET = 2.5
# The phase plane's axis leaves out this share of the rows at the start, and at least so many.
_START_SHARE = 0.01
_START_ROWS = 3
# By default an autocorrelation is shown up to this many times the lag of its first zero.
_LAGS_PER_ZERO = 15


def draw_speed(axes: Axes, series: Series, **line: Any) -> None:
    """Plot the speed U against time."""
    _plot(axes, Curve(series.time, series.speed), line)
    set_quantities(axes, x=TIME, y=SPEED)


def draw_blocks(axes: Axes, series: Series) -> None:
    """Add an on-off force to a plot of U(t): shade where it is on, and mark each block's mean."""
    blocks = analysis.blocks(series)
    if not 0 < len(blocks) <= _MOST_BLOCKS:
        return
    forced = [block for block in blocks if block.on]
    for number, block in enumerate(forced):
        axes.axvspan(block.start, block.end, color="0.9", label="force on" if number == 0 else None)
    axes.hlines(
        [block.mean_speed for block in blocks],
        [block.start for block in blocks],
        [block.end for block in blocks],
        colors=COLOURS[3],
        linestyles="dashed",
        label="mean of the block",
        zorder=3,
    )
    axes.legend(loc="upper left", ncols=2)
    axes.margins(y=0.12)


def draw_position(axes: Axes, series: Series, **line: Any) -> None:
    """Plot the position z against time."""
    _plot(axes, Curve(series.time, series.position), line)
    set_quantities(axes, x=TIME, y=POSITION)


def draw_gap(axes: Axes, series: Series, **line: Any) -> None:
    """Plot the gap to the floor against time. The series is that of a run with walls."""
    if series.gap is None:
        raise InputError("this series has no gap")
    _plot(axes, Curve(series.time, series.gap), line)
    set_quantities(axes, x=TIME, y=GAP)


def draw_components(axes: Axes, time: Array, vectors: Array, names: Sequence[str]) -> None:
    """Plot a vector's three components against time, and its length if that has a fourth name."""
    parts = [*vectors.T, np.linalg.norm(vectors, axis=1)]
    for index, name in enumerate(names):
        axes.plot(time, parts[index], label=name, color=COLOURS[index], linestyle=DASHES[index % 3])
    set_quantities(axes, x=TIME)
    axes.margins(y=0.14)
    axes.legend(loc="upper right", ncols=len(names), borderaxespad=0)


def draw_phase_plane(axes: Axes, series: Series, **line: Any) -> None:
    """Plot dU/dt against U, with a dot where the series ends."""
    curve = analysis.phase_plane(series)
    _plot(axes, curve, {"linewidth": 0.7} | line)
    axes.plot(curve.x[-1], curve.y[-1], "o", color=COLOURS[3], markersize=3.5)
    # The start relaxes far faster than anything later, and would flatten the rest.
    later = curve.y[max(int(_START_SHARE * len(curve.y)), _START_ROWS) :]
    if len(axes.lines) == 2 and len(later) and 0 < 2 * np.ptp(later) < np.ptp(curve.y):
        margin = 0.1 * np.ptp(later)
        axes.set_ylim(later.min() - margin, later.max() + margin)
    _label_phase_plane(axes)


def draw_orbit(axes: Axes, series: Series, **line: Any) -> None:
    """Plot dU/dt against U as a closed loop, with an arrow that shows the way round.

    The series is one period, and its last row repeats the first.
    """
    speed = series.speed[:-1]
    rate = (np.roll(speed, -1) - np.roll(speed, 1)) / (2 * series.interval)
    loop = Curve(np.append(speed, speed[0]), np.append(rate, rate[0]))
    _plot(axes, loop, line)
    top = rate.argmax()  # U grows there, so the loop runs to the right
    axes.plot(speed[top], rate[top], marker=">", color=axes.lines[-1].get_color(), markersize=7)
    _label_phase_plane(axes)


def draw_msd(axes: Axes, series: Series, *, slopes: bool = True, **line: Any) -> None:
    """Plot the mean square displacement on logarithmic axes, for lags up to half the series.

    `slopes` marks the short-time and the long-time exponent, over the lags that they fit.
    """
    curve = analysis.msd(series)
    set_quantities(axes, x=LAG, y=SQUARE_DISPLACEMENT)
    is_drawn = _plot_logarithmic(axes, _first_half(curve), line)
    if is_drawn and slopes:
        for lags, power in zip(exponent_ranges(curve), analysis.exponents(curve), strict=True):
            if power is not None:
                _mark_slope(axes, curve, lags, power)


def draw_vac(axes: Axes, series: Series, *, longest: float | None = None, **line: Any) -> None:
    """Plot the autocorrelation of the direction of motion, with a dot at its first zero.

    The plot ends at the lag `longest`, which by default is 15 times that of the first zero.
    It never goes beyond half the series.
    """
    curve = analysis.vac(series)
    first_zero = analysis.zero_crossing(curve)
    if not longest:
        longest = _LAGS_PER_ZERO * first_zero if first_zero else np.inf
    lag, values = _first_half(curve)
    shown = lag <= longest
    axes.axhline(0, **GUIDE)
    _plot(axes, Curve(lag[shown], values[shown]), line)
    if first_zero is not None and first_zero <= longest:
        axes.plot(first_zero, 0, "o", color=axes.lines[-1].get_color())
    set_quantities(axes, x=LAG, y=Quantity("autocorrelation of direction $C_v$"))


def draw_spectrum(axes: Axes, series: Series, **line: Any) -> None:
    """Plot the power density of U against the angular frequency, on logarithmic axes."""
    curve = analysis.spectrum(series)
    set_quantities(axes, x=FREQUENCY, y=POWER_DENSITY)
    _plot_logarithmic(axes, curve, {"linewidth": 0.8} | line)


def _label_phase_plane(axes: Axes) -> None:
    axes.locator_params(axis="x", nbins=6)
    set_quantities(axes, x=SPEED, y=ACCELERATION)


def _mark_slope(axes: Axes, curve: Curve, lags: tuple[float, float], power: float) -> None:
    """Draw and label a power law above a curve, between two lags."""
    shortest, longest = lags
    middle = np.sqrt(shortest * longest)
    fitted = curve.y[(curve.x >= shortest) & (curve.x <= longest) & (curve.y > 0)]
    level = _SLOPE_OFFSET * max(np.interp(middle, curve.x, curve.y), fitted[0])
    axes.plot(lags, level * (np.array(lags) / middle) ** power, color="0.25", linewidth=0.9)
    text = rf"$\tau^{{{power:.2f}}}$"
    axes.annotate(text, (middle, level), xytext=(-2, 3), textcoords="offset points", ha="right")


def _first_half(curve: Curve) -> Curve:
    """Return the shorter half of the lags, since the others are means of too few terms."""
    count = len(curve.x) // 2 + 1
    return Curve(curve.x[:count], curve.y[:count])


def _plot(axes: Axes, curve: Curve, line: dict[str, Any]) -> None:
    axes.plot(curve.x, curve.y, **(pen(0) | line))


def _plot_logarithmic(axes: Axes, curve: Curve, line: dict[str, Any]) -> bool:
    """Plot a curve's positive points on logarithmic axes, and return whether there were any."""
    shown = (curve.x > 0) & (curve.y > 0)
    if not shown.any():
        axes.text(0.5, 0.5, "zero throughout", ha="center", transform=axes.transAxes)
        return False
    _plot(axes, Curve(curve.x[shown], curve.y[shown]), line)
    axes.set_yscale("log")
    axes.set_xscale("log")
    # Within a short range the minor ticks have labels too, and all of them would not fit.
    axes.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
    return True
