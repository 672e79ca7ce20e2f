"""The figures of steady motion, and of the way to it: 1, 2, 9, 10 and 13."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from phoretic_fem.paper import theory
from phoretic_fem.paper.catalogue import ByPeclet
from phoretic_fem.paper.evidence import Evidence
from phoretic_fem.paper.run import Run
from phoretic_fem.paper.settings import DIPOLE, WEAK_FORCE
from phoretic_fem.paper.sheet import Sheet
from phoretic_fem.plots.branch import draw_branch
from phoretic_fem.plots.curves import draw_speed
from phoretic_fem.plots.field import draw_field
from phoretic_fem.plots.style import COLOURS, GUIDE, axis_label, pen

# Near the onset, speeds and distances in Pe are of the order √ε.
_ONSET_SCALE = math.sqrt(WEAK_FORCE)


def free_speeds(sheet: Sheet, data: Evidence) -> None:
    """Draw figure 1: a free particle's speed against Pe, and the onset enlarged."""
    overview, onset = sheet.figure.subplots(1, 2, width_ratios=(5, 3))
    _draw_speeds(sheet, overview, data, data.runs.free, data.runs.free_branch)
    overview.legend(loc="upper right")
    sheet.title(overview, "$R$ = 100")

    peclet, speed = data.speeds(data.runs.near_onset)
    line = np.array([3.9, theory.ONSET, 4.55])
    onset.plot(line, theory.free_speed(line), label="(Pe − 4)/16", color=COLOURS[3], linewidth=1.1)
    onset.plot(peclet, speed, "o", color=COLOURS[0], label="steady state")
    branch_point = data.event(data.runs.rest_branch, "branch_point")
    if branch_point:
        onset.plot(branch_point["value"], 0, "s", color="k", mfc="w", label="rest turns unstable")
    onset.set(xlabel=axis_label("peclet"), ylabel=axis_label("speed"))
    onset.legend()
    sheet.title(onset, "near the onset, $R$ = 1000")
    sheet.record("onset", peclet=peclet, speed=speed, asymptote=theory.free_speed(peclet))


def free_fields(sheet: Sheet, data: Evidence) -> None:
    """Draw figure 2: the solute and the streamlines of a swimmer and a stirrer."""
    swimmer, stirrer = sheet.figure.subplots(1, 2)
    _draw_final_field(sheet, swimmer, data, data.runs.free[20])
    _draw_final_field(sheet, stirrer, data, data.runs.free[30])


def weak_force(sheet: Sheet, data: Evidence) -> None:
    """Draw figure 9: the speed under a weak force, away from the onset and near it."""
    away, near = sheet.figure.subplots(1, 2, width_ratios=(2, 3))
    _draw_mobilities(sheet, away, data)
    away.set(xlabel=axis_label("peclet"), ylabel=r"$U/\epsilon$")
    away.legend()
    sheet.title(away, "with the global approximation")

    _draw_theory_near_onset(sheet, near)
    _draw_runs_near_onset(sheet, near, data)
    near.set(
        xlabel=r"$\chi = (\mathrm{Pe} - 4)/\sqrt{\epsilon}$",
        ylabel=r"$U/\sqrt{\epsilon}$",
        xlim=(-12, 32),
        ylim=(-1.6, 1.6),
    )
    near.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    sheet.title(near, "near the onset, $AM$ = +1")


def forced_speeds(sheet: Sheet, data: Evidence) -> None:
    """Draw figure 10: a forced particle's speed against Pe, above a swimmer and a stirrer."""
    speeds, swimmer, stirrer = sheet.figure.subplot_mosaic("AA;BC").values()
    _draw_speeds(sheet, speeds, data, data.runs.forced, data.runs.forced_branch)
    sheet.title(speeds, rf"$\epsilon$ = {WEAK_FORCE:g}")
    peclet, speed = data.speeds(data.runs.forced_stirrers)
    speeds.plot(peclet, speed, "^", color=COLOURS[2], label="from a free stirrer")
    speeds.legend(loc="lower left", bbox_to_anchor=(0.15, 0.08), ncols=2)
    sheet.record("stirrers", peclet=peclet, speed=speed)

    _draw_final_field(sheet, swimmer, data, data.runs.forced[9])
    _draw_final_field(sheet, stirrer, data, data.runs.forced_stirrers[30])


