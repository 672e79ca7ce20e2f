"""Pseudo-arclength continuation: how far each step goes, where it ends, and which way it turns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from phoretic_fem.dynamics.curve import Point, SolutionCurve, SteadyCurve
from phoretic_fem.dynamics.events import Event, find_event
from phoretic_fem.dynamics.locator import StepTooLong
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array

# The lengths of steps are shares of the parameter's range.
FIRST_STEP = 0.03
_LONGEST_STEP = 0.07
_SHORTEST_STEP = 1e-7
_SWITCH_STEP = 0.004
# Steps are sized for the curve to turn by the first angle, and are refused beyond the second.
_WANTED_ANGLE = 0.2
_WIDEST_ANGLE = 0.45
# A smaller angle counts as this one, so that a straight curve causes no division by zero.
_LEAST_ANGLE = 1e-9
# A step is at most this many times longer or shorter than the one before.
_MOST_GROWTH = 2
# A corrector that ends this many steps away may have jumped to another curve.
_MOST_STRETCH = 1.5
# A scaled parameter that is this close to an end of the range is put on that end.
_END_MARGIN = 1e-9


class Stalled(SolverError):
    """Even the shortest step along a curve fails."""


@dataclass(frozen=True)
class Advance:
    """The outcome of one step along a curve.

    Attributes:
        event: The event that was passed on the way, if any.
        point: The point at which the step ends.
        size: The length for the next step.
        switched: Whether the step has turned onto a crossing curve.
        finished: Whether it has reached an end of the range.
    """

    event: Event | None
    point: Point
    size: float
    switched: bool
    finished: bool


class Continuation:
    """Follows a curve while its scaled parameter stays between `low` and `low` + 1.

    At a pitchfork it takes the prong whose speed has the sign of `side`. `find` gives the
    event between two of the curve's points. It gives up at steps below the `shortest`. `forward`
    is the direction of the parameter alone.
    """

    def __init__(
        self,
        curve: SolutionCurve[Any],
        low: float,
        side: float,
        find: Callable[..., Event | None] = find_event,
        shortest: float = _SHORTEST_STEP,
    ) -> None:
        self._shortest = shortest
        self._curve = curve
        self._low = low
        self._high = low + 1
        self._side = side
        self._find = find
        self.forward = np.append(np.zeros(curve.size - 1), 1.0)

    def advance(self, point: Point, size: float, switch: bool) -> Advance:
        """Take a step from a point, and halve its `size` until it succeeds.

        With `switch`, a step that meets a branch point of steady states turns onto the other curve.
        """
        while size >= self._shortest:
            try:
                return self._try_step(point, size, switch)
            except (NoRoot, StepTooLong):
                size /= 2
        raise Stalled("no step is short enough to follow the branch further")

    def _try_step(self, point: Point, size: float, switch: bool) -> Advance:
        """Predict along the tangent, correct, and look for an event on the way."""
        curve = self._curve
        guess = point.state + size * point.tangent
        state, finished = self._correct_within_range(point.state, guess, point.tangent)
        if curve.length(state - point.state) > _MOST_STRETCH * size:
            raise StepTooLong
        after = curve.point(state, point.tangent)
        angle = self._angle(point, after)
        if angle > _WIDEST_ANGLE:
            raise StepTooLong
        after = curve.with_stability(after)
        event = self._find(curve, point, after)
        if event is not None and not self._low <= event.state[-1] <= self._high:
            raise StepTooLong  # the curve left the range and came back
        if switch and event is not None and event.kind == "branch_point":
            return self._switch(event)
        growth = _WANTED_ANGLE / max(angle, _LEAST_ANGLE)
        size *= min(_MOST_GROWTH, max(1 / _MOST_GROWTH, growth))
        return Advance(event, after, min(size, _LONGEST_STEP), switched=False, finished=finished)

    def _angle(self, before: Point, after: Point) -> float:
        """Return the widest angle among the tangents at two points and the chord between them."""
        curve = self._curve
        chord = after.state - before.state
        length = curve.length(chord)
        cosine = min(
            curve.dot(after.tangent, before.tangent),
            curve.dot(before.tangent, chord) / length,
            curve.dot(after.tangent, chord) / length,
            1,
        )
        return math.acos(cosine)

    def _correct_within_range(
        self, origin: Array, guess: Array, heading: Array
    ) -> tuple[Array, bool]:
        """Return the corrected guess or the state at the range's end, and whether it is the end."""
        low = self._low + _END_MARGIN
        high = self._high - _END_MARGIN
        if low < guess[-1] < high or guess[-1] == origin[-1]:
            guess = self._curve.correct(guess, heading)
            if low < guess[-1] < high:
                return guess, False
        end = self._low if guess[-1] <= low else self._high
        if origin[-1] == end:
            raise StepTooLong
        share = (end - origin[-1]) / (guess[-1] - origin[-1])
        state = self._curve.correct(origin + share * (guess - origin), self.forward)
        return np.append(state[:-1], end), True

    def _switch(self, event: Event) -> Advance:
        """Step onto the curve that crosses at a branch point, the way that leads to the goal."""
        curve = self._curve
        assert isinstance(curve, SteadyCurve)
        origin = event.state
        direction = curve.crossing_direction(event.beside)
        one = curve.correct(origin + _SWITCH_STEP * direction, direction)
        other = curve.correct(origin - _SWITCH_STEP * direction, direction)
        is_transcritical = (one[-1] - origin[-1]) * (other[-1] - origin[-1]) < 0
        if is_transcritical:
            state = max(one, other, key=lambda state: state[-1])
        else:
            state = max(one, other, key=lambda state: self._side * curve.speed(state))
        state, finished = self._correct_within_range(origin, state, direction)
        point = curve.with_stability(curve.point(state, state - origin))
        return Advance(event, point, _SWITCH_STEP, switched=True, finished=finished)
