"""The steps along a curve of events, and the places at which an event ceases to exist."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from phoretic_fem.dynamics.continuation import Advance, Continuation, Stalled
from phoretic_fem.dynamics.event_curve import EventCurve, EventPoint
from phoretic_fem.dynamics.locator import StepTooLong
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.errors import SolverError

type Ending = Literal["cusp", "bogdanov_takens", "unfolding"]

# Lengths are shares of the parameters' ranges. The first event is sought on brackets that reach
# this far, and the first tangent comes from the longest of these steps that succeeds.
_FIRST_REACHES = (1e-2, 2e-3, 4e-4, 8e-5, 1.6e-5)
_PROBES = (1e-3, 1e-4, 1e-5)
_SHORTEST_STEP = 1e-5
# The last step may be so many times as long as the others.
_STRETCH = 1.2
# A step covers at most this share of the way to where the event's strength would vanish.
_APPROACH = 0.35
# The event ends within this distance of that place, if it has only this share of its strength.
_ARRIVED = 1e-3
_FADED = 0.2


class EventEnds(Exception):
    """The event that is being followed ceases to exist at the last point, or just beyond it."""

    def __init__(self, ending: Ending) -> None:
        super().__init__(ending)
        self.ending = ending


@dataclass
class Outlook:
    """How an event's strength has changed so far. A checkpoint keeps it.

    Attributes:
        greatest: The greatest strength.
        distance: The length after which the strength would vanish, if it is falling.
    """

    greatest: float = 0.0
    distance: float | None = None


class EventWalk:
    """Follows an event while the varied parameter stays between `low` and `low` + 1."""

    def __init__(self, curve: EventCurve, low: float, outlook: Outlook) -> None:
        self._curve = curve
        self._low = low
        self._outlook = outlook
        self._continuation = Continuation(curve, low, 1, lambda *_: None, _SHORTEST_STEP)
        self.forward = self._continuation.forward

    def located(self, guess: EventPoint) -> EventPoint:
        """Return the event near a first guess, at the same value of the varied parameter."""
        curve = self._curve
        curve.step_from(replace(guess, tangent=self.forward))
        for reach in _FIRST_REACHES:
            try:
                return replace(curve.sighted(guess.state, self.forward, reach), strength=math.nan)
            except (NoRoot, StepTooLong):
                continue
        raise SolverError("the event was not found again where its branch has it")

    def headed(self, point: EventPoint) -> EventPoint:
        """Return the first point with its tangent, or raise `EventEnds`."""
        curve = self._curve
        curve.step_from(point)
        for probe in _PROBES:
            try:
                beside = curve.sighted(point.state + probe * self.forward, self.forward, 2 * probe)
            except (NoRoot, StepTooLong):
                continue
            return replace(point, tangent=beside.state - point.state)
        if curve.has_split:
            raise EventEnds("unfolding")
        raise SolverError("the event cannot be followed from its start")

    def advance(self, point: EventPoint, size: float) -> Advance:
        """Take a step of at most this size, or raise `EventEnds`."""
        curve = self._curve
        outlook = self._outlook
        fading: Ending = "cusp" if curve.kind == "fold" else "bogdanov_takens"
        distance = outlook.distance or math.inf
        has_faded = distance < math.inf and point.strength < _FADED * outlook.greatest
        if has_faded and distance < _ARRIVED:
            raise EventEnds(fading)
        point = curve.step_from(point)
        size = self._without_sliver(point, max(min(size, _APPROACH * distance), _SHORTEST_STEP))
        try:
            step = self._continuation.advance(point, size, switch=False)
        except Stalled:
            if curve.has_split:
                raise EventEnds("unfolding") from None
            if has_faded and distance < _ARRIVED / _APPROACH**3:
                raise EventEnds(fading) from None
            raise
        assert isinstance(step.point, EventPoint)
        self._look_ahead(point, step.point)
        return step

    def _without_sliver(self, point: EventPoint, size: float) -> float:
        """Lengthen a step that would leave too little of the range for a chord to be measured."""
        slope = point.tangent[-1]
        left = self._low + (slope > 0) - point.state[-1]
        return _STRETCH * size if abs(left) < _STRETCH * size * abs(slope) else size

    def _look_ahead(self, before: EventPoint, after: EventPoint) -> None:
        outlook = self._outlook
        outlook.distance = None
        if after.strength > outlook.greatest:
            outlook.greatest = after.strength
        if after.strength < before.strength:
            length = self._curve.length(after.state - before.state)
            outlook.distance = length * after.strength / (before.strength - after.strength)