def convergence(sheet: Sheet, data: Evidence) -> None:
    """Draw figure 13: U(t) at several outer radii and time steps, in a row for each method."""
    rows = sheet.figure.subplots(2, 2, sharex=True, sharey=True)
    methods = {"default": "the default method", "paper": "the paper's method"}
    for (left, right), (method, name) in zip(rows, methods.items(), strict=True):
        _draw_study(sheet, left, data, data.runs.by_radius[method], method, symbol="$R$")
        sheet.title(left, rf"$\epsilon$ = 0, $\Delta t$ = 1, {name}")
        _draw_study(sheet, right, data, data.runs.by_step[method], method, symbol=r"$\Delta t$")
        sheet.title(right, rf"$\epsilon$ = {WEAK_FORCE:g}, $R$ = 100, {name}")


def _draw_study(
    sheet: Sheet, axes: Axes, data: Evidence, runs: dict[float, Run], method: str, symbol: str
) -> None:
    """Draw U(t) of runs that differ in one setting, which the legend calls `symbol`."""
    for index, (value, run) in enumerate(runs.items()):
        series = data.series(run)
        case = data.result(run).case
        draw_speed(axes, series, label=f"{symbol} = {value:g}", **pen(index))
        sheet.record(
            method=method,
            force=case.physics.force,
            outer_radius=case.mesh.outer_radius,
            step=case.time.step,
            time=series.time,
            speed=series.speed,
        )
    axes.legend(loc="lower right")
    axes.label_outer()


def _draw_speeds(sheet: Sheet, axes: Axes, data: Evidence, runs: ByPeclet, branch: Run) -> None:
    """Draw the final speeds of some runs against Pe, with the branch on which swimming ends."""
    axes.axhline(0, **GUIDE)
    kinds = [("newton", "o", "steady state"), ("march", "s", "end of a chained run")]
    for index, (kind, marker, label) in enumerate(kinds):
        of_kind = {peclet: run for peclet, run in runs.items() if run.kind == kind}
        peclets, speeds = data.speeds(of_kind)
        axes.plot(peclets, speeds, marker, color=COLOURS[index], label=label)
        c2 = [data.result(runs[peclet]).summary.surface_modes[2] for peclet in peclets]
        sheet.record(peclet=peclets, speed=speeds, c2=c2, method=kind)
    draw_branch(axes, data.result(branch).folder, color="0.2", legend=False)
    sheet.record_branch(data.result(branch))


def _draw_final_field(sheet: Sheet, axes: Axes, data: Evidence, run: Run) -> None:
    draw_field(axes, data.result(run))
    sheet.title(axes, f"Pe = {run.peclet:g}, $U$ = {data.speed(run):.2g}")
    sheet.record_field(data.result(run))


def _draw_mobilities(sheet: Sheet, axes: Axes, data: Evidence) -> None:
    """Draw U/ε against Pe for both signs of AM, with the theory away from the onset."""
    # For AM = 1 the theory diverges at the onset, so its line ends before that.
    cases = [(1, data.runs.repelled, 3.3), (-1, data.runs.attracted, 10.5)]
    for index, (sign, runs, last_peclet) in enumerate(cases):
        line = np.linspace(0, last_peclet, 200)
        axes.plot(line, theory.mobility(line, sign), **pen(index))

        peclet, speed = data.speeds(runs)
        label = f"$AM$ = {sign:+d}".replace("-", "−")
        markers_only: dict[str, Any] = pen(index, marked=True) | {"linestyle": ""}
        axes.plot(peclet, speed / WEAK_FORCE, label=label, **markers_only)
        asymptote = WEAK_FORCE * theory.mobility(peclet, sign)
        sheet.record("global", am=sign, peclet=peclet, speed=speed, asymptote=asymptote)


