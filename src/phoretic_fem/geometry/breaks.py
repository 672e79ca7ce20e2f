"""The places on the particle where a pattern jumps or kinks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from phoretic_fem.case.pattern import Pattern
from phoretic_fem.geometry.reference import Array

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
    samples = np.linspace(0, end, _SAMPLES + 1)
    samples[[0, -1]] = 1e-6 * end, (1 - 1e-6) * end
    labels = pattern.pieces(*curve(samples))
    rows, columns = np.nonzero(np.diff(labels, axis=1))
    if not len(rows):
        return []
    low, high, each = samples[columns], samples[columns + 1], np.arange(len(rows))
    for _ in range(42):
        middle = (low + high) / 2
        same = pattern.pieces(*curve(middle))[rows, each] == labels[rows, columns]
        low, high = np.where(same, middle, low), np.where(same, high, middle)

    # A label may change where the formula goes on smoothly, as in a branch that is not taken.
    size = np.abs(pattern(*curve((samples[1:] + samples[:-1]) / 2))).max()
    step = 1e-7 * end
    far, near, beyond, farther = (pattern(*curve(high + k * step)) for k in (-3, -1, 1, 3))
    rise = np.abs(beyond - near)
    # Across a jump the rise does not grow with the distance, as it does across a steep slope.
    jumps = (rise > 1e-6 * size) & (rise > 0.9 * np.abs(farther - far))
    stencil = np.clip(high + 1e-4 * end * np.arange(-2, 3)[:, None], samples[0], samples[-1])
    roughness = np.diff([pattern(*curve(places)) for places in stencil], n=4, axis=0)[0]
    kept = jumps | (np.abs(roughness) > 1e-11 * size)
    places = zip(high[kept].tolist(), jumps[kept].tolist(), strict=True)
    return [Break(pattern.key, place, is_jump) for place, is_jump in places]
