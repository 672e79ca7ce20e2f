"""Find the places on the particle where a pattern jumps or kinks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from phoretic_fem.case.pattern import Pattern
from phoretic_fem.fields.reference import Array

# A curve, as a function from places along it to the points and the normals there.
type ParametricCurve = Callable[[Array], tuple[Array, Array]]
type _FunctionOfPlace = Callable[[Array], Array]

# Places closer than this along a surface of unit size count as one.
CLOSE = 1e-4

# The curve is searched in so many even intervals.
_INTERVALS = 2**14
# So many halvings narrow one of those intervals to the spacing of floating-point numbers.
_BISECTIONS = 42
# This share of the curve is left out at each pole, where a formula need not have a value.
_POLE_MARGIN = 1e-6
# A spike within so many intervals of a change of label is the same break.
_SAME_BREAK_INTERVALS = 4

# To tell a jump, a pattern is probed at this share of the curve from it, and at three times that.
_JUMP_PROBE = 1e-7
# A jump rises by this share of the pattern's size, and by this share of the rise farther out.
_LEAST_JUMP = 1e-6
_JUMP_SHARE = 0.9
# A kink has a fourth difference of this share of the pattern's size, at this spacing.
_LEAST_KINK = 1e-11
_KINK_SPACING = 1e-4

# A spike in the fourth difference is the peak among so many values on either side of it.
_SPIKE_REACH = 8
# It has this share of the pattern's size, and this many times the values at that distance.
_LEAST_SPIKE = 1e-8
_SPIKE_CONTRAST = 100
# Its place is refined so many times, each time on 48 samples that lie so many times closer.
_ZOOMS = 6
_ZOOM_FACTOR = 8
_ZOOM_STENCIL = np.arange(-23.5, 24)
# The fourth difference with the index i is centred on the sample i + 2.
_CENTRE = 2


@dataclass(frozen=True)
class Break:
    """A jump or a kink of the pattern that the case's `key` gives, at a place along a curve."""

    key: str
    place: float
    is_jump: bool


def find_breaks(patterns: Iterable[Pattern], curve: ParametricCurve, end: float) -> list[Break]:
    """Return the patterns' jumps and kinks in order along a curve, from the place 0 to `end`."""
    found = []
    for pattern in patterns:
        found += _breaks_of(pattern, curve, end)
    return sorted(found, key=lambda one: one.place)


def _breaks_of(pattern: Pattern, curve: ParametricCurve, end: float) -> list[Break]:
    """Return one pattern's breaks.

    The candidates are the places where the formula changes its branch, and the spikes in its
    fourth difference, since abs, min and max kink without any branch.
    """
    first = _POLE_MARGIN * end
    last = (1 - _POLE_MARGIN) * end

    def on_curve(function: Callable[[Array, Array], Array], places: Array) -> Array:
        return function(*curve(np.clip(places, first, last).ravel()))

    def values(places: Array) -> Array:
        return on_curve(pattern, places).reshape(places.shape)

    samples = np.linspace(0, end, _INTERVALS + 1)
    midpoints = (samples[1:] + samples[:-1]) / 2
    size = np.abs(values(midpoints)).max()

    switches = _label_changes(partial(on_curve, pattern.pieces), samples)
    spikes = _spikes(values, midpoints, size)
    tolerance = _SAME_BREAK_INTERVALS * samples[1]
    is_known = np.isclose(spikes[:, None], switches, rtol=0, atol=tolerance).any(axis=1)
    places = np.concatenate([switches, spikes[~is_known]])

    is_jump = _jumps_at(values, places, end, size)
    # A label may change where the formula goes on smoothly, as in a branch that is not taken.
    is_break = is_jump | _kinks_at(values, places, end, size)
    found = zip(places[is_break].tolist(), is_jump[is_break].tolist(), strict=True)
    return [Break(pattern.key, place, jumps) for place, jumps in found]


def _jumps_at(
    values: _FunctionOfPlace, places: Array, end: float, size: float
) -> NDArray[np.bool_]:
    """Return whether a function of this size jumps at each of the places."""
    offsets = _JUMP_PROBE * end * np.array([[-3], [-1], [1], [3]])
    far_before, before, after, far_after = values(places + offsets)
    rise = np.abs(after - before)
    # Across a jump the rise does not grow with the distance, as it does across a steep slope.
    return (rise > _LEAST_JUMP * size) & (rise > _JUMP_SHARE * np.abs(far_after - far_before))


def _kinks_at(
    values: _FunctionOfPlace, places: Array, end: float, size: float
) -> NDArray[np.bool_]:
    """Return whether a function of this size fails to be smooth at each of the places."""
    stencil = places + _KINK_SPACING * end * np.arange(-2.25, 2)[:, None]
    (fourth_difference,) = np.diff(values(stencil), n=4, axis=0)
    return np.abs(fourth_difference) > _LEAST_KINK * size


def _label_changes(labels: _FunctionOfPlace, samples: Array) -> Array:
    """Return the places where any row of labels changes, by bisection between the samples."""
    sampled = labels(samples)
    rows, columns = np.nonzero(np.diff(sampled, axis=1))
    low = samples[columns]
    high = samples[columns + 1]
    if len(rows) == 0:
        return high
    changes = np.arange(len(rows))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_unchanged = labels(middle)[rows, changes] == sampled[rows, columns]
        low = np.where(is_unchanged, middle, low)
        high = np.where(is_unchanged, high, middle)
    return high


def _spikes(values: _FunctionOfPlace, samples: Array, size: float) -> Array:
    """Return the places where the fourth difference of a function of this size has a lone peak."""
    roughness = np.abs(np.diff(values(samples), n=4))
    windows = sliding_window_view(roughness, 2 * _SPIKE_REACH + 1)
    middle = windows[:, _SPIKE_REACH]
    is_spike = windows.argmax(axis=1) == _SPIKE_REACH
    is_spike &= middle > _LEAST_SPIKE * size
    is_spike &= middle > _SPIKE_CONTRAST * windows[:, [0, -1]].max(axis=1)

    margin = _SPIKE_REACH + _CENTRE
    places = samples[margin:-margin][is_spike]
    spacing = samples[1] - samples[0]
    for _ in range(_ZOOMS):
        spacing /= _ZOOM_FACTOR
        closer = places[:, None] + spacing * _ZOOM_STENCIL
        peak = np.abs(np.diff(values(closer), n=4)).argmax(axis=1)
        places = closer[np.arange(len(places)), peak + _CENTRE]
    return places