def _draw_theory_near_onset(sheet: Sheet, axes: Axes) -> None:
    """Draw U/√ε against χ by the local approximation, and by the global one on both sides."""
    axes.axhline(0, **GUIDE)
    branches = [
        (np.geomspace(0.1, 2, 100), True, "local approximation"),
        (np.linspace(-2, theory.FOLD_SPEED, 100), True, None),
        (np.geomspace(theory.FOLD_SPEED, -0.05, 100), False, "its unstable branch"),
    ]
    for scaled_speed, stable, label in branches:
        chi = theory.local_detuning(scaled_speed)
        axes.plot(chi, scaled_speed, "-" if stable else "--", color="k", linewidth=1.8, label=label)
        sheet.record("asymptote", chi=chi, scaled_speed=scaled_speed, stable=stable)

    for side, dashes, label in ((-1, "-", "global approximation"), (1, "--", None)):
        chi = side * np.geomspace(1, 32, 100)
        scaled_speed = _ONSET_SCALE * theory.mobility(theory.ONSET + _ONSET_SCALE * chi, 1)
        axes.plot(chi, scaled_speed, dashes, color="0.45", linewidth=0.7, label=label)


def _draw_runs_near_onset(sheet: Sheet, axes: Axes, data: Evidence) -> None:
    """Draw U/√ε against χ along the branch against the force, and for each start and solver."""
    runs = data.runs
    backward = data.result(runs.backward_branch)
    axes.plot(
        theory.detuning(backward.branch["peclet"], WEAK_FORCE),
        backward.branch["speed"] / _ONSET_SCALE,
        ":",
        color=COLOURS[2],
        label="branch against the force",
    )
    sheet.record_branch(backward)

    # Most of the points coincide, so their markers nest by size.
    chained = runs.iterated_in_chain
    released = "iterated, δ = −0.1, then\nmarched as in the paper"
    scenarios = [
        ("iterated, δ = 0.1", runs.iterated[DIPOLE], _marker("o", size=13, colour=0)),
        ("iterated, δ = 0.1, chained", chained[DIPOLE], _marker("s", size=13, colour=6)),
        ("iterated, δ = −0.1", runs.iterated[-DIPOLE], _marker("o", size=9.5, colour=1)),
        ("iterated, δ = −0.1, chained", chained[-DIPOLE], _marker("D", size=12, colour=5)),
        ("marched, δ = 0.1", runs.marched[DIPOLE], _marker("^", size=5, colour=0, filled=True)),
        ("marched, δ = −0.1", runs.marched[-DIPOLE], _marker("v", size=5, colour=1, filled=True)),
        (released, runs.released_as_paper, _marker("x", size=12, colour=3, filled=True)),
    ]
    for label, points, marker in scenarios:
        peclet, speed = data.speeds(points)
        chi = theory.detuning(peclet, WEAK_FORCE)
        scaled_speed = speed / _ONSET_SCALE
        axes.plot(chi, scaled_speed, label=label, **marker)
        ascii_label = label.replace("\n", " ").replace("δ", "delta").replace("−", "-")
        sheet.record(
            "local", scenario=ascii_label, peclet=peclet, chi=chi, scaled_speed=scaled_speed
        )


def _marker(shape: str, size: float, colour: int, filled: bool = False) -> dict[str, Any]:
    """Return the options of `Axes.plot` for markers with no line. `colour` indexes `COLOURS`."""
    return {
        "marker": shape,
        "linestyle": "",
        "color": COLOURS[colour],
        "markersize": size,
        "fillstyle": "full" if filled else "none",
        "markeredgewidth": 0.8,
    }
