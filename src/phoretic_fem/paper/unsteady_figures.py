"""The figures of oscillation and chaos: 3 to 8, 11 and 12."""

import numpy as np
from matplotlib.axes import Axes

from phoretic_fem import analysis
from phoretic_fem.analysis import Curve
from phoretic_fem.paper.evidence import Evidence
from phoretic_fem.paper.run import Run
from phoretic_fem.paper.sheet import Sheet
from phoretic_fem.plots import curves
from phoretic_fem.plots.field import draw_field
from phoretic_fem.plots.style import COLOURS, GUIDE, pen

# Above this Pe the speed oscillates, and only a thin line shows its swings.
_LAST_SMOOTH_PECLET = 50
_THIN_LINE = 0.5
# The VAC at Pe = 80 is drawn up to this lag.
_LONGEST_VAC_LAG = 200.0
# A line that shows a slope starts this many times above the MSD.
_GUIDE_OFFSET = 3


def histories(sheet: Sheet, data: Evidence) -> None:
    """Draw figure 3: U(t) from Pe = 10 to 60."""
    panels = sheet.figure.subplot_mosaic("AB;CD;EE;FF;GG")
    for axes, peclet in zip(panels.values(), (10, 40, 52, 53, 55, 58, 60), strict=True):
        _draw_history(sheet, axes, data, data.runs.history[peclet])
        sheet.title(axes, f"Pe = {peclet}")


def phase_planes(sheet: Sheet, data: Evidence) -> None:
    """Draw figure 4: dU/dt against U at Pe = 52, 53 and 55."""
    for axes, peclet in zip(sheet.figure.subplots(1, 3), (52, 53, 55), strict=True):
        series = data.after_transient(data.runs.history[peclet])
        curves.draw_phase_plane(axes, series, linewidth=_THIN_LINE)
        axes.locator_params(axis="x", nbins=4)
        sheet.title(axes, f"Pe = {peclet}")
        speed, acceleration = analysis.phase_plane(series)
        sheet.record(peclet=peclet, time=series.time, speed=speed, acceleration=acceleration)


def intermittency(sheet: Sheet, data: Evidence) -> None:
    """Draw figure 5: the speed, the position and the mean field at Pe = 75."""
    panels = sheet.figure.subplot_mosaic("AC;BC", width_ratios=(3, 2))
    run = data.runs.history[75]
    _draw_trajectory(sheet, panels["A"], panels["B"], data, run)

    result = data.result(run)
    start, end = data.runs.mean_window
    draw_field(panels["C"], result, averaged=True)
    sheet.title(panels["C"], f"mean over $t$ = {start:g} to {end:g}")
    sheet.record_field(result, averaged=True)


def long_run(sheet: Sheet, data: Evidence) -> None:
    """Draw figure 6: the speed and the position at Pe = 80."""
    upper, lower = sheet.figure.subplots(2, 1)
    _draw_trajectory(sheet, upper, lower, data, data.runs.history[80])


def displacements(sheet: Sheet, data: Evidence) -> None:
    """Draw figure 7: the MSD at four Pe, with a ballistic and a diffusive slope beside it."""
    axes = sheet.figure.subplots()
    msds = {}
    for index, peclet in enumerate((5, 55, 58, 80)):
        series = data.after_transient(data.runs.history[peclet])
        curves.draw_msd(axes, series, slopes=False, label=f"Pe = {peclet}", **pen(index))
        msds[peclet] = analysis.msd(series)
        lag, msd = _first_half(msds[peclet])
        sheet.record(peclet=peclet, lag=lag, msd=msd)

    longest = msds[80].x[-1] / 2
    _draw_slope(axes, msds[80], lags=(1, 8), power=2, dashes="--")
    _draw_slope(axes, msds[80], lags=(longest / 50, longest / 2), power=1, dashes="-")
    axes.legend()


