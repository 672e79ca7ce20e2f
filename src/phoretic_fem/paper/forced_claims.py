"""What the paper says of a force near the onset, and in chaos."""

import math
from collections.abc import Iterator

import numpy as np

from phoretic_fem import analysis
from phoretic_fem.analysis import Series
from phoretic_fem.paper import measures, theory
from phoretic_fem.paper.catalogue import ByPeclet
from phoretic_fem.paper.claim import Claim, listed, shown
from phoretic_fem.paper.evidence import Evidence
from phoretic_fem.paper.settings import DIPOLE, STRONG_FORCE, WEAK_FORCE


def weak_force(data: Evidence) -> Iterator[Claim]:
    """Judge figure 9: the asymptotic theory of a weak force, and swimming against that force."""
    yield _global_limit(data, data.runs.repelled, sign=1, up_to=2)
    yield _global_limit(data, data.runs.attracted, sign=-1, up_to=10)
    yield from _local_limit(data)
    yield from _against_the_force(data)


def steady_force(data: Evidence) -> Iterator[Claim]:
    """Judge figure 11: a weak steady force biases the chaos, and a strong one quenches it."""
    runs = data.runs
    weakly_pushed = runs.pushed[WEAK_FORCE]
    regime = data.regime(weakly_pushed)
    yield Claim(
        subject=f"Motion at eps = {WEAK_FORCE:g}",
        criterion="its regime",
        paper="chaotic",
        measured=f"{regime}; finer mesh: {data.regime(runs.pushed_fine)}",
        agrees=regime == "chaotic",
    )

    pushed = data.after_transient(weakly_pushed)
    free = data.after_transient(runs.history[80])
    on_finer_mesh = measures.mean_speed(data.after_transient(runs.pushed_fine))
    gain = measures.mean_speed(pushed) - measures.mean_speed(free)
    yield Claim(
        subject=f"Mean speed at eps = {WEAK_FORCE:g}",
        criterion="above the free particle's by 0.2 to 2 eps",
        paper="rises in step with the force",
        measured=(
            f"{_describe_mean(pushed)}; finer mesh: {on_finer_mesh:.2g}; "
            f"free: {_describe_mean(free)}"
        ),
        agrees=0.2 <= gain / WEAK_FORCE <= 2,
    )

    strongly_pushed = runs.pushed[STRONG_FORCE]
    regime = analysis.regime(data.series(strongly_pushed)).name
    yield Claim(
        subject=f"eps = {STRONG_FORCE:g} quenches the chaos",
        criterion="its regime",
        paper="steady",
        measured=f"{regime}, U = {data.speed(strongly_pushed):.4f}",
        agrees=regime == "steady",
    )


def switched_force(data: Evidence) -> Iterator[Claim]:
    """Judge figure 12: how an on-off force shifts the mean speed, and quenches the chaos."""
    runs = data.runs
    for force, run in runs.switched.items():
        shifts = measures.block_shifts(data.series(run)) / force
        measured = f"{shifts.mean():.2f} ± {shifts.std(ddof=1):.2f} eps over {len(shifts)} switches"
        if force in runs.switched_as_paper:
            shifts_as_paper = measures.block_shifts(data.series(runs.switched_as_paper[force]))
            measured += f"; the paper's method: {shifts_as_paper.mean() / force:.2f}"
        yield Claim(
            subject=f"Shift in mean speed between blocks at eps = {force:g}",
            criterion="within 25%",
            paper="0.5 eps",
            measured=measured,
            agrees=abs(shifts.mean() / 0.5 - 1) <= 0.25,
        )

    unrest = measures.unrest_while_forced(data.series(runs.switched[STRONG_FORCE]))
    yield Claim(
        subject=f"eps = {STRONG_FORCE:g} quenches the chaos while it is on",
        criterion=(
            "U's standard deviation is under 5% of its mean in the last fifth of each such block"
        ),
        paper="so",
        measured=f"{unrest:.1%} at most",
        agrees=unrest < 0.05,
    )


