"""The figures of oscillation and chaos: 3 to 8, 11 and 12."""

import numpy as np
from matplotlib.axes import Axes

from phoretic_fem import analysis
from phoretic_fem.paper.evidence import Evidence
from phoretic_fem.paper.run import Run
from phoretic_fem.paper.sheet import Sheet
from phoretic_fem.plots import curves
from phoretic_fem.plots.field import draw_field
from phoretic_fem.plots.style import COLOURS, GUIDE, pen

_THIN = {"linewidth": 0.5}


def histories(sheet: Sheet, data: Evidence) -> None:
    panels = sheet.figure.subplot_mosaic("AB;CD;EE;FF;GG")
    for axes, peclet in zip(panels.values(), (10, 40, 52, 53, 55, 58, 60), strict=True):
        _speed(sheet, axes, data, data.runs.history[peclet], smooth=peclet < 50)
        sheet.title(axes, f"Pe = {peclet}")


def phase_planes(sheet: Sheet, data: Evidence) -> None:
    for axes, peclet in zip(sheet.figure.subplots(1, 3), (52, 53, 55), strict=True):
        series = data.settled(data.runs.history[peclet])
        curves.draw_phase_plane(axes, series, **_THIN)
        axes.locator_params(axis="x", nbins=4)
        sheet.title(axes, f"Pe = {peclet}")
        speed, acceleration = analysis.phase_plane(series)
        sheet.record(peclet=peclet, time=series.time, speed=speed, acceleration=acceleration)


def intermittency(sheet: Sheet, data: Evidence) -> None:
    panels, run = sheet.figure.subplot_mosaic("AC;BC", width_ratios=(3, 2)), data.runs.history[75]
    _trajectory(sheet, panels["A"], panels["B"], data, run)
    result = data.result(run)
    start, end = data.runs.window
    draw_field(panels["C"], result, averaged=True)
    sheet.title(panels["C"], f"mean over $t$ = {start:g} to {end:g}")
    sheet.record_field(result, averaged=True)


def long_run(sheet: Sheet, data: Evidence) -> None:
    upper, lower = sheet.figure.subplots(2, 1)
    _trajectory(sheet, upper, lower, data, data.runs.history[80])


def displacements(sheet: Sheet, data: Evidence) -> None:
    axes = sheet.figure.subplots()
    found = {}
    for index, peclet in enumerate((5, 55, 58, 80)):
        series = data.settled(data.runs.history[peclet])
        curves.draw_msd(axes, series, slopes=False, label=f"Pe = {peclet}", **pen(index))
        lag, msd = found[peclet] = analysis.msd(series)
        sheet.record(peclet=peclet, lag=lag[: len(lag) // 2 + 1], msd=msd[: len(lag) // 2 + 1])
    longest = found[80].x[-1] / 2
    for lags, power, dashes in (((1, 8), 2, "--"), ((longest / 50, longest / 2), 1, "-")):
        guide = 3 * np.interp(lags[0], *found[80]) * (np.array(lags) / lags[0]) ** power
        axes.plot(lags, guide, dashes, color="0.5", linewidth=0.9, label=f"slope {power}")
    axes.legend()


def correlations(sheet: Sheet, data: Evidence) -> None:
    one, many = sheet.figure.subplots(1, 2, sharey=True)
    longest = 200.0
    curves.draw_vac(one, data.settled(data.runs.history[80]), longest=longest)
    sheet.title(one, "Pe = 80")
    many.axhline(0, **GUIDE)
    reach = 0.0
    for index, peclet in enumerate((80, 75, 60, 58, 55, 5)):
        lag, vac = curve = analysis.vac(data.settled(data.runs.history[peclet]))
        crossing = analysis.zero_crossing(curve)
        reach = max(reach, crossing or 0)
        shown = lag < (crossing or lag[-1] / 2) + lag[1]
        many.plot(lag[shown], vac[shown], label=f"Pe = {peclet}", **pen(index))
        sheet.record(peclet=peclet, lag=lag[: len(lag) // 2 + 1], vac=vac[: len(lag) // 2 + 1])
    many.set(xlabel=one.get_xlabel(), xlim=(0, 1.1 * reach or longest))
    many.legend(loc="lower left", ncols=3)
    sheet.title(many, "up to the first zero")


def steady_force(sheet: Sheet, data: Evidence) -> None:
    _forced(sheet, data, data.runs.pushed)


def switched_force(sheet: Sheet, data: Evidence) -> None:
    for axes, run in zip(
        _forced(sheet, data, data.runs.switched), data.runs.switched.values(), strict=True
    ):
        series = data.series(run)
        assert series.force is not None
        axes.plot(series.time, series.force, color=COLOURS[1], label=r"force $\epsilon(t)$")
        for block in analysis.blocks(series):
            axes.hlines(
                block.mean_speed, block.start, block.end, COLOURS[3], "dashed", zorder=3,
                label="" if block.start else "mean of the block",
            )  # fmt: skip
            sheet.record("blocks", strength=run.settings["physics.force"], **vars(block))
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, borderaxespad=0)


def _forced(sheet: Sheet, data: Evidence, runs: dict[float, Run]) -> list[Axes]:
    """The free particle above the forced ones, over the same time. Returns the latter's axes."""
    panels = list(sheet.figure.subplots(1 + len(runs), 1, sharex=True))
    end = min(run.case.time.end for run in runs.values())
    for axes, (force, run) in zip(panels, ({0: data.runs.history[80]} | runs).items(), strict=True):
        rows = data.result(run).timeseries
        rows = rows[rows["time"] <= end]
        axes.axhline(0, **GUIDE)
        curves.draw_speed(axes, analysis.Series.of_rows(rows), linewidth=0.6)
        axes.label_outer()
        sheet.title(axes, rf"$\epsilon$ = {force:g}")
        sheet.record(strength=force, time=rows["time"], force=rows["force"], speed=rows["speed"])
    return panels[1:]


def _speed(sheet: Sheet, axes: Axes, data: Evidence, run: Run, smooth: bool = False) -> None:
    series = data.series(run)
    curves.draw_speed(axes, series, **{} if smooth else _THIN)
    sheet.record(peclet=run.peclet, time=series.time, speed=series.speed, position=series.position)


def _trajectory(sheet: Sheet, upper: Axes, lower: Axes, data: Evidence, run: Run) -> None:
    _speed(sheet, upper, data, run)
    curves.draw_position(lower, data.series(run), linewidth=0.8)
    upper.set_xlabel("")
    sheet.title(upper, "speed")
    sheet.title(lower, "position")
