"""Means over many tracks, with the spread between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phoretic_fem.analysis.series import Array
from phoretic_fem.analysis.statistics import Curve
from phoretic_fem.errors import InputError

# Tracks share their lags if their steps in time agree within this share.
_SAME_STEP = 0.01


class Ensemble(NamedTuple):
    """A statistic of many tracks, in which each track counts alike.

    Attributes:
        curve: The mean over the tracks that reach each lag.
        spread: The standard deviation between them, which is 0 where there is only one.
        counts: Their number.
    """

    curve: Curve
    spread: Array
    counts: Array


def ensemble(curves: Sequence[Curve], intervals: Sequence[float]) -> Ensemble:
    """Combine one statistic of some tracks, given each one's step in time."""
    step = float(np.median(intervals))
    if np.abs(np.subtract(intervals, step)).max() > _SAME_STEP * step:
        raise InputError(
            f"the tracks' steps in time range from {min(intervals):g} to {max(intervals):g}, "
            "so they share no lags: choose one with --track"
        )
    pairs = zip(curves, intervals, strict=True)
    lags = np.concatenate([np.rint(curve.x / own).astype(int) for curve, own in pairs])
    values = np.concatenate([curve.y for curve in curves])
    counts = np.bincount(lags)
    means = np.bincount(lags, values) / np.maximum(counts, 1)
    variances = np.bincount(lags, (values - means[lags]) ** 2) / np.maximum(counts - 1, 1)
    (reached,) = np.nonzero(counts)
    curve = Curve(step * reached.astype(float), means[reached].astype(float))
    return Ensemble(curve, np.sqrt(variances[reached]), counts[reached].astype(float))
