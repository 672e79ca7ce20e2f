"""The geometry of a path in space: its velocity through any noise, its curvature, and the spin."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legder, legval, legvander
from scipy import fft
from scipy.spatial.transform import Rotation

from phoretic_fem.analysis.series import Array, Series

_DEGREE = 4


class Velocity(NamedTuple):
    """(x, y, z) by row. `doubt` is the share of it that noise, or too few rows, leave open."""

    vectors: Array
    doubt: float


def velocity(series: Series) -> Velocity:
    """A run's own. A track's is that of quartics through so many rows that its noise is gone.

    As the fits widen, the velocity first changes less and less while they shed the noise, and
    then more and more while they blunt the motion. The width in between needs no model of the
    noise. Half of that width is lost at each end.
    """
    if series.velocity is not None:
        return Velocity(series.velocity, 0.0)
    if series.path is None:
        return Velocity(np.outer(series.speed, [0, 0, 1]), 0.0)
    path, reach = (series.path - series.path[0]) / series.interval, 2
    if len(path) < 12:
        return Velocity(np.gradient(path, axis=0, edge_order=2), 0.0)
    best = narrow = _slopes(path, reach)
    least = math.inf
    while (wider := math.ceil(1.4 * reach)) <= len(path) // 4:
        wide = _slopes(path, wider)
        change = size(wide - narrow[wider - reach : reach - wider])
        if change < least:
            best, least = narrow, change
        elif change > 1.5 * least:
            break
        narrow, reach = wide, wider
    return Velocity(best, least / (size(best) or 1))


def mean_absolute_speed(series: Series) -> float:
    """The mean of |U|, which a track's noise does not raise."""
    return float(np.linalg.norm(velocity(series).vectors, axis=1).mean())


def curvature(series: Series) -> float | None:
    """The angle by which the path turns for each unit of its length. None if it does not move."""
    vectors = velocity(series).vectors
    speeds = np.linalg.norm(vectors, axis=1)
    length = np.trapezoid(speeds, dx=series.interval)
    # A particle that stands still has no direction.
    return float(turns(vectors[speeds > 1e-6 * speeds.max()]).sum() / length) if length else None


def spin(series: Series) -> Array | None:
    """The body's angular velocity in the laboratory, between each row and the next."""
    if series.orientation is None:
        return None
    poses = Rotation.from_quat(series.orientation, scalar_first=True)
    return (poses[1:] * poses[:-1].inv()).as_rotvec() / series.interval


def turns(vectors: Array) -> Array:
    """The angle between each vector and the next."""
    before, after = vectors[:-1], vectors[1:]
    across = np.linalg.norm(np.cross(before, after), axis=1)
    return np.arctan2(across, (before * after).sum(axis=1))


def size(vectors: Array) -> float:
    """The root mean square of their lengths."""
    return math.sqrt(np.mean(vectors**2) * vectors.shape[1])


def _slopes(path: Array, reach: int) -> Array:
    """Savitzky and Golay's, but tapered, or each row's noise would jolt them as it enters."""
    places = np.linspace(-1, 1, 2 * reach + 1)
    taper = np.sqrt(1 - (places * reach / (reach + 1)) ** 2)
    fit = np.linalg.pinv(taper[:, None] * legvander(places, _DEGREE)) * taper
    weights = legval(0.0, legder(fit)) / reach
    # Summed by parts, since a path that has gone far would lose digits in the transform.
    kernel, steps = np.cumsum(weights[:0:-1]), np.diff(path, axis=0)
    count = fft.next_fast_len(len(steps), real=True)
    product = fft.rfft(steps, count, axis=0) * fft.rfft(kernel, count)[:, None]
    return fft.irfft(product, count, axis=0)[len(kernel) - 1 : len(steps)]
