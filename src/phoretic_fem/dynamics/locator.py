"""The locator of events: each is the root of a test function between two points of a curve.

A new kind of event needs only its test function, which takes a point and changes its sign at the
event. The caller also chooses how trial points are placed, among the methods of `Segment`.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from scipy.optimize import brentq

from phoretic_fem.dynamics.curve import Point, SolutionCurve
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.parallel import Array

type TestFunction[P] = Callable[[P], float]

# The tolerance for a test function that costs nothing. It is SciPy's default.
FULL_PRECISION = 2e-12

# A bracket is narrowed to this share of its length, in at most so many rounds.
_NARROW_ENOUGH = 0.1
_NARROWING_ROUNDS = 8
# Any nearer to a branch point, the mesh's own slight asymmetry would lead off the curve.
_NARROWEST = 3e-3
# Each round tries points at this share of the bracket on either side of the estimated root.
_MARGIN = 0.04
# A point of a narrower bracket is on another curve if the corrector has moved it by this share of
# the bracket, or if the cosine between its tangent and the cubic's is below this.
_MOST_CORRECTION = 0.05
_LEAST_COSINE = 0.95
# An optional correction is taken only if it is less than this share of the segment.
_MOST_OPTIONAL_CORRECTION = 0.01


class StepTooLong(Exception):
    """A shorter step is needed: this one holds several events, or has jumped between curves."""


@dataclass(frozen=True, eq=False)
class Segment[P: Point]:
    """The part of a curve between two points. A place on it is a share of the way, from 0 to 1."""

    curve: SolutionCurve[P]
    start: P
    end: P

    @property
    def length(self) -> float:
        return self.curve.length(self.end.state - self.start.state)

    def cubic(self, share: float) -> tuple[Array, Array]:
        """Return the state and the heading on the Hermite cubic through the two ends."""
        chord = self.end.state - self.start.state
        length = self.curve.length(chord)
        first = length * self.start.tangent - chord
        last = length * self.end.tangent - chord
        rest = 1 - share
        state = self.start.state + share * chord + share * rest * (rest * first - share * last)
        heading = chord + rest * (1 - 3 * share) * first + share * (3 * share - 2) * last
        return state, heading

    def interpolated(self, share: float) -> Point:
        """Return the cubic's own state and tangent, which cost no solve."""
        state, heading = self.cubic(share)
        return Point(state, heading / self.length, determinant=0.0)

    def linearised(self, share: float) -> P:
        """Return the point at the cubic's state. Unlike a corrector, it works at a branch point."""
        return self.curve.point(*self.cubic(share))

    def corrected(self, share: float) -> P:
        """Return the point on the curve itself, or raise `NoRoot`."""
        guess, heading = self.cubic(share)
        return self.curve.point(self.curve.correct(guess, heading), heading)

    def corrected_if_possible(self, share: float) -> Point:
        """Return the curve's state with the cubic's tangent, and do not linearise there.

        At a branch point Newton's method fails or strays, and the cubic's state has to do.
        """
        state, heading = self.cubic(share)
        length = self.length
        with suppress(NoRoot):
            exact = self.curve.correct(state, heading)
            if self.curve.length(exact - state) < _MOST_OPTIONAL_CORRECTION * length:
                state = exact
        return Point(state, heading / length, determinant=0.0)


@dataclass(frozen=True)
class EventRoot[P: Point]:
    """Where a test function vanishes.

    Attributes:
        segment: The segment that holds the root, which may have been narrowed.
        share: The root's place on that segment.
        points: The points that were tested, by their shares. They include the ends and the root.
        values: The test function's values at those shares.
    """

    segment: Segment[P]
    share: float
    points: dict[float, P]
    values: dict[float, float]

    @property
    def point(self) -> P:
        return self.points[self.share]


def locate[P: Point](
    segment: Segment[P],
    test: TestFunction[P],
    place: Callable[[Segment[P], float], P],
    tolerance: float,
    narrow: bool = False,
) -> EventRoot[P]:
    """Find the root of a test function on a segment, by Brent's method.

    Args:
        segment: Its ends are tested first, as they are.
        test: The test function. It gets each other point once, right after that is made.
        place: Makes the trial point at a share of a segment, as `Segment.corrected` does.
        tolerance: The error that the root's share may have.
        narrow: Whether first to close in on the root with points of the curve itself. That makes
            the cubic accurate, so `place` needs no corrector.

    Raises:
        StepTooLong: If the test has one sign at both ends, or narrowing leads to another curve.
    """
    first = test(segment.start)
    last = test(segment.end)
    if first * last > 0:
        raise StepTooLong
    if narrow:
        segment, first, last = _narrowed(segment, test, first, last)
    points = {0.0: segment.start, 1.0: segment.end}
    values = {0.0: first, 1.0: last}

    def value_at(share: float) -> float:
        if share not in values:
            points[share] = place(segment, share)
            values[share] = test(points[share])
        return values[share]

    share = brentq(value_at, 0, 1, xtol=tolerance)
    value_at(share)
    return EventRoot(segment, share, points, values)


def parameter_slope(point: Point) -> float:
    """Return the rate at which the parameter changes along the curve: the test for a turn."""
    return point.tangent[-1]


def _narrowed[P: Point](
    segment: Segment[P], test: TestFunction[P], first: float, last: float
) -> tuple[Segment[P], float, float]:
    """Return a short segment around the root, and the test's values at its ends.

    `first` and `last` are the values at the ends of the given segment.
    """
    goal = max(_NARROW_ENOUGH * segment.length, _NARROWEST)
    for _ in range(_NARROWING_ROUNDS):
        if segment.length <= goal:
            return segment, first, last
        estimate = first / (first - last)
        start = segment.start
        end = segment.end
        for share in (estimate - _MARGIN, estimate + _MARGIN):
            if not 0 < share < 1:
                continue
            point = _on_same_curve(segment, share)
            value = test(point)
            if value * first <= 0:
                end = point
                last = value
                break
            start = point
            first = value
        segment = Segment(segment.curve, start, end)
    raise StepTooLong


def _on_same_curve[P: Point](segment: Segment[P], share: float) -> P:
    """Return the corrected point at a share, or raise `StepTooLong` if it is off the cubic."""
    curve = segment.curve
    guess, heading = segment.cubic(share)
    point = segment.corrected(share)
    if curve.length(point.state - guess) > _MOST_CORRECTION * segment.length:
        raise StepTooLong
    if curve.dot(point.tangent, heading) < _LEAST_COSINE * curve.length(heading):
        raise StepTooLong
    return point
