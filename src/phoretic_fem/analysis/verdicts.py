"""The regime and the shape of a motion, which for a measured track are judged together.

A track has noise and units of its own. So it is judged without units, and on a speed that has been
fitted through its noise. The two verdicts never contradict each other.
"""

from dataclasses import replace

import numpy as np

from phoretic_fem.analysis import motions, regimes
from phoretic_fem.analysis.behaviour import FEWEST_TO_TELL, has_trend
from phoretic_fem.analysis.motions import Motion
from phoretic_fem.analysis.noise import is_noise, position_noise
from phoretic_fem.analysis.paths import estimate_velocity, is_noisy
from phoretic_fem.analysis.regimes import JudgedWindows, Regime
from phoretic_fem.analysis.series import Series

type Exponent = tuple[float, float] | None

# A track is judged as if its greatest speed were this, which is that of a typical scaled swimmer.
_TYPICAL_SPEED = 0.1
# A fitted speed is constant if it varies by less than so many times the noise that is left in it.
_WITHIN_NOISE = 2.5
# A straight track is steady if its speed is irregular by less than this share.
_MOST_SCATTER = 0.2
_NO_MOTION = "the position changes by no more than its noise"


def regime(series: Series, discard: float | None = None, lyapunov: Exponent = None) -> Regime:
    """Name the regime of a series from its later half, or from less if `discard` leaves less.

    Args:
        series: The motion to judge.
        discard: How much time to leave out at the start.
        lyapunov: The largest Lyapunov exponent and its error, which then decide what is chaotic.
    """
    if not series.is_measured:
        return regimes.regime(series, discard, lyapunov)
    return verdicts(series, discard, lyapunov)[0]


def motion(series: Series, discard: float | None = None, lyapunov: Exponent = None) -> Motion:
    """Name the shape of a path.

    Rest, a circle, a helix or a line is looked for in all that `discard` leaves, and then in the
    later half. Any other shape is judged on the last three quarters.

    Args:
        series: The motion to judge.
        discard: How much time to leave out at the start.
        lyapunov: The largest Lyapunov exponent and its error, which then decide what is chaotic.
    """
    if not series.is_measured:
        return motions.motion(series, discard, lyapunov)
    return verdicts(series, discard, lyapunov)[1]


def verdicts(series: Series, discard: float | None, lyapunov: Exponent) -> tuple[Regime, Motion]:
    """Return both the `regime` and the `motion`."""
    if not series.is_measured or len(series.after(discard)) < FEWEST_TO_TELL:
        return regimes.regime(series, discard, lyapunov), motions.motion(series, discard, lyapunov)
    late = JudgedWindows.of(series, discard).late
    if all(is_noise(component, late.present) for component in late.components):
        return Regime("quiescent", _NO_MOTION), Motion("resting", _NO_MOTION)
    of_speed = _regime_of_speed(series, discard, lyapunov)
    if series.path is not None:
        return _agreed(of_speed, motions.motion(series, discard, lyapunov), late)
    if of_speed.name in ("quiescent", "stirring"):
        return of_speed, Motion("resting", of_speed.reason)
    return of_speed, motions.motion_on_a_line(of_speed, estimate_velocity(late).vectors[:, 2])


def _regime_of_speed(series: Series, discard: float | None, lyapunov: Exponent) -> Regime:
    """Judge the speed along the principal axis: as it is, and failing that, without its noise."""
    found = _judged_without_units(series, discard, lyapunov)
    if found.name in ("steady", "periodic") or not is_noisy(series):
        return found
    axis = series.direction or (0, 0, 1)
    late = JudgedWindows.of(series, discard).late
    vectors, _, gain = estimate_velocity(late)
    speed = vectors @ axis
    noise = gain * position_noise(late)
    if speed.std() <= _WITHIN_NOISE * noise < abs(speed.mean()):
        return Regime("steady", "U is constant within the noise")

    fitted = estimate_velocity(series).vectors @ axis
    lost = (len(series) - len(fitted)) // 2
    smooth = Series(series.time[lost : len(series) - lost], fitted, np.zeros(len(fitted)))
    skipped = max((discard or 0) - lost * series.interval, 0)
    if smooth.duration - skipped < FEWEST_TO_TELL * series.interval:
        return Regime("transient", "the rows are too few for their noise")
    return _judged_without_units(smooth, skipped, lyapunov)


def _judged_without_units(series: Series, discard: float | None, lyapunov: Exponent) -> Regime:
    """Apply a run's rules, with the time counted in rows and the speed in its own greatest."""
    step = series.interval
    plain = replace(
        series,
        time=series.time / step,
        speed=_TYPICAL_SPEED * series.speed / (np.abs(series.speed).max() or 1),
    )
    exponent = None if lyapunov is None else (lyapunov[0] * step, lyapunov[1] * step)
    found = regimes.regime(plain, discard and discard / step, exponent)
    if found.period is None:
        still = f"|U| is below {regimes.STILL:g}"
        share = f"|U| is below {regimes.STILL / _TYPICAL_SPEED:.0%} of its peak"
        return replace(found, reason=found.reason.replace(still, share))
    period = found.period * step
    reason = found.reason.replace(f"every {found.period:.6g}", f"every {period:.6g}")
    return Regime(found.name, reason, period)


def _agreed(of_speed: Regime, shape: Motion, late: Series) -> tuple[Regime, Motion]:
    """Settle any conflict between the regime of one component and the shape of the whole path."""
    is_unruly = of_speed.name in ("chaotic", "quiescent")
    match shape.name:
        case "resting":
            return Regime("quiescent", shape.reason), shape
        case "chaotic":
            return Regime("chaotic", shape.reason), shape
        case "circling" | "helical" if of_speed.name not in ("steady", "periodic"):
            return Regime("periodic", shape.reason, shape.period), shape
        case "straight" if of_speed.name == "chaotic":
            speeds = np.linalg.norm(estimate_velocity(late).vectors, axis=1)
            scatter = speeds.std() / speeds.mean()
            if scatter > _MOST_SCATTER:
                return of_speed, Motion("chaotic", "it keeps to a line, at an irregular speed")
            if has_trend(speeds):
                return Regime("transient", "U is still drifting"), shape
            return Regime("steady", f"U only scatters, by {scatter:.1%}"), shape
        case "undecided" if of_speed.name == "quiescent" and _has_stopped(late):
            return of_speed, Motion("resting", of_speed.reason)
    return Regime("transient", shape.reason) if is_unruly else of_speed, shape


def _has_stopped(late: Series) -> bool:
    """Tell whether a path has stopped across its principal axis too, as it has along it."""
    last = late.after(late.duration / 2)
    return bool(np.ptp(last.components, axis=1).max() <= 10 * np.ptp(last.position))
