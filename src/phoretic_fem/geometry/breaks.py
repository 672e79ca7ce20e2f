"""The places on the particle where a pattern jumps or kinks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from phoretic_fem.case.pattern import Pattern
from phoretic_fem.results.fields.reference import Array

type Curve = Callable[[Array], tuple[Array, Array]]

# Places closer than this along a surface of unit size count as one.
CLOSE = 1e-4
_SAMPLES = 2**14


@dataclass(frozen=True)
class Break:
    key: str
    place: float
    is_jump: bool


def find_breaks(patterns: Iterable[Pattern], curve: Curve, end: float) -> list[Break]:
    """In order along a curve, which gives the points and normals at places from 0 to `end`."""
    found = [one for pattern in patterns for one in _breaks(pattern, curve, end)]
    return sorted(found, key=lambda one: one.place)


def _breaks(pattern: Pattern, curve: Curve, end: float) -> list[Break]:
    # The poles are left out, where a formula need not have a value.
    first, last = 1e-6 * end, (1 - 1e-6) * end

    def on_curve(function: Callable[[Array, Array], Array], places: Array) -> Array:
        return function(*curve(np.clip(places, first, last).ravel()))

    def values(places: Array) -> Array:
        return on_curve(pattern, places).reshape(places.shape)

    samples = np.linspace(0, end, _SAMPLES + 1)
    between = (samples[1:] + samples[:-1]) / 2
    size = np.abs(values(between)).max()
    places = _switches(partial(on_curve, pattern.pieces), samples)
    unlabelled = _spikes(values, between, size)
    known = np.isclose(unlabelled[:, None], places, rtol=0, atol=4 * samples[1]).any(axis=1)
    places = np.r_[places, unlabelled[~known]]

    far, near, beyond, farther = values(places + 1e-7 * end * np.array([[-3], [-1], [1], [3]]))
    rise = np.abs(beyond - near)
    # Across a jump the rise does not grow with the distance, as it does across a steep slope.
    jumps = (rise > 1e-6 * size) & (rise > 0.9 * np.abs(farther - far))
    # A label may change where the formula goes on smoothly, as in a branch that is not taken.
    stencil = places + 1e-4 * end * np.arange(-2.25, 2)[:, None]
    kept = jumps | (np.abs(np.diff(values(stencil), n=4, axis=0)[0]) > 1e-11 * size)
    found = zip(places[kept].tolist(), jumps[kept].tolist(), strict=True)
    return [Break(pattern.key, place, is_jump) for place, is_jump in found]


def _switches(labels: Callable[[Array], Array], samples: Array) -> Array:
    """Where any row of labels changes, by bisection."""
    sampled = labels(samples)
    rows, columns = np.nonzero(np.diff(sampled, axis=1))
    low, high, each = samples[columns], samples[columns + 1], np.arange(len(rows))
    for _ in range(42 if len(rows) else 0):
        middle = (low + high) / 2
        same = labels(middle)[rows, each] == sampled[rows, columns]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high


def _spikes(values: Callable[[Array], Array], samples: Array, size: float) -> Array:
    """Where the fourth difference has a lone peak: abs, min and max kink without any label."""
    rough = np.abs(np.diff(values(samples), n=4))
    windows = sliding_window_view(rough, 17)
    peaks = (windows.argmax(axis=1) == 8) & (windows[:, 8] > 1e-8 * size)
    peaks &= windows[:, 8] > 100 * windows[:, [0, -1]].max(axis=1)
    places, spacing = samples[10:-10][peaks], samples[1] - samples[0]
    for _ in range(6):
        spacing /= 8
        closer = places[:, None] + spacing * np.arange(-23.5, 24)
        peak = np.abs(np.diff(values(closer), n=4)).argmax(axis=1)
        places = closer[np.arange(len(places)), peak + 2]
    return places
