"""The figures of steady motion, and of the way to it: 1, 2, 9, 10 and 13."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from phoretic_fem.paper import theory
from phoretic_fem.paper.catalogue import WEAK, ByPeclet
from phoretic_fem.paper.evidence import Evidence
from phoretic_fem.paper.run import Run
from phoretic_fem.paper.sheet import Sheet
from phoretic_fem.plots.branch import draw_branch
from phoretic_fem.plots.curves import draw_speed
from phoretic_fem.plots.field import draw_field
from phoretic_fem.plots.style import COLOURS, GUIDE, axis_label, pen

_PECLET, _SPEED = axis_label("peclet"), axis_label("speed")
_THEORY: dict[str, Any] = {"color": COLOURS[3], "linewidth": 1.1}


def free_speeds(sheet: Sheet, data: Evidence) -> None:
    wide, near = sheet.figure.subplots(1, 2, width_ratios=(5, 3))
    _ladder(sheet, wide, data, data.runs.free, data.runs.free_end)
    wide.legend(loc="upper right")
    sheet.title(wide, "$R$ = 100")

    peclet, speed = data.speeds(data.runs.near_onset)
    line = np.array([3.9, theory.ONSET, 4.55])
    near.plot(line, theory.free_speed(line), label="(Pe − 4)/16", **_THEORY)
    near.plot(peclet, speed, "o", color=COLOURS[0], label="steady state")
    if onset := data.event(data.runs.rest, "branch_point"):
        near.plot(onset["value"], 0, "s", color="k", mfc="w", label="rest turns unstable")
    near.set(xlabel=_PECLET, ylabel=_SPEED)
    near.legend()
    sheet.title(near, "near the onset, $R$ = 1000")
    sheet.record("onset", peclet=peclet, speed=speed, asymptote=theory.free_speed(peclet))


def free_fields(sheet: Sheet, data: Evidence) -> None:
    for axes, peclet in zip(sheet.figure.subplots(1, 2), (20, 30), strict=True):
        _field(sheet, axes, data, data.runs.free[peclet])


def weak_force(sheet: Sheet, data: Evidence) -> None:
    away, near = sheet.figure.subplots(1, 2, width_ratios=(2, 3))
    for index, (sign, runs) in enumerate([(1, data.runs.repelled), (-1, data.runs.attracted)]):
        peclet, speed = data.speeds(runs)
        line = np.linspace(0, 3.3 if sign > 0 else 10.5, 200)
        away.plot(line, theory.mobility(line, sign), **pen(index))
        away.plot(
            peclet, speed / WEAK, label=f"$AM$ = {sign:+d}".replace("-", "−"),
            **pen(index, marked=True) | {"linestyle": ""},
        )  # fmt: skip
        sheet.record(
            "global", am=sign, peclet=peclet, speed=speed,
            asymptote=WEAK * theory.mobility(peclet, sign),
        )  # fmt: skip
    away.set(xlabel=_PECLET, ylabel=r"$U/\epsilon$")
    away.legend()
    sheet.title(away, "with the global approximation")

    _local_curves(sheet, near)
    _local_points(sheet, near, data)
    near.set(
        xlabel=r"$\chi = (\mathrm{Pe} - 4)/\sqrt{\epsilon}$", ylabel=r"$U/\sqrt{\epsilon}$",
        xlim=(-12, 32), ylim=(-1.6, 1.6),
    )  # fmt: skip
    near.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    sheet.title(near, "near the onset, $AM$ = +1")


def forced_speeds(sheet: Sheet, data: Evidence) -> None:
    panels = sheet.figure.subplot_mosaic("AA;BC")
    _ladder(sheet, panels["A"], data, data.runs.forced, data.runs.forced_end)
    sheet.title(panels["A"], rf"$\epsilon$ = {WEAK:g}")
    peclet, speed = data.speeds(data.runs.forced_stirrers)
    panels["A"].plot(peclet, speed, "^", color=COLOURS[2], label="from a free stirrer")
    panels["A"].legend(loc="lower left", bbox_to_anchor=(0.15, 0.08), ncols=2)
    sheet.record("stirrers", peclet=peclet, speed=speed)
    _field(sheet, panels["B"], data, data.runs.forced[9])
    _field(sheet, panels["C"], data, data.runs.forced_stirrers[30])


def convergence(sheet: Sheet, data: Evidence) -> None:
    rows = sheet.figure.subplots(2, 2, sharex=True, sharey=True)
    for row, theirs in zip(rows, (False, True), strict=True):
        method = "the paper's method" if theirs else "the default method"
        studies = [
            (data.runs.radii[theirs], "$R$", r"$\epsilon$ = 0, $\Delta t$ = 1"),
            (data.runs.steps[theirs], r"$\Delta t$", rf"$\epsilon$ = {WEAK:g}, $R$ = 100"),
        ]
        for axes, (runs, symbol, fixed) in zip(row, studies, strict=True):
            for index, (value, run) in enumerate(runs.items()):
                series, case = data.series(run), data.result(run).case
                draw_speed(axes, series, label=f"{symbol} = {value:g}", **pen(index))
                sheet.record(
                    method="paper" if theirs else "default", force=case.physics.force,
                    outer_radius=case.mesh.outer_radius, step=case.time.step, time=series.time,
                    speed=series.speed,
                )  # fmt: skip
            axes.legend(loc="lower right")
            axes.label_outer()
            sheet.title(axes, f"{fixed}, {method}")


def _ladder(sheet: Sheet, axes: Axes, data: Evidence, runs: ByPeclet, branch: Run) -> None:
    axes.axhline(0, **GUIDE)
    kinds = [("newton", "o", "steady state"), ("march", "s", "end of a chained run")]
    for index, (kind, marker, label) in enumerate(kinds):
        peclet, speed = data.speeds({pe: run for pe, run in runs.items() if run.kind == kind})
        axes.plot(peclet, speed, marker, color=COLOURS[index], label=label)
        c2 = [data.result(runs[pe]).summary.surface_modes[2] for pe in peclet]
        sheet.record(peclet=peclet, speed=speed, c2=c2, method=kind)
    draw_branch(axes, data.result(branch).folder, color="0.2", legend=False)
    sheet.record_branch(data.result(branch))


def _field(sheet: Sheet, axes: Axes, data: Evidence, run: Run) -> None:
    draw_field(axes, data.result(run))
    sheet.title(axes, f"Pe = {run.peclet:g}, $U$ = {data.speed(run):.2g}")
    sheet.record_field(data.result(run))


def _local_curves(sheet: Sheet, axes: Axes) -> None:
    axes.axhline(0, **GUIDE)
    branches = [
        (np.geomspace(0.1, 2, 100), True, "local approximation"),
        (np.linspace(-2, theory.FOLD_SPEED, 100), True, None),
        (np.geomspace(theory.FOLD_SPEED, -0.05, 100), False, "its unstable branch"),
    ]
    for u, stable, label in branches:
        chi = theory.local_detuning(u)
        axes.plot(chi, u, "-" if stable else "--", color="k", linewidth=1.8, label=label)
        sheet.record("asymptote", chi=chi, scaled_speed=u, stable=stable)
    root = math.sqrt(WEAK)
    for side, label in ((-1, "global approximation"), (1, None)):
        chi = side * np.geomspace(1, 32, 100)
        u = root * theory.mobility(theory.ONSET + root * chi, 1)
        axes.plot(chi, u, "-" if side < 0 else "--", color="0.45", linewidth=0.7, label=label)


def _local_points(sheet: Sheet, axes: Axes, data: Evidence) -> None:
    runs, root = data.runs, math.sqrt(WEAK)
    branch = data.result(runs.against).branch
    axes.plot(
        theory.detuning(branch["peclet"], WEAK), branch["speed"] / root, ":",
        color=COLOURS[2], label="branch against the force",
    )  # fmt: skip
    sheet.record_branch(data.result(runs.against))
    # Most of them coincide, so they nest by size.
    scenarios = [
        ("iterated, δ = 0.1", runs.iterated[0.1, False], "o", 13, 0, False),
        ("iterated, δ = 0.1, chained", runs.iterated[0.1, True], "s", 13, 6, False),
        ("iterated, δ = −0.1", runs.iterated[-0.1, False], "o", 9.5, 1, False),
        ("iterated, δ = −0.1, chained", runs.iterated[-0.1, True], "D", 12, 5, False),
        ("marched, δ = 0.1", runs.marched[0.1], "^", 5, 0, True),
        ("marched, δ = −0.1", runs.marched[-0.1], "v", 5, 1, True),
        (
            "iterated, δ = −0.1, then\nmarched as in the paper",
            runs.released_as_paper,
            "x",
            12,
            3,
            True,
        ),
    ]
    for label, points, marker, size, colour, filled in scenarios:
        peclet, speed = data.speeds(points)
        chi = theory.detuning(peclet, WEAK)
        axes.plot(
            chi, speed / root, marker, color=COLOURS[colour], markersize=size, label=label,
            fillstyle="full" if filled else "none", markeredgewidth=0.8,
        )  # fmt: skip
        name = label.replace("\n", " ").replace("δ", "delta").replace("−", "-")
        sheet.record("local", scenario=name, peclet=peclet, chi=chi, scaled_speed=speed / root)
