"""Folds, branch points, period doublings and tori of periodic orbits, and their test functions."""

from collections.abc import Iterable
from dataclasses import replace

from phoretic_fem.dynamics.cycles import Cycle, OrbitCurve
from phoretic_fem.dynamics.events import Event, EventKind
from phoretic_fem.dynamics.floquet import Multiplier
from phoretic_fem.dynamics.locator import (
    FULL_PRECISION,
    EventRoot,
    Segment,
    StepTooLong,
    locate,
    parameter_slope,
)
from phoretic_fem.dynamics.trajectory import halved

# A crossing is located to this share of the step, or until the modulus is this close to 1.
_TOLERANCE = 1e-3
_ON_CIRCLE = 3e-4
# A modulus that is further from 1 at the root has jumped there, and not crossed.
_OFF_CIRCLE = 0.05
# The modulus's slope is taken from a point that is at least this far outside, if there is one.
_WELL_OUTSIDE = 10 * _ON_CIRCLE
# This stands in for the modulus of a multiplier that is too small to be found.
_OUT_OF_SIGHT = 0.5
# Richardson's correction may move a crossing by less than this share of the step.
_MOST_SHIFT = 0.5
# A turn is located on the cubic so many times, each time between closer orbits.
_TURN_ROUNDS = 2


def find_orbit_event(curve: OrbitCurve, start: Cycle, end: Cycle) -> Event | None:
    """Return the one event between two orbits, if there is one, or raise `StepTooLong`.

    The event's `beside` is the orbit at the event itself.
    """
    if curve.dot(curve.excursion(start), curve.excursion(end)) < 0 and not curve.is_driven:
        raise StepTooLong  # the orbit has shrunk to nothing, and grown again
    turns = parameter_slope(start) * parameter_slope(end) < 0
    kind = _classify(start.growing, end.growing, turns)
    if kind is None:
        return None
    segment = Segment(curve, start, end)
    # On one grid of steps, the multipliers change smoothly along the segment.
    with curve.on_grid(end.orbit.path.grid):
        found = _locate_turn(segment) if turns else _locate_crossing(curve, segment, kind)
    return Event(kind, found.state, found)


def _classify(
    before: tuple[complex, ...], after: tuple[complex, ...], turns: bool
) -> EventKind | None:
    """Tell a step's event from the unstable multipliers at its ends, and from whether it turns."""
    crossings = abs(len(before) - len(after))
    # Two real multipliers may join into a pair without crossing, which leaves each parity alone.
    through_plus_one = len(_real_moduli(before + after, sign=1)) % 2
    through_minus_one = len(_real_moduli(before + after, sign=-1)) % 2
    if not (turns or crossings or through_plus_one):
        return None
    if crossings > 2 or through_plus_one + through_minus_one != crossings % 2:
        raise StepTooLong
    if turns:
        if crossings != through_plus_one:
            raise StepTooLong
        return "fold" if through_plus_one else "branch_point"
    if through_plus_one:
        return "branch_point"
    return "period_doubling" if through_minus_one else "torus"


def _real_moduli(values: Iterable[complex], sign: int) -> list[float]:
    """Return the moduli of the values that are real and have this sign."""
    return [abs(value) for value in values if sign * value.real > 0 and not value.imag]


def _moduli(multipliers: list[Multiplier], kind: EventKind) -> list[float]:
    """Return the moduli of the multipliers that could cross in this kind of event, in order."""
    values = [multiplier.value for multiplier in multipliers]
    if kind == "torus":
        return [abs(value) for value in values if value.imag > 0]
    return _real_moduli(values, sign=-1 if kind == "period_doubling" else 1)


def _locate_turn(segment: Segment[Cycle]) -> Cycle:
    """Return the orbit at which the parameter turns back."""
    for _ in range(_TURN_ROUNDS):
        cubic: Segment = segment  # its trial points are no orbits
        root = locate(cubic, parameter_slope, Segment.interpolated, FULL_PRECISION)
        found = segment.corrected(root.share)
        if parameter_slope(found) * parameter_slope(segment.start) < 0:
            segment = replace(segment, end=found)
        else:
            segment = replace(segment, start=found)
    return found


def _locate_crossing(curve: OrbitCurve, segment: Segment[Cycle], kind: EventKind) -> Cycle:
    """Return the orbit at which a multiplier crosses the unit circle."""
    test = _ModulusExcess(segment, kind)
    root = locate(segment, test, Segment.corrected, _TOLERANCE)
    if abs(root.values[root.share]) > _OFF_CIRCLE:
        raise StepTooLong

    # The multipliers have the steps' error, which the orbit has not. Take it off likewise.
    coarse = test.excess(root.point.multipliers)
    fine = test.excess(_multipliers_with_half_steps(curve, root.point))
    extrapolated = (4 * fine - coarse) / 3
    slope = _slope(root, coarse)
    if not abs(extrapolated) < _MOST_SHIFT * abs(slope):
        return root.point
    share = root.share - extrapolated / slope
    if kind == "branch_point":  # where Newton's method fails
        shift = segment.cubic(share)[0] - segment.cubic(root.share)[0]
        return replace(root.point, state=root.point.state + shift)
    return segment.corrected(share)


def _multipliers_with_half_steps(curve: OrbitCurve, point: Cycle) -> list[Multiplier]:
    """Return an orbit's multipliers on steps of half the size."""
    state, period = curve.enter(point.state)
    trajectory = curve.shooting.cycle.shoot(state, period, halved(point.orbit.path.grid))
    multipliers, _ = curve.multipliers(curve.shooting.monodromy(trajectory))
    return multipliers


def _slope(root: EventRoot[Cycle], value: float) -> float:
    """Return the slope of the test in the share, from its `value` at the root and a point outside.

    Inside the unit circle the multiplier may have been out of sight.
    """
    values = root.values
    outside = [share for share in values if values[share] > 0 and share != root.share]
    other = min(
        outside,
        key=lambda share: (values[share] < _WELL_OUTSIDE, abs(share - root.share)),
        default=0.0,
    )
    rise = values[other] - value
    return rise if other == root.share else rise / (other - root.share)


class _ModulusExcess:
    """A test function: |μ| − 1 of the multiplier that crosses the unit circle on a segment."""

    def __init__(self, segment: Segment[Cycle], kind: EventKind) -> None:
        self._ends = (segment.start, segment.end)
        self._kind = kind
        self._rank = min(self._count_outside(end) for end in self._ends)

    def __call__(self, point: Cycle) -> float:
        excess = self.excess(point.multipliers)
        if abs(excess) < _ON_CIRCLE and point not in self._ends:
            return 0.0  # which ends the search, since each trial costs an orbit
        return excess

    def excess(self, multipliers: list[Multiplier]) -> float:
        """Return |μ| − 1 of the crossing multiplier among these."""
        moduli = _moduli(multipliers, self._kind)
        modulus = moduli[self._rank] if self._rank < len(moduli) else _OUT_OF_SIGHT
        return modulus - 1

    def _count_outside(self, point: Cycle) -> int:
        return sum(modulus > 1 for modulus in _moduli(point.multipliers, self._kind))
