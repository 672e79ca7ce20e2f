"""What the paper says of a force near the onset, and in chaos."""

import math
from collections.abc import Iterator

import numpy as np

from phoretic_fem import analysis
from phoretic_fem.analysis import Series
from phoretic_fem.analysis.series import Array
from phoretic_fem.paper import measures, theory
from phoretic_fem.paper.catalogue import STRONG, WEAK, ByPeclet
from phoretic_fem.paper.claim import Claim, listed, shown
from phoretic_fem.paper.evidence import Evidence
from phoretic_fem.paper.run import Run


def weak_force(data: Evidence) -> Iterator[Claim]:
    runs = data.runs
    for sign, points, limit in ((1, runs.repelled, 2), (-1, runs.attracted, 10)):
        peclet, speed = data.speeds({pe: run for pe, run in points.items() if pe <= limit})
        error = np.abs(speed / (WEAK * theory.mobility(peclet, sign)) - 1).max()
        yield Claim(
            f"Global weak-force limit, AM = {sign}", f"within 5% up to Pe = {limit}",
            "U/eps = (8 - AM Pe)/(8 - 2 AM Pe)", f"off by {error:.1%} at most", error <= 0.05,
        )  # fmt: skip

    at_onset = (runs.iterated[0.1, False][theory.ONSET], runs.faint)
    forces = np.array([run.settings["physics.force"] for run in at_onset])
    speeds = np.array([data.speed(run) for run in at_onset])
    scaled, expected = speeds / np.sqrt(forces), float(theory.local_speed(0))
    yield Claim(
        "Local weak-force limit at Pe = 4", "within sqrt(eps), the order of the next term",
        f"U/sqrt(eps) = {expected:.4f}", f"{listed(scaled, 4)} at eps = {listed(forces)}",
        (np.abs(scaled - expected) <= np.sqrt(forces)).all(),
    )  # fmt: skip
    power = math.log(abs(speeds[0] / speeds[1])) / math.log(forces[0] / forces[1])
    yield Claim(
        "Power of eps in U at Pe = 4", "within 0.1", "-1/2 as printed", f"{power:+.2f}",
        abs(power + 0.5) <= 0.1,
    )  # fmt: skip
    yield from _against_the_force(data)


def steady_force(data: Evidence) -> Iterator[Claim]:
    runs = data.runs
    weak = (runs.pushed[WEAK], runs.pushed_fine)
    names = [analysis.regime(data.series(run), runs.discard(run)).name for run in weak]
    yield Claim(
        f"Motion at eps = {WEAK:g}", "its regime", "chaotic", f"{names[0]}; finer mesh: {names[1]}",
        names[0] == "chaotic",
    )  # fmt: skip

    def mean(series: Series) -> float:
        return float(series.speed.mean())

    pushed, fine, free = (data.settled(run) for run in (*weak, runs.history[80]))
    ours, unforced = (f"{mean(s):.2g} ± {measures.scatter(s, mean):.1g}" for s in (pushed, free))
    yield Claim(
        f"Mean speed at eps = {WEAK:g}", "above the free particle's by 0.2 to 2 eps",
        "rises in step with the force", f"{ours}; finer mesh: {mean(fine):.2g}; free: {unforced}",
        0.2 <= (mean(pushed) - mean(free)) / WEAK <= 2,
    )  # fmt: skip
    strong = runs.pushed[STRONG]
    name = analysis.regime(data.series(strong)).name
    yield Claim(
        f"eps = {STRONG:g} quenches the chaos", "its regime", "steady",
        f"{name}, U = {data.speed(strong):.4f}", name == "steady",
    )  # fmt: skip


def switched_force(data: Evidence) -> Iterator[Claim]:
    runs = data.runs
    for force, run in runs.switched.items():
        shifts = _shifts(data, run) / force
        text = f"{shifts.mean():.2f} ± {shifts.std(ddof=1):.2f} eps over {len(shifts)} switches"
        if theirs := runs.switched_as_paper.get(force):
            text += f"; the paper's method: {_shifts(data, theirs).mean() / force:.2f}"
        yield Claim(
            f"Shift in mean speed between blocks at eps = {force:g}", "within 25%", "0.5 eps", text,
            abs(shifts.mean() / 0.5 - 1) <= 0.25,
        )  # fmt: skip
    unrest = _unrest(data, runs.switched[STRONG])
    yield Claim(
        f"eps = {STRONG:g} quenches the chaos while it is on",
        "U's standard deviation is under 5% of its mean in the last fifth of each such block", "so",
        f"{unrest:.1%} at most", unrest < 0.05,
    )  # fmt: skip


def _against_the_force(data: Evidence) -> Iterator[Claim]:
    runs = data.runs

    def backward(*groups: ByPeclet) -> list[float]:
        """The χ at which any of these ends with U < 0."""
        found = {pe for group in groups for pe, run in group.items() if data.speed(run) < 0}
        return [round(float(theory.detuning(pe, WEAK)), 6) for pe in sorted(found)]

    def where(*groups: ByPeclet) -> str:
        return (
            f"U < 0 at chi = {listed(chis)}" if (chis := backward(*groups)) else "U > 0 throughout"
        )

    cold, fold = runs.iterated[-0.1, False], data.event(runs.against, "fold")
    chi = float(theory.detuning(fold["value"], WEAK)) if fold else None
    yield Claim(
        "The iteration from delta = -0.1 swims against the force", "at just those chi",
        "U < 0 for chi >= 15", f"{where(cold)}; that branch folds at {shown(chi)}",
        all((data.speed(run) < 0) == (pe in runs.released) for pe, run in cold.items()),
    )  # fmt: skip
    others = [runs.iterated[key] for key in ((0.1, False), (0.1, True), (-0.1, True))]
    yield Claim(
        "The iteration from delta = 0.1, or chained, follows the force", "at every chi", "U > 0",
        where(*others), not backward(*others),
    )  # fmt: skip
    yield Claim(
        "A march from delta = 0.1 or -0.1 follows the force", "at every chi", "U > 0",
        f"{where(*runs.marched.values())}; the paper's method: {where(runs.marched_as_paper)}",
        not backward(*runs.marched.values()),
    )  # fmt: skip
    yield Claim(
        "A march from a state against the force turns round", "at every chi", "U > 0",
        f"{where(runs.released)}; the paper's method: {where(runs.released_as_paper)}",
        not backward(runs.released),
    )  # fmt: skip


def _shifts(data: Evidence, run: Run) -> Array:
    """On less off, for each two blocks in a row. The first block holds the start's transient."""
    blocks = analysis.blocks(data.series(run))[1:]
    signs = [1 if block.on else -1 for block in blocks[1:]]
    return np.diff([block.mean_speed for block in blocks]) * signs


def _unrest(data: Evidence, run: Run) -> float:
    series, ratios = data.series(run), []
    for block in analysis.blocks(series):
        if block.on:
            start = block.end - (block.end - block.start) / 5
            speed = series.speed[(series.time >= start) & (series.time < block.end)]
            ratios.append(speed.std() / abs(speed.mean()))
    return float(max(ratios))
