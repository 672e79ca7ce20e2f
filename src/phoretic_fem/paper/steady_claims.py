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


def free_speeds(data: Evidence) -> Iterator[Claim]:
    runs = data.runs
    event = data.event(runs.rest, "branch_point")
    onset = event["value"] if event else math.nan
    yield Claim(
        "Onset of swimming", "rest turns unstable within 1% of it, at R = 1000", "Pe = 4",
        f"Pe = {shown(onset, 5)}", abs(onset / theory.ONSET - 1) <= 0.01,
    )  # fmt: skip
    slope = measures.initial_slope(data.speeds(runs.near_onset), theory.ONSET)
    yield Claim(
        "Slope of U at the onset", "a of the fit U = a (Pe - 4) + b (Pe - 4)^2 within 5%",
        "1/16 = 0.0625", shown(slope), abs(slope / theory.SLOPE - 1) <= 0.05,
    )  # fmt: skip
    yield _fastest(data, runs.free, 9)
    yield _end_of_swimming(data, runs.free, runs.free_end, 27)

    before, after = (abs(data.speed(runs.free[pe])) for pe in (26, 27))
    orders = math.log10(before / after)
    yield Claim(
        "Drop in speed from Pe = 26 to 27", "2 to 3.5 orders of magnitude at the end of the run",
        "almost 3 orders", f"{orders:.1f} orders, to {after:.1e}", 2 <= orders <= 3.5,
    )  # fmt: skip
    names = {
        pe: analysis.regime(data.series(run)).name for pe, run in runs.free.items() if pe >= 30
    }
    others = [f"{name} at {pe:g}" for pe, name in names.items() if name != "stirring"]
    yield Claim(
        "Stirring lasts up to Pe = 50", "the regime of each run from 30 to 50", "stirring",
        ", ".join(others) or f"stirring at Pe = {listed(names)}", not others,
    )  # fmt: skip


def free_fields(data: Evidence) -> Iterator[Claim]:
    swimmer, stirrer = (data.result(data.runs.free[pe]) for pe in (20, 30))
    modes = [result.summary.surface_modes for result in (swimmer, stirrer)]
    ratios = [abs(c[1] / c[2]) for c in modes]
    yield Claim(
        "The solute is lopsided at Pe = 20, and nearly symmetric at 30 with maxima at the poles",
        "|c1/c2| over 0.5 and under 0.05, with c2 > 0", "so",
        f"|c1/c2| = {listed(ratios, 2)}; c2 = {modes[1][2]:.3f}",
        ratios[0] > 0.5 and ratios[1] < 0.05 and modes[1][2] > 0,
    )  # fmt: skip
    axial = float(stirrer.evaluate("velocity_z", 1.5, 1e-3))
    equatorial = float(stirrer.evaluate("velocity_rho", 0.0, 1.5))
    yield Claim(
        "Sense of the stirring flow at Pe = 30", "signs of the radial velocity at r = 1.5",
        "in along the axis, out at the equator",
        f"axis {axial:+.2g}, equator {equatorial:+.2g}", axial < 0 < equatorial,
    )  # fmt: skip


def forced_speeds(data: Evidence) -> Iterator[Claim]:
    runs = data.runs
    yield _fastest(data, runs.forced, 10)
    stirrer = data.result(runs.forced_stirrers[28]).summary
    assert isinstance(stirrer, SteadySummary)
    remark = (
        f"; at 28 the paper's method has U = {data.speed(runs.forced_as_paper):.3f}, and a stirrer "
        f"with U = {stirrer.speed:.3f} is {'stable too' if stirrer.stable else 'unstable'}"
    )
    yield _end_of_swimming(data, runs.forced, runs.forced_end, 28, remark)
    result = data.result(runs.forced_stirrers[30])
    ahead = result.evaluate("velocity_z", np.geomspace(1.05, 20, 100), 1e-3).max()
    yield Claim(
        "Recirculation in front of the stirrer at Pe = 30",
        "fluid on the axis ahead moves against the stream", "present",
        f"v_z up to {ahead:+.2g} with U = {result.summary.speed:.2g}",
        ahead > 0 and result.summary.speed > 0,
    )  # fmt: skip


def convergence(data: Evidence) -> Iterator[Claim]:
    def gaps(runs: dict[float, Run], rows: slice) -> float:
        """The largest difference between the curves, in percent of the final speed."""
        speeds = np.array([data.series(run).speed for run in runs.values()])
        return float(100 * np.ptp(speeds[:, rows], axis=0).max() / abs(speeds[-1, -1]))

    final, growth = slice(-1, None), slice(1, None)
    studies = [
        ("Final U at R = 100 and 1000", "the same", data.runs.radii, final, True),
        ("Transient U at R = 100 and 1000", "different", data.runs.radii, growth, False),
        ("U(t) at steps of 1, 0.5 and 0.1", "the same", data.runs.steps, growth, True),
    ]
    for subject, paper, runs, rows, same in studies:
        ours, theirs = (gaps(runs[method], rows) for method in (False, True))
        yield Claim(
            subject, f"{'within' if same else 'apart by more than'} 1% of the final U", paper,
            f"{ours:.2g}% apart; the paper's method: {theirs:.2g}%", (ours <= 1) == same,
        )  # fmt: skip


def _fastest(data: Evidence, runs: ByPeclet, expected: int) -> Claim:
    speeds = data.speeds(runs)
    top = measures.peak(speeds)
    return Claim(
        "The fastest swimmer", "top of a parabola within 1 in Pe", f"Pe = {expected}",
        f"Pe = {shown(top, 2)}, U = {speeds.y.max():.4f}", abs(top - expected) <= 1,
    )  # fmt: skip


def _end_of_swimming(
    data: Evidence, runs: ByPeclet, branch: Run, expected: int, remark: str = ""
) -> Claim:
    first = measures.collapse(data.speeds(runs))
    events = {"fold": data.event(branch, "fold"), "Hopf point": data.event(branch, "hopf")}
    ends = "".join(f"; {name} at {event['value']:.2f}" for name, event in events.items() if event)
    return Claim(
        "Swimming gives way to stirring", "the first Pe of the chain at which U falls fivefold",
        f"Pe = {expected}", f"Pe = {shown(first)}{ends}{remark}", first == expected,
    )  # fmt: skip
