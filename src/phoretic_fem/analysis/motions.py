"""What shape a path has, by the criteria that docs/analysis.md states."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from phoretic_fem.analysis import behaviour, paths
from phoretic_fem.analysis.regimes import (
    FEWEST_TO_TELL,
    STILL,
    Exponent,
    Regime,
    goes_on_swinging,
    regime,
)
from phoretic_fem.analysis.series import Array, Series
from phoretic_fem.analysis.statistics import mean_square_change

type Name = Literal["resting", "straight", "circling", "helical", "regular", "chaotic", "undecided"]

_STRAIGHT = math.radians(5)
# The share by which the radius and the rate of a turn may waver.
_EVEN = 0.15
_FEWEST_SWINGS = 8


@dataclass(frozen=True)
class Motion:
    """The shape of a path, and why it is taken to be that."""

    name: Name
    reason: str


def motion(
    series: Series, discard: float | None = None, lyapunov: tuple[float, float] | None = None
) -> Motion:
    """Judged on all that `discard` leaves, or if that has no plain shape, on the later half."""
    kept = series.after(discard)
    if len(kept) < FEWEST_TO_TELL:
        return Motion("undecided", f"{len(kept)} rows are too few to tell")
    late = series.after(max(discard or 0, series.duration / 2))
    # Only the solver's units say what is slow, and a track may have any.
    if series.path is None or series.velocity is not None:
        speeds = np.linalg.norm(paths.velocity(series).vectors, axis=1)
        if speeds[-len(late) // 2 :].max() < STILL:
            alone = regime(Series.of(series.time, speeds), discard)
            if alone.name == "quiescent":
                return Motion("resting", f"|U| is below {STILL:g} and not growing")
            return Motion("undecided", alone.reason)
    if series.path is None:
        return _on_a_line(regime(series, discard, lyapunov), late.speed)
    for part, when in (kept, ""), (late, f", from t = {late.time[0]:g} on"):
        if len(part) >= FEWEST_TO_TELL and (found := _plain(part)):
            return Motion(found.name, found.reason + when)
    found = _intricate(most := series.after(max(discard or 0, series.duration / 4)))
    if lyapunov is None:
        return found
    if not (exponent := Exponent(*lyapunov)).is_positive(0.75 * series.duration):
        doubted = Motion("undecided", f"{found.reason}, but {exponent} is not positive")
        return doubted if found.name == "chaotic" else found
    if found.name != "regular" and any(map(goes_on_swinging, paths.velocity(most).vectors.T)):
        return Motion("chaotic", f"{exponent} is positive, and the motion does not settle")
    return found


def _on_a_line(found: Regime, speed: Array) -> Motion:
    if found.name == "chaotic":
        return Motion("chaotic", "it keeps to a line, at an irregular speed")
    if speed.min() > 0 or speed.max() < 0:
        return Motion("straight", "it keeps to a line, and to one direction")
    if found.name == "periodic":
        return Motion("regular", "it goes to and fro on a line")
    return Motion("undecided", found.reason)


def _plain(series: Series) -> Motion | None:
    """Rest, a circle, a helix or a line."""
    if all(behaviour.is_noise(x) for x in series.components):
        return Motion("resting", "the position changes by no more than its noise")
    vectors, doubt = paths.velocity(series)
    if doubt > 0.3:
        return None
    if found := _turning(vectors, series):
        return found
    mean = vectors.mean(axis=0)
    astray = np.arctan2(np.linalg.norm(np.cross(vectors, mean), axis=1), vectors @ mean)
    if mean.any() and (spread := math.sqrt(np.mean(astray**2))) < _STRAIGHT:
        return Motion("straight", f"its direction varies by {math.degrees(spread):.1f}°")
    return None


def _turning(vectors: Array, series: Series) -> Motion | None:
    """The velocity of a helix goes round a fixed axis at a steady rate. A circle has no pitch."""
    axis, *plane = np.linalg.eigh(np.cov(vectors.T))[1].T
    along, around = vectors @ axis, vectors @ (plane[0] + 1j * plane[1])
    swirl, phase = np.abs(around).mean(), np.unwrap(np.angle(around))
    rate = np.polyfit(np.arange(len(phase)), phase, 1)[0]  # for each row
    if swirl <= 0.01 * paths.size(vectors) or abs(rate) * len(series) < 2 * math.pi:
        return None
    quarter = min(math.ceil(math.pi / 2 / abs(rate)), len(phase) // 2)
    rates = (phase[quarter:] - phase[:-quarter]) / quarter
    if max(np.abs(around).std() / swirl, along.std() / swirl, rates.std() / abs(rate)) > _EVEN:
        return None
    period = 2 * math.pi * series.interval / abs(rate)
    radius, pitch = swirl * period / (2 * math.pi), abs(along.mean()) * period
    text = f"it turns steadily, once in {period:.4g}, at the radius {radius:.4g}"
    if pitch > 0.1 * radius and abs(along.mean()) > along.std() / 2:
        hand = np.sign(rate * along.mean() * np.linalg.det([*plane, axis]))
        side = "right" if hand > 0 else "left"
        return Motion("helical", f"{text}, on a {side}-handed helix of the pitch {pitch:.4g}")
    return Motion("circling", text)


def _intricate(series: Series) -> Motion:
    vectors, doubt = paths.velocity(series)
    swings = vectors - vectors.mean(axis=0)
    if (noise := doubt * paths.size(vectors) / (paths.size(swings) or 1)) > 0.3:
        return Motion("undecided", "the rows are too noisy or too far apart to show the velocity")
    earlier, later = map(paths.size, np.array_split(np.diff(swings, axis=0), 2))
    if not earlier / 2 < later < 2 * earlier:
        return Motion("undecided", "its velocity's swings are growing or dying out")
    if _recurs(swings, within=math.hypot(0.2, 2.5 * noise)):
        return Motion("regular", "its velocity repeats, but on no line, circle or helix")
    # Along the principal axes, so that it is the same however the path lies.
    turned = np.linalg.svd(swings, full_matrices=False)[2] @ swings.T
    parts = [part for part in turned if part.std() > 0.2 * turned[0].std()]
    if max(map(behaviour.swings, parts)) < _FEWEST_SWINGS:
        return Motion("undecided", "it is too short to tell: it neither repeats nor swings often")
    if all(behaviour.is_predictable(part, within=0.1 + 2 * noise) for part in parts):
        return Motion("regular", "a linear rule foretells its velocity, which does not repeat")
    return Motion("chaotic", "its velocity stays irregular, and never repeats")


def _recurs(swings: Array, within: float) -> bool:
    """Whether it comes back to within a share of its swings, a quarter to half the time later."""
    change = np.sum([mean_square_change(x) for x in swings.T], axis=0) / paths.size(swings) ** 2
    lags = slice(len(change) // 4, len(change) // 2 + 1)
    return bool(change[: lags.stop].max() > 1 and change[lags].min() < within**2)
