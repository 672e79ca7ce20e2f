"""Folds, branch points and Hopf points: which lies between two points of a curve, and where."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from scipy.optimize import brentq

from phoretic_fem.dynamics.curve import Curve, Point
from phoretic_fem.parallel import Array

type Kind = Literal["fold", "branch_point", "hopf", "period_doubling", "torus"]
type Test = Callable[[Point], float]

_MARGIN = 0.04
_NARROW_ENOUGH = 0.1
# Any nearer to a branch point, the mesh's own slight asymmetry would lead off the curve.
_NARROWEST = 3e-3
_BESIDE = 0.1
_ROUNDS = 8
_AT_ZERO = 1e-4


class Tangled(Exception):
    """A shorter step is needed: this one holds several events, or has jumped between curves."""


@dataclass(frozen=True)
class Event:
    kind: Kind
    state: Array
    beside: Point  # near enough to share its directions, but not singular
    frequency: float | None = None


def find_event(curve: Curve, a: Point, b: Point) -> Event | None:
    """The one event between two points whose stability is known."""
    turns = a.tangent[-1] * b.tangent[-1] < 0
    tells = curve.system.determinant_tells
    flips = tells and a.determinant * b.determinant < 0
    crossings = abs(len(a.growing) - len(b.growing))
    # Two eigenvalues that all but coincide are found as one.
    if crossings == 1 and not flips and tells:
        crossings = 0
    if crossings == 2 and not (turns or flips):
        return _hopf_point(curve, a, b)
    if crossings > 1 or (flips and not crossings):
        raise Tangled
    counts = len(a.growing), len(b.growing)
    if turns:
        a, b = _narrowed(curve, a, b, lambda point: point.tangent[-1])
        if tells and (a.determinant * b.determinant < 0) != flips:
            raise Tangled
        share = brentq(lambda share: curve.between(a, b, share)[1][-1], 0, 1)
        if crossings:
            _check_alone(curve, a, b, share, counts)
        # With no eigenvalue crossing, the curve turns as a pitchfork's prongs do at their root.
        return Event("fold" if crossings else "branch_point", curve.between(a, b, share)[0], a)
    if not crossings:
        return None
    if flips:
        a, b, share = _root(curve, a, b, lambda point: point.determinant)
    else:
        tracker = _Tracker(curve, min(counts), 0.0)
        a, b, share = _root(curve, a, b, tracker, fresh=True)
        if abs(tracker.last) >= _AT_ZERO:
            return None
    _check_alone(curve, a, b, share, counts)
    return Event("branch_point", curve.between(a, b, share)[0], a)


def _check_alone(curve: Curve, a: Point, b: Point, share: float, counts: tuple[int, int]) -> None:
    """Just beside the event, as many modes must grow as at the step's ends.

    A real eigenvalue may cross one way, join another, and cross back as a pair. From the ends,
    that looks like the real one's crossing the other way.
    """
    for side, count in zip((-_BESIDE, _BESIDE), counts, strict=True):
        point = curve.point(*curve.between(a, b, share + side))
        if len(curve.with_stability(point).growing) != count:
            raise Tangled


def _pairs(values: tuple[complex, ...]) -> int:
    return sum(value.imag > 0 for value in values)


def _hopf_point(curve: Curve, a: Point, b: Point) -> Event:
    fewer, more = sorted([a.growing, b.growing], key=len)
    if _pairs(more) != _pairs(fewer) + 1:
        raise Tangled
    pair = min((value for value in more if value.imag > 0), key=lambda value: value.real)
    floor = pair.imag / 2
    tracker = _Tracker(curve, sum(value.imag >= floor for value in more) - 1, floor)
    a, b, share = _root(curve, a, b, tracker, fresh=True)
    state = curve.between(a, b, share)[0]
    tracker(curve.point(state, a.tangent))
    return Event("hopf", state, a, frequency=float(tracker.last.imag))


class _Tracker:
    """The real part of one eigenvalue, by its rank among those of at least some frequency."""

    def __init__(self, curve: Curve, rank: int, floor: float) -> None:
        self._curve, self._rank, self._floor = curve, rank, floor

    def __call__(self, _: Point) -> float:
        values = self._curve.spectrum().values
        values = [value for value in values if value.imag >= self._floor or not self._floor]
        if len(values) <= self._rank:
            raise Tangled  # it is too far to the left to be seen
        self.last = values[self._rank]
        return self.last.real


def _root(
    curve: Curve, a: Point, b: Point, test: Test, fresh: bool = False
) -> tuple[Point, Point, float]:
    """Where a test changes its sign, as a share of the way between two close points.

    If `fresh`, the test applies only to the point last made.
    The last digits come from the cubic, since Newton's method fails at a branch point itself.
    """
    known: dict[int, tuple[Point, float]] = {}

    def remembered(point: Point) -> float:
        if id(point) not in known:
            known[id(point)] = point, test(point)
        return known[id(point)][1]

    for end in (a, b):
        known[id(end)] = end, test(curve.point(end.state, end.tangent) if fresh else end)
    a, b = _narrowed(curve, a, b, remembered)
    ends = {0.0: remembered(a), 1.0: remembered(b)}
    share = brentq(
        lambda share: ends.get(share) or test(curve.point(*curve.between(a, b, share))),
        0, 1, xtol=1e-5,
    )  # fmt: skip
    return a, b, share


def _narrowed(curve: Curve, a: Point, b: Point, test: Test) -> tuple[Point, Point]:
    """Two points of the curve close around the root."""
    if test(a) * test(b) > 0:
        raise Tangled
    goal = max(_NARROW_ENOUGH * curve.length(b.state - a.state), _NARROWEST)
    for _ in range(_ROUNDS):
        if (width := curve.length(b.state - a.state)) <= goal:
            return a, b
        estimate, first, last = test(a) / (test(a) - test(b)), a, b
        for share in (estimate - _MARGIN, estimate + _MARGIN):
            if not 0 < share < 1:
                continue
            guess, heading = curve.between(first, last, share)
            point = curve.point(curve.correct(guess, heading), heading)
            if curve.length(point.state - guess) > 0.05 * width:
                raise Tangled
            if curve.dot(point.tangent, heading) < 0.95 * curve.length(heading):
                raise Tangled
            if test(point) * test(first) <= 0:
                b = point
                break
            a = point
    raise Tangled
