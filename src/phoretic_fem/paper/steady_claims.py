"""What the paper says of swimming, stirring and its own convergence."""

import math
from collections.abc import Iterator

import numpy as np

from phoretic_fem import analysis
from phoretic_fem.paper import measures, theory
from phoretic_fem.paper.catalogue import ByPeclet
from phoretic_fem.paper.claim import Claim, listed, shown
from phoretic_fem.paper.evidence import Evidence
from phoretic_fem.paper.run import Run
from phoretic_fem.results.summary import SteadySummary

# A velocity "on the axis" is evaluated at this distance from it.
_NEAR_AXIS = 1e-3


def free_speeds(data: Evidence) -> Iterator[Claim]:
    """Judge figure 1: where a free particle starts to swim, is fastest, and starts to stir."""
    runs = data.runs
    branch_point = data.event(runs.rest_branch, "branch_point")
    onset = branch_point["value"] if branch_point else math.nan
    yield Claim(
        subject="Onset of swimming",
        criterion="rest turns unstable within 1% of it, at R = 1000",
        paper="Pe = 4",
        measured=f"Pe = {shown(onset, 5)}",
        agrees=abs(onset / theory.ONSET - 1) <= 0.01,
    )

    slope = measures.initial_slope(data.speeds(runs.near_onset), theory.ONSET)
    yield Claim(
        subject="Slope of U at the onset",
        criterion="a of the fit U = a (Pe - 4) + b (Pe - 4)^2 within 5%",
        paper="1/16 = 0.0625",
        measured=shown(slope),
        agrees=abs(slope / theory.SLOPE - 1) <= 0.05,
    )

    yield _fastest_swimmer(data, runs.free, expected=9)
    yield _end_of_swimming(data, runs.free, runs.free_branch, expected=27)

    before = abs(data.speed(runs.free[26]))
    after = abs(data.speed(runs.free[27]))
    orders = math.log10(before / after)
    yield Claim(
        subject="Drop in speed from Pe = 26 to 27",
        criterion="2 to 3.5 orders of magnitude at the end of the run",
        paper="almost 3 orders",
        measured=f"{orders:.1f} orders, to {after:.1e}",
        agrees=2 <= orders <= 3.5,
    )

    peclets = [peclet for peclet in runs.free if peclet >= 30]
    exceptions = []
    for peclet in peclets:
        regime = analysis.regime(data.series(runs.free[peclet])).name
        if regime != "stirring":
            exceptions.append(f"{regime} at {peclet:g}")
    yield Claim(
        subject="Stirring lasts up to Pe = 50",
        criterion="the regime of each run from 30 to 50",
        paper="stirring",
        measured=", ".join(exceptions) if exceptions else f"stirring at Pe = {listed(peclets)}",
        agrees=not exceptions,
    )


def free_fields(data: Evidence) -> Iterator[Claim]:
    """Judge figure 2: the solute about a swimmer and a stirrer, and the stirrer's flow."""
    swimmer = data.result(data.runs.free[20])
    stirrer = data.result(data.runs.free[30])
    swimmer_modes = swimmer.summary.surface_modes
    stirrer_modes = stirrer.summary.surface_modes
    swimmer_ratio = abs(swimmer_modes[1] / swimmer_modes[2])
    stirrer_ratio = abs(stirrer_modes[1] / stirrer_modes[2])
    c2 = stirrer_modes[2]
    yield Claim(
        subject=(
            "The solute is lopsided at Pe = 20, and nearly symmetric at 30 with maxima at the poles"
        ),
        criterion="|c1/c2| over 0.5 and under 0.05, with c2 > 0",
        paper="so",
        measured=f"|c1/c2| = {listed([swimmer_ratio, stirrer_ratio], 2)}; c2 = {c2:.3f}",
        agrees=swimmer_ratio > 0.5 and stirrer_ratio < 0.05 and c2 > 0,
    )

    axial = float(stirrer.evaluate("velocity_z", 1.5, _NEAR_AXIS))
    equatorial = float(stirrer.evaluate("velocity_rho", 0.0, 1.5))
    yield Claim(
        subject="Sense of the stirring flow at Pe = 30",
        criterion="signs of the radial velocity at r = 1.5",
        paper="in along the axis, out at the equator",
        measured=f"axis {axial:+.2g}, equator {equatorial:+.2g}",
        agrees=axial < 0 < equatorial,
    )


