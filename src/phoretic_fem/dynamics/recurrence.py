"""Whether a march repeats, judged from a few numbers that are read off each state."""

from collections.abc import Iterable

import numpy as np

from phoretic_fem.parallel import Array

# A stretch of the past is compared with an earlier one at so many times.
_COMPARISONS = 64
_MOST_LAGS = 32
# A return comes within this share of the greatest distance that the march has had since.
_RETURN = 0.3
# These keep a step that does not move, and a march that does not, from a division by zero.
_LEAST_SQUARED_STEP = 1e-300
_LEAST_SPREAD = 1e-9


class Recurrence:
    """The past of a march. Each of the `samples` is a time, and then the numbers at that time.

    Nothing here is collective.
    """

    def __init__(self, samples: list[list[float]]) -> None:
        table = np.array(samples)
        self._times = table[:, 0]
        self._points = table[:, 1:]

    def spread(self, start: float, stop: float) -> float:
        """Return how far the numbers range between two times."""
        first, last = np.searchsorted(self._times, [start, stop])
        points = self._points[max(first - 1, 0) : last + 1]
        return float(np.linalg.norm(np.ptp(points, axis=0)))

    def lags(self) -> list[float]:
        """Return the times since the march was near to where it is now, shortest first."""
        times = self._times[::-1]
        offsets = (self._points - self._points[-1])[::-1]
        furthest_since = np.maximum.accumulate(np.linalg.norm(offsets, axis=1))

        # Along each step, find the place that is nearest to the present.
        steps = np.diff(offsets, axis=0)
        squares = (steps**2).sum(axis=1) + _LEAST_SQUARED_STEP
        shares = np.clip(-(offsets[:-1] * steps).sum(axis=1) / squares, 0, 1)
        distances = np.linalg.norm(offsets[:-1] + shares[:, None] * steps, axis=1)

        inner = distances[1:-1]
        is_minimum = (inner < distances[:-2]) & (inner <= distances[2:])
        is_close = inner < _RETURN * furthest_since[1:-2]
        found = 1 + np.flatnonzero(is_minimum & is_close)[:_MOST_LAGS]
        return (times[0] - times[found] - shares[found] * np.diff(times)[found]).tolist()

    def repeat(self, lags: Iterable[float], tolerance: float) -> tuple[float, float] | None:
        """Return the first lag after which the march repeats, and its mismatch, or else None.

        The last half of a lag is compared with the time one lag before. The mismatch is a share of
        the spread, and has to be below the tolerance.
        """
        now = self._times[-1]
        for lag in lags:
            if now - 1.5 * lag < self._times[0]:
                continue
            times = np.linspace(now - lag / 2, now, _COMPARISONS)
            gap = np.linalg.norm(self._at(times) - self._at(times - lag), axis=0).max()
            mismatch = gap / (self.spread(now - lag, now) + _LEAST_SPREAD)
            if mismatch < tolerance:
                return lag, float(mismatch)
        return None

    def _at(self, times: Array) -> Array:
        return np.array([np.interp(times, self._times, column) for column in self._points.T])
