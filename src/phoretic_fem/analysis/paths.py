"""The geometry of a path in space: its velocity through any noise, its curvature, and the spin."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legder, legval, legvander
from scipy import fft
from scipy.spatial.transform import Rotation

from phoretic_fem.analysis.noise import position_noise
from phoretic_fem.analysis.series import Array, Series

# A track's velocity is the slope of polynomials of this degree, fitted about each row.
_DEGREE = 4
# The narrowest fit takes this many rows on each side, and each next one this many times more.
_NARROWEST_REACH = 2
_WIDENING = 1.4
_WIDEST_REACH = 500
# Noise below this share of a step changes no speed by the 1% that counts as settled.
_HARMLESS_NOISE = 1e-3
# The widening ends once the velocity changes by this many times the least change so far.
_PAST_THE_BEST = 1.5
# A shorter track has no room for two fits to compare, and is differenced instead.
_FEWEST_TO_FIT = 12
# Below this share of its top speed a particle stands still, and so has no direction.
_STANDSTILL = 1e-6


class VelocityEstimate(NamedTuple):
    """The velocity along a path.

    Attributes:
        vectors: The components (x, y, z), by row.
        uncertainty: The share of the velocity that noise, or too few rows, leave open.
        gain: The noise that a unit of noise in the positions leaves in each component.
    """

    vectors: Array
    uncertainty: float
    gain: float = 0.0


def estimate_velocity(series: Series) -> VelocityEstimate:
    """Return a run's own velocity, or fit one to a track, which loses some rows at each end."""
    if series.velocity is not None:
        return VelocityEstimate(series.velocity, 0.0)
    if series.path is None and not (series.is_measured and is_noisy(series)):
        return VelocityEstimate(np.outer(series.speed, [0, 0, 1]), 0.0)
    path = np.outer(series.position, [0, 0, 1]) if series.path is None else series.path
    path = (path - path[0]) / series.interval
    if len(path) < _FEWEST_TO_FIT:
        return VelocityEstimate(np.gradient(path, axis=0, edge_order=2), 0.0)
    fitted = _fit_velocity(path)
    return fitted._replace(gain=fitted.gain / series.interval)


def is_noisy(series: Series) -> bool:
    """Tell whether the noise in a track's positions matters to its step from row to row."""
    stride = rms_length(np.diff(series.components).T)
    return position_noise(series) > _HARMLESS_NOISE * stride


def mean_absolute_speed(series: Series) -> float:
    """Return the mean of |U|. A track is smoothed first, so that its noise does not raise it."""
    speeds = np.linalg.norm(estimate_velocity(series).vectors, axis=1)
    lost = (len(series) - len(speeds)) // 2
    known = series.has_speed[lost : lost + len(speeds)]
    return float(speeds[known].mean() if known.any() else speeds.mean())


def curvature(series: Series) -> float | None:
    """Return the angle by which the path turns per unit length, or None if it has no length."""
    velocity = estimate_velocity(series).vectors
    speeds = np.linalg.norm(velocity, axis=1)
    length = np.trapezoid(speeds, dx=series.interval)
    if length == 0:
        return None
    moving = velocity[speeds > _STANDSTILL * speeds.max()]
    return float(_turning_angles(moving).sum() / length)


def spin(series: Series) -> Array | None:
    """Return the body's angular velocity in the laboratory, between each row and the next.

    It is None for a series that has no orientation.
    """
    if series.orientation is None:
        return None
    poses = Rotation.from_quat(series.orientation, scalar_first=True)
    return (poses[1:] * poses[:-1].inv()).as_rotvec() / series.interval


def rms_length(vectors: Array) -> float:
    """Return the root mean square length of vectors that are given by row."""
    return math.sqrt(np.mean(vectors**2) * vectors.shape[1])


def _turning_angles(vectors: Array) -> Array:
    """Return the angle between each vector and the next."""
    before = vectors[:-1]
    after = vectors[1:]
    across = np.linalg.norm(np.cross(before, after), axis=1)
    return np.arctan2(across, (before * after).sum(axis=1))


def _fit_velocity(path: Array) -> VelocityEstimate:
    """Differentiate a path by its row number, with fits that are wide enough to shed its noise.

    As the fits widen, the velocity first changes less and less while they shed the noise, and
    then more and more while they blunt the motion. The width in between needs no model of the
    noise. Half of that width is lost at each end.
    """
    reach = _NARROWEST_REACH
    narrow = _fitted_slopes(path, reach)
    best = narrow
    least_change = math.inf
    while True:
        wider_reach = math.ceil(_WIDENING * reach)
        if wider_reach > min(len(path) // 4, _WIDEST_REACH):
            break
        wide = _fitted_slopes(path, wider_reach)
        lost = wider_reach - reach
        change = rms_length(wide - narrow[lost:-lost])
        if change < least_change:
            best = narrow
            least_change = change
        elif change > _PAST_THE_BEST * least_change:
            break
        narrow = wide
        reach = wider_reach

    speed = rms_length(best)
    gain = float(np.linalg.norm(_slope_weights((len(path) - len(best)) // 2)))
    return VelocityEstimate(best, least_change / speed if speed > 0 else least_change, gain)


def _slope_weights(reach: int) -> Array:
    """Return the weights of a Savitzky-Golay filter's slope, with `reach` rows on each side.

    They are tapered, or each row's noise would jolt the slopes as it enters the fit.
    """
    places = np.linspace(-1, 1, 2 * reach + 1)
    taper = np.sqrt(1 - (places * reach / (reach + 1)) ** 2)
    fit = np.linalg.pinv(taper[:, None] * legvander(places, _DEGREE)) * taper
    return legval(0.0, legder(fit)) / reach


def _fitted_slopes(path: Array, reach: int) -> Array:
    """Return the slopes of that filter along a path."""
    weights = _slope_weights(reach)

    # The sum is taken by parts, since a path that has gone far would lose digits in the transform.
    kernel = np.cumsum(weights[:0:-1])
    steps = np.diff(path, axis=0)
    count = fft.next_fast_len(len(steps), real=True)
    product = fft.rfft(steps, count, axis=0) * fft.rfft(kernel, count)[:, None]
    return fft.irfft(product, count, axis=0)[len(kernel) - 1 : len(steps)]