def forced_speeds(data: Evidence) -> Iterator[Claim]:
    """Judge figure 10: where a forced particle is fastest and starts to stir, and its flow."""
    runs = data.runs
    yield _fastest_swimmer(data, runs.forced, expected=10)

    coexisting = data.result(runs.forced_stirrers[28]).summary
    assert isinstance(coexisting, SteadySummary)
    stability = "stable too" if coexisting.stable else "unstable"
    remark = (
        f"; at 28 the paper's method has U = {data.speed(runs.forced_as_paper):.3f}, "
        f"and a stirrer with U = {coexisting.speed:.3f} is {stability}"
    )
    yield _end_of_swimming(data, runs.forced, runs.forced_branch, expected=28, remark=remark)

    stirrer = data.result(runs.forced_stirrers[30])
    ahead = np.geomspace(1.05, 20, 100)
    upstream_flow = stirrer.evaluate("velocity_z", ahead, _NEAR_AXIS).max()
    yield Claim(
        subject="Recirculation in front of the stirrer at Pe = 30",
        criterion="fluid on the axis ahead moves against the stream",
        paper="present",
        measured=f"v_z up to {upstream_flow:+.2g} with U = {stirrer.summary.speed:.2g}",
        agrees=upstream_flow > 0 and stirrer.summary.speed > 0,
    )


def convergence(data: Evidence) -> Iterator[Claim]:
    """Judge figure 13: whether U depends on the outer radius and on the time step."""
    last_row = slice(-1, None)
    after_start = slice(1, None)
    studies = [
        ("Final U at R = 100 and 1000", data.runs.by_radius, last_row, True),
        ("Transient U at R = 100 and 1000", data.runs.by_radius, after_start, False),
        ("U(t) at steps of 1, 0.5 and 0.1", data.runs.by_step, after_start, True),
    ]
    for subject, runs, rows, expects_same in studies:
        gap = _largest_gap(data, runs["default"], rows)
        gap_as_paper = _largest_gap(data, runs["paper"], rows)
        bound = "within" if expects_same else "apart by more than"
        yield Claim(
            subject=subject,
            criterion=f"{bound} 1% of the final U",
            paper="the same" if expects_same else "different",
            measured=f"{gap:.2g}% apart; the paper's method: {gap_as_paper:.2g}%",
            agrees=(gap <= 1) == expects_same,
        )


def _largest_gap(data: Evidence, runs: dict[float, Run], rows: slice) -> float:
    """Return how far the runs' speeds differ in these rows, in percent of the last final U."""
    speeds = np.array([data.series(run).speed for run in runs.values()])
    return float(100 * np.ptp(speeds[:, rows], axis=0).max() / abs(speeds[-1, -1]))


def _fastest_swimmer(data: Evidence, runs: ByPeclet, expected: int) -> Claim:
    """Judge whether the speed peaks at the Pe that the paper gives."""
    speeds = data.speeds(runs)
    peclet = measures.peak(speeds)
    return Claim(
        subject="The fastest swimmer",
        criterion="top of a parabola within 1 in Pe",
        paper=f"Pe = {expected}",
        measured=f"Pe = {shown(peclet, 2)}, U = {speeds.y.max():.4f}",
        agrees=abs(peclet - expected) <= 1,
    )


def _end_of_swimming(
    data: Evidence, runs: ByPeclet, branch: Run, expected: int, remark: str = ""
) -> Claim:
    """Judge whether the speed collapses at the Pe that the paper gives, and say what ends it."""
    peclet = measures.collapse(data.speeds(runs))
    measured = f"Pe = {shown(peclet)}"
    for kind, name in (("fold", "fold"), ("hopf", "Hopf point")):
        event = data.event(branch, kind)
        if event:
            measured += f"; {name} at {event['value']:.2f}"
    return Claim(
        subject="Swimming gives way to stirring",
        criterion="the first Pe of the chain at which U falls fivefold",
        paper=f"Pe = {expected}",
        measured=measured + remark,
        agrees=peclet == expected,
    )
