"""Whether a march repeats, judged from a few numbers that are read off each state."""

from collections.abc import Iterable

import numpy as np

from phoretic_fem.parallel import Array

_COMPARISONS = 64
_MOST_LAGS = 32


class Recurrence:
    """Each of the `samples` is a time, and then the numbers."""

    def __init__(self, samples: list[list[float]]) -> None:
        table = np.array(samples)
        self._times, self._points = table[:, 0], table[:, 1:]

    def spread(self, start: float, stop: float) -> float:
        """How far the numbers range between two times."""
        first, last = np.searchsorted(self._times, [start, stop])
        return float(np.linalg.norm(np.ptp(self._points[max(first - 1, 0) : last + 1], axis=0)))

    def lags(self) -> list[float]:
        """The times since the march was last near to where it is now, shortest first."""
        gaps, times = (self._points - self._points[-1])[::-1], self._times[::-1]
        sizes = np.linalg.norm(gaps, axis=1)
        # Along each step, the place that is nearest.
        ways = np.diff(gaps, axis=0)
        lengths = (ways**2).sum(axis=1) + 1e-300
        shares = np.clip(-(gaps[:-1] * ways).sum(axis=1) / lengths, 0, 1)
        least = np.linalg.norm(gaps[:-1] + shares[:, None] * ways, axis=1)
        dips = (least[1:-1] < least[:-2]) & (least[1:-1] <= least[2:])
        dips &= least[1:-1] < 0.3 * np.maximum.accumulate(sizes)[1:-2]
        found = 1 + np.flatnonzero(dips)[:_MOST_LAGS]
        return (times[0] - times[found] - shares[found] * np.diff(times)[found]).tolist()

    def repeat(self, lags: Iterable[float], tolerance: float) -> tuple[float, float] | None:
        """The first lag whose last half matches within this share of the spread, and how well."""
        now = self._times[-1]
        for lag in lags:
            if now - 1.5 * lag >= self._times[0]:
                times = np.linspace(now - lag / 2, now, _COMPARISONS)
                gap = np.linalg.norm(self._at(times) - self._at(times - lag), axis=0).max()
                if (share := gap / (self.spread(now - lag, now) + 1e-9)) < tolerance:
                    return lag, float(share)
        return None

    def _at(self, times: Array) -> Array:
        return np.array([np.interp(times, self._times, column) for column in self._points.T])
