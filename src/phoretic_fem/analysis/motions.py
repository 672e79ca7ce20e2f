"""What shape a path has, by the criteria that docs/analysis.md states."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from phoretic_fem.analysis.behaviour import FEWEST_TO_TELL, goes_on_swinging
from phoretic_fem.analysis.lyapunov import LargestExponent
from phoretic_fem.analysis.noise import is_noise
from phoretic_fem.analysis.paths import estimate_velocity, rms_length
from phoretic_fem.analysis.peaks import count_swings
from phoretic_fem.analysis.periodicity import LOOSE_TOLERANCE, is_predictable
from phoretic_fem.analysis.regimes import STILL, JudgedWindows, Regime, regime
from phoretic_fem.analysis.series import Array, Series
from phoretic_fem.analysis.statistics import mean_square_change

type MotionName = Literal[
    "resting", "straight", "circling", "helical", "regular", "chaotic", "undecided"
]

# A velocity, or its swings, show no shape if more than this share of them is uncertain.
_MOST_UNCERTAINTY = 0.3
# The direction of a straight path varies by less than this, as a root mean square.
_STRAIGHT = math.radians(5)
# A turn needs at least this share of the velocity to go round the axis.
_LEAST_SWIRL = 0.01
# The radius and the rate of a steady turn may waver by this share.
_MOST_WAVERING = 0.15
# A helix advances by more than this share of its radius in each turn.
_LEAST_PITCH = 0.1
# A regular velocity repeats within this share of its swings.
_REPEAT_TOLERANCE = 0.2
# A principal component of the swings is ignored below this share of the largest.
_LEAST_COMPONENT = 0.2
# A velocity that does not repeat must swing this often to be judged.
_FEWEST_SWINGS = 8


@dataclass(frozen=True)
class Motion:
    """The shape of a path, and why it is taken to be that. A steady turn has a `period`."""

    name: MotionName
    reason: str
    period: float | None = None


def motion(
    series: Series, discard: float | None = None, lyapunov: tuple[float, float] | None = None
) -> Motion:
    """Name the shape of a path by itself. The arguments are those of `verdicts.motion`."""
    rows = len(series.after(discard))
    if rows < FEWEST_TO_TELL:
        return Motion("undecided", f"{rows} rows are too few to tell")
    kept, most, late = JudgedWindows.of(series, discard)

    # Only the solver's units say what is slow, and a measured track may have any.
    if not series.is_measured:
        speeds = np.linalg.norm(estimate_velocity(series).vectors, axis=1)
        if speeds[-len(late) // 2 :].max() < STILL:
            return _slow_motion(regime(Series.of(series.time, speeds), discard))
    if series.path is None:
        return motion_on_a_line(regime(series, discard, lyapunov), late.speed)

    found = _simple_shape(kept)
    if found is not None:
        return found
    found = _simple_shape(late)
    if found is not None:
        return replace(found, reason=f"{found.reason}, from t = {late.time[0]:g} on")

    found = _intricate_shape(most)
    if lyapunov is None:
        return found
    exponent = LargestExponent(*lyapunov)
    if not exponent.is_positive(series.duration):
        if found.name == "chaotic":
            return Motion("undecided", f"{found.reason}, but {exponent} is not positive")
        return found
    if found.name != "regular" and any(map(goes_on_swinging, estimate_velocity(most).vectors.T)):
        return Motion("chaotic", f"{exponent} is positive, and the motion does not settle")
    return found


def _slow_motion(of_speed: Regime) -> Motion:
    """Name the motion of a particle that has all but stopped, given the regime of |U|."""
    if of_speed.name == "quiescent":
        return Motion("resting", f"|U| is below {STILL:g} and not growing")
    return Motion("undecided", of_speed.reason)


def motion_on_a_line(of_speed: Regime, speed: Array) -> Motion:
    """Name the motion of a particle that keeps to the z axis, given the regime of U."""
    if of_speed.name == "chaotic":
        return Motion("chaotic", "it keeps to a line, at an irregular speed")
    if speed.min() > 0 or speed.max() < 0:
        return Motion("straight", "it keeps to a line, and to one direction")
    if of_speed.name == "periodic":
        return Motion("regular", "it goes to and fro on a line")
    return Motion("undecided", of_speed.reason)


def _simple_shape(series: Series) -> Motion | None:
    """Recognise rest, a circle, a helix or a line, or else return None."""
    if len(series) < FEWEST_TO_TELL:
        return None
    if all(is_noise(component, series.present) for component in series.components):
        return Motion("resting", "the position changes by no more than its noise")
    velocity, uncertainty, _ = estimate_velocity(series)
    if uncertainty > _MOST_UNCERTAINTY:
        return None
    turn = _steady_turn(velocity, series)
    if turn is not None:
        return turn

    mean = velocity.mean(axis=0)
    angles = np.arctan2(np.linalg.norm(np.cross(velocity, mean), axis=1), velocity @ mean)
    spread = math.sqrt(np.mean(angles**2))
    if mean.any() and spread < _STRAIGHT:
        return Motion("straight", f"its direction varies by {math.degrees(spread):.1f}°")
    return None


def _steady_turn(velocity: Array, series: Series) -> Motion | None:
    """Recognise a helix or a circle, whose velocity goes round a fixed axis at a steady rate."""
    # The velocity varies least along the axis. Its part across the axis is a complex number.
    axis, first_across, second_across = np.linalg.eigh(np.cov(velocity.T)).eigenvectors.T
    along = velocity @ axis
    around = velocity @ (first_across + 1j * second_across)
    swirl = np.abs(around).mean()
    phase = np.unwrap(np.angle(around))
    rate = np.polyfit(np.arange(len(phase)), phase, 1)[0]  # in radians for each row
    if swirl <= _LEAST_SWIRL * rms_length(velocity) or abs(rate) * len(series) < 2 * math.pi:
        return None

    quarter_turn = min(math.ceil(math.pi / 2 / abs(rate)), len(phase) // 2)
    rates = (phase[quarter_turn:] - phase[:-quarter_turn]) / quarter_turn
    wavering = max(np.abs(around).std() / swirl, along.std() / swirl, rates.std() / abs(rate))
    if wavering > _MOST_WAVERING:
        return None

    period = 2 * math.pi * series.interval / abs(rate)
    radius = swirl * period / (2 * math.pi)
    pitch = abs(along.mean()) * period
    reason = f"it turns steadily, once in {period:.4g}, at the radius {radius:.4g}"
    if pitch > _LEAST_PITCH * radius and abs(along.mean()) > along.std() / 2:
        orientation = np.linalg.det([first_across, second_across, axis])
        hand = "right" if rate * along.mean() * orientation > 0 else "left"
        reason += f", on a {hand}-handed helix of the pitch {pitch:.4g}"
        return Motion("helical", reason, period)
    return Motion("circling", reason, period)


def _intricate_shape(series: Series) -> Motion:
    """Tell a regular path from a chaotic one by the swings of its velocity about the mean."""
    velocity, uncertainty, _ = estimate_velocity(series)
    swings = velocity - velocity.mean(axis=0)
    noise = uncertainty * rms_length(velocity)
    if rms_length(swings) > 0:
        noise /= rms_length(swings)
    if noise > _MOST_UNCERTAINTY:
        return Motion("undecided", "the rows are too noisy or too far apart to show the velocity")

    earlier, later = map(rms_length, np.array_split(np.diff(swings, axis=0), 2))
    if not earlier / 2 < later < 2 * earlier:
        return Motion("undecided", "its velocity's swings are growing or dying out")
    if _recurs(swings, within=math.hypot(_REPEAT_TOLERANCE, 2.5 * noise)):
        return Motion("regular", "its velocity repeats, but on no line, circle or helix")

    # Principal components are the same however the path lies in space.
    principal = np.linalg.svd(swings, full_matrices=False).Vh @ swings.T
    components = [part for part in principal if part.std() > _LEAST_COMPONENT * principal[0].std()]
    if max(map(count_swings, components)) < _FEWEST_SWINGS:
        return Motion("undecided", "it is too short to tell: it neither repeats nor swings often")
    if all(is_predictable(part, within=LOOSE_TOLERANCE + 2 * noise) for part in components):
        return Motion("regular", "a linear rule foretells its velocity, which does not repeat")
    return Motion("chaotic", "its velocity stays irregular, and never repeats")


def _recurs(swings: Array, within: float) -> bool:
    """Tell whether the swings move away, and come back a quarter to half the window later.

    They must come back to within the share `within` of their size.
    """
    mismatch = np.sum([mean_square_change(component) for component in swings.T], axis=0)
    mismatch /= rms_length(swings) ** 2
    first_half = mismatch[: len(mismatch) // 2 + 1]
    second_quarter = first_half[len(mismatch) // 4 :]
    return bool(first_half.max() > 1 and second_quarter.min() < within**2)