def correlations(sheet: Sheet, data: Evidence) -> None:
    """Draw figure 8: the VAC at Pe = 80, and at six Pe up to its first zero."""
    left, right = sheet.figure.subplots(1, 2, sharey=True)
    curves.draw_vac(left, data.after_transient(data.runs.history[80]), longest=_LONGEST_VAC_LAG)
    sheet.title(left, "Pe = 80")

    right.axhline(0, **GUIDE)
    zeros = []
    for index, peclet in enumerate((80, 75, 60, 58, 55, 5)):
        curve = analysis.vac(data.after_transient(data.runs.history[peclet]))
        zero = analysis.zero_crossing(curve)
        if zero is None:
            end = curve.x[-1] / 2
        else:
            end = zero
            zeros.append(zero)
        interval = curve.x[1]
        is_drawn = curve.x < end + interval
        right.plot(curve.x[is_drawn], curve.y[is_drawn], label=f"Pe = {peclet}", **pen(index))
        lag, vac = _first_half(curve)
        sheet.record(peclet=peclet, lag=lag, vac=vac)

    longest = 1.1 * max(zeros) if zeros else _LONGEST_VAC_LAG
    right.set(xlabel=left.get_xlabel(), xlim=(0, longest))
    right.legend(loc="lower left", ncols=3)
    sheet.title(right, "up to the first zero")


def steady_force(sheet: Sheet, data: Evidence) -> None:
    """Draw figure 11: U(t) at Pe = 80 with no force, a weak one and a strong one."""
    _draw_forced_histories(sheet, data, data.runs.pushed)


def switched_force(sheet: Sheet, data: Evidence) -> None:
    """Draw figure 12: U(t) under an on-off force, with the force and the mean of each block."""
    panels = _draw_forced_histories(sheet, data, data.runs.switched)
    for axes, (force, run) in zip(panels, data.runs.switched.items(), strict=True):
        series = data.series(run)
        assert series.force is not None
        axes.plot(series.time, series.force, color=COLOURS[1], label=r"force $\epsilon(t)$")
        for block in analysis.blocks(series):
            axes.hlines(
                block.mean_speed,
                block.start,
                block.end,
                colors=COLOURS[3],
                linestyles="dashed",
                zorder=3,
                label="mean of the block" if block.start == 0 else "",
            )
            sheet.record("blocks", strength=force, **vars(block))
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, borderaxespad=0)


def _draw_forced_histories(sheet: Sheet, data: Evidence, runs: dict[float, Run]) -> list[Axes]:
    """Draw the free particle's U(t) above that under each force, and return the forced panels."""
    by_force = {0: data.runs.history[80]} | runs
    panels = list(sheet.figure.subplots(len(by_force), 1, sharex=True))
    end = min(run.case.time.end for run in runs.values())
    for axes, (force, run) in zip(panels, by_force.items(), strict=True):
        rows = data.result(run).timeseries
        rows = rows[rows["time"] <= end]
        axes.axhline(0, **GUIDE)
        curves.draw_speed(axes, analysis.Series.of_rows(rows), linewidth=0.6)
        axes.label_outer()
        sheet.title(axes, rf"$\epsilon$ = {force:g}")
        sheet.record(strength=force, time=rows["time"], force=rows["force"], speed=rows["speed"])
    return panels[1:]


def _draw_history(sheet: Sheet, axes: Axes, data: Evidence, run: Run) -> None:
    """Draw a free particle's U(t), and record its position too."""
    series = data.series(run)
    if run.peclet <= _LAST_SMOOTH_PECLET:
        curves.draw_speed(axes, series)
    else:
        curves.draw_speed(axes, series, linewidth=_THIN_LINE)
    sheet.record(peclet=run.peclet, time=series.time, speed=series.speed, position=series.position)


def _draw_trajectory(sheet: Sheet, upper: Axes, lower: Axes, data: Evidence, run: Run) -> None:
    """Draw a run's speed above its position."""
    _draw_history(sheet, upper, data, run)
    curves.draw_position(lower, data.series(run), linewidth=0.8)
    upper.set_xlabel("")
    sheet.title(upper, "speed")
    sheet.title(lower, "position")


def _draw_slope(axes: Axes, msd: Curve, lags: tuple[float, float], power: int, dashes: str) -> None:
    """Draw a power law between two lags, a little above an MSD."""
    start = _GUIDE_OFFSET * np.interp(lags[0], msd.x, msd.y)
    heights = start * (np.array(lags) / lags[0]) ** power
    axes.plot(lags, heights, dashes, color="0.5", linewidth=0.9, label=f"slope {power}")


def _first_half(curve: Curve) -> Curve:
    """Return a statistic at lags up to half the series. Longer ones are means of few terms."""
    stop = len(curve.x) // 2 + 1
    return Curve(curve.x[:stop], curve.y[:stop])
