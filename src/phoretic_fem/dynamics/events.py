"""Folds, branch points and Hopf points of steady states, and their test functions."""

from dataclasses import dataclass
from typing import Literal

from phoretic_fem.dynamics.curve import Point, SteadyCurve
from phoretic_fem.dynamics.locator import (
    FULL_PRECISION,
    EventRoot,
    Segment,
    StepTooLong,
    TestFunction,
    locate,
    parameter_slope,
)
from phoretic_fem.dynamics.spectrum import Mode, Spectrum
from phoretic_fem.parallel import Array

type EventKind = Literal["fold", "branch_point", "hopf", "period_doubling", "torus"]

# An eigenvalue that is larger than this at a located root has not crossed there.
ZERO_EIGENVALUE = 1e-4
# A crossing is located to this share of its narrowed segment.
_TOLERANCE = 1e-5
# Growing modes are counted at this share of the narrowed segment on either side of an event.
_BESIDE = 0.1


@dataclass(frozen=True)
class Event:
    """A bifurcation on a curve.

    Attributes:
        kind: Which bifurcation it is.
        state: The curve's state at the event.
        beside: A point that is near enough to share the event's directions, but is not singular.
        frequency: The angular frequency of a Hopf point.
    """

    kind: EventKind
    state: Array
    beside: Point
    frequency: float | None = None


def find_event(curve: SteadyCurve, start: Point, end: Point) -> Event | None:
    """Return the one event between two points whose stability is known, if there is one.

    Raises `StepTooLong` if there may be several.
    """
    segment = Segment(curve, start, end)
    turns = parameter_slope(start) * parameter_slope(end) < 0
    flips = _determinant_flips(segment)
    counts = (len(start.growing), len(end.growing))
    crossings = abs(counts[0] - counts[1])
    # Two eigenvalues that all but coincide are found as one.
    if crossings == 1 and not flips and curve.system.determinant_tells:
        crossings = 0
    if crossings == 2 and not (turns or flips):
        return _hopf_point(curve, segment)
    if crossings > 1 or (flips and not crossings):
        raise StepTooLong

    kind: EventKind = "branch_point"
    if turns:
        root = locate(segment, parameter_slope, Segment.interpolated, FULL_PRECISION, narrow=True)
        if _determinant_flips(root.segment) != flips:
            raise StepTooLong
        # With no eigenvalue crossing, the curve turns as a pitchfork's prongs do at their root.
        if crossings:
            kind = "fold"
    elif not crossings:
        return None
    elif flips:
        root = _locate_crossing(segment, lambda point: point.determinant)
    else:
        growth_rate = _GrowthRate(curve, segment, rank=min(counts), least_frequency=0.0)
        root = _locate_crossing(segment, growth_rate)
        if abs(growth_rate.eigenvalue) >= ZERO_EIGENVALUE:
            return None
    if crossings:
        _check_alone(root, counts)
    return Event(kind, root.point.state, root.segment.start)


def _determinant_flips(segment: Segment[Point]) -> bool:
    """Whether the determinant shows that a real eigenvalue crosses zero on a segment."""
    if not segment.curve.system.determinant_tells:
        return False
    return segment.start.determinant * segment.end.determinant < 0


def _locate_crossing(segment: Segment[Point], test: TestFunction[Point]) -> EventRoot[Point]:
    """Locate a root on the narrowed cubic, since Newton's method fails at a branch point itself."""
    return locate(segment, test, Segment.linearised, _TOLERANCE, narrow=True)


def _check_alone(root: EventRoot[Point], counts: tuple[int, int]) -> None:
    """Raise `StepTooLong` unless as many modes grow beside the event as at the step's ends.

    A real eigenvalue may cross one way, join another, and cross back as a pair. From the ends,
    that looks like the real one's crossing the other way.
    """
    for side, count in zip((-_BESIDE, _BESIDE), counts, strict=True):
        point = root.segment.linearised(root.share + side)
        if len(root.segment.curve.with_stability(point).growing) != count:
            raise StepTooLong


def _hopf_point(curve: SteadyCurve, segment: Segment[Point]) -> Event:
    """Locate the crossing of the one pair that grows at only one end of a segment."""
    fewer, more = sorted([segment.start.growing, segment.end.growing], key=len)
    pairs = [value for value in more if value.imag > 0]
    if len(pairs) != sum(value.imag > 0 for value in fewer) + 1:
        raise StepTooLong
    slowest = min(pairs, key=lambda value: value.real)
    least_frequency = slowest.imag / 2
    rank = sum(value.imag >= least_frequency for value in pairs) - 1
    growth_rate = _GrowthRate(curve, segment, rank, least_frequency)
    root = _locate_crossing(segment, growth_rate)
    beside = root.segment.start
    # The last trial need not have been the root, whose frequency is wanted.
    growth_rate(curve.point(root.point.state, beside.tangent))
    return Event("hopf", root.point.state, beside, float(growth_rate.eigenvalue.imag))


class _GrowthRate:
    """A test function: the real part of one eigenvalue, which is kept as `eigenvalue`.

    It is known by its `rank` from the right among those of at least some frequency. The test
    applies to the ends of the segment, and to the point that the curve has last made.
    """

    eigenvalue: complex

    def __init__(
        self, curve: SteadyCurve, segment: Segment[Point], rank: int, least_frequency: float
    ) -> None:
        self._curve = curve
        self._ends = (segment.start, segment.end)
        self._rank = rank
        self._least_frequency = least_frequency

    def __call__(self, point: Point) -> float:
        if point in self._ends:  # the system has been linearised elsewhere since
            self._curve.point(point.state, point.tangent)
        values = self._candidates(self._curve.spectrum())
        if len(values) <= self._rank and self._least_frequency:
            # A pair that decays need not have settled, unless it is asked for.
            values = self._candidates(self._curve.spectrum(self._is_near_axis))
        if len(values) <= self._rank:
            raise StepTooLong  # it is too far to the left to be seen
        self.eigenvalue = values[self._rank]
        return self.eigenvalue.real

    def _candidates(self, found: Spectrum) -> list[complex]:
        if not self._least_frequency:
            return found.values
        return [value for value in found.values if value.imag >= self._least_frequency]

    def _is_near_axis(self, mode: Mode) -> bool:
        least = self._least_frequency
        return mode.value.imag >= least and mode.value.real > -least