def _global_limit(data: Evidence, runs: ByPeclet, sign: int, up_to: int) -> Claim:
    """Compare the speeds up to a Pe with the theory away from the onset, where `sign` is AM."""
    peclets, speeds = data.speeds({peclet: run for peclet, run in runs.items() if peclet <= up_to})
    error = np.abs(speeds / (WEAK_FORCE * theory.mobility(peclets, sign)) - 1).max()
    return Claim(
        subject=f"Global weak-force limit, AM = {sign}",
        criterion=f"within 5% up to Pe = {up_to}",
        paper="U/eps = (8 - AM Pe)/(8 - 2 AM Pe)",
        measured=f"off by {error:.1%} at most",
        agrees=error <= 0.05,
    )


def _local_limit(data: Evidence) -> Iterator[Claim]:
    """Compare the speeds under two forces at the onset with the theory there."""
    runs = (data.runs.iterated[DIPOLE][theory.ONSET], data.runs.faint_force)
    forces = np.array([run.settings["physics.force"] for run in runs])
    speeds = np.array([data.speed(run) for run in runs])
    scaled_speeds = speeds / np.sqrt(forces)
    expected = float(theory.local_speed(0))
    yield Claim(
        subject="Local weak-force limit at Pe = 4",
        criterion="within sqrt(eps), the order of the next term",
        paper=f"U/sqrt(eps) = {expected:.4f}",
        measured=f"{listed(scaled_speeds, 4)} at eps = {listed(forces)}",
        agrees=(np.abs(scaled_speeds - expected) <= np.sqrt(forces)).all(),
    )

    power = math.log(abs(speeds[0] / speeds[1])) / math.log(forces[0] / forces[1])
    yield Claim(
        subject="Power of eps in U at Pe = 4",
        criterion="within 0.1",
        paper="-1/2 as printed",
        measured=f"{power:+.2f}",
        agrees=abs(power + 0.5) <= 0.1,
    )


def _against_the_force(data: Evidence) -> Iterator[Claim]:
    """Judge which starts and which solvers end with the particle swimming against the force."""
    runs = data.runs
    iterated = runs.iterated[-DIPOLE]
    fold = data.event(runs.backward_branch, "fold")
    fold_chi = float(theory.detuning(fold["value"], WEAK_FORCE)) if fold else None
    backward = _backward_peclets(data, iterated)
    yield Claim(
        subject="The iteration from delta = -0.1 swims against the force",
        criterion="at just those chi",
        paper="U < 0 for chi >= 15",
        measured=f"{_describe_backward(backward)}; that branch folds at {shown(fold_chi)}",
        # A run is released at just those Pe at which the paper has U < 0.
        agrees=backward == set(runs.released),
    )

    backward = _backward_peclets(data, runs.iterated[DIPOLE], *runs.iterated_in_chain.values())
    yield Claim(
        subject="The iteration from delta = 0.1, or chained, follows the force",
        criterion="at every chi",
        paper="U > 0",
        measured=_describe_backward(backward),
        agrees=not backward,
    )

    yield _follows_the_force(
        subject="A march from delta = 0.1 or -0.1 follows the force",
        backward=_backward_peclets(data, *runs.marched.values()),
        backward_as_paper=_backward_peclets(data, runs.marched_as_paper),
    )
    yield _follows_the_force(
        subject="A march from a state against the force turns round",
        backward=_backward_peclets(data, runs.released),
        backward_as_paper=_backward_peclets(data, runs.released_as_paper),
    )


def _follows_the_force(subject: str, backward: set[float], backward_as_paper: set[float]) -> Claim:
    """Judge that no march ends with U < 0, given the Pe at which each method's marches do."""
    return Claim(
        subject=subject,
        criterion="at every chi",
        paper="U > 0",
        measured=(
            f"{_describe_backward(backward)}; "
            f"the paper's method: {_describe_backward(backward_as_paper)}"
        ),
        agrees=not backward,
    )


def _backward_peclets(data: Evidence, *groups: ByPeclet) -> set[float]:
    """Return the Pe at which a run of any of these groups ends with U < 0."""
    return {peclet for group in groups for peclet, run in group.items() if data.speed(run) < 0}


def _describe_backward(peclets: set[float]) -> str:
    """Say at which χ the particle swims against the force, given those Pe."""
    if not peclets:
        return "U > 0 throughout"
    chis = [round(float(theory.detuning(peclet, WEAK_FORCE)), 6) for peclet in sorted(peclets)]
    return f"U < 0 at chi = {listed(chis)}"


def _describe_mean(series: Series) -> str:
    scatter = measures.scatter(series, measures.mean_speed)
    return f"{measures.mean_speed(series):.2g} ± {scatter:.1g}"
