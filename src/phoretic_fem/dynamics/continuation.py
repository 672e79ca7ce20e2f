"""Pseudo-arclength continuation: how far each step goes, where it ends, and which way it turns."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from phoretic_fem.dynamics.curve import Curve, Point
from phoretic_fem.dynamics.events import Event, Tangled, find_event
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array

# Lengths are shares of the parameter's range.
FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.03, 0.07, 1e-7
_SWITCH_STEP = 0.004
_WANTED_ANGLE, _WIDEST_ANGLE = 0.2, 0.45


@dataclass(frozen=True)
class Advance:
    """One step's outcome."""

    event: Event | None  # passed on the way
    point: Point
    size: float  # of the next step
    switched: bool
    finished: bool


class Continuation:
    """Follows a curve while its scaled parameter stays between `low` and `low` + 1.

    At a pitchfork it takes the prong whose speed has the sign of `side`. `find` gives the
    event between two of the curve's points.
    """

    def __init__(
        self, curve: Curve, low: float, side: float, find: Callable[..., Event | None] = find_event
    ) -> None:
        self._find = find
        self._curve, self._low, self._high, self._side = curve, low, low + 1, side
        self.forward = np.append(np.zeros(curve.size - 1), 1.0)

    def advance(self, point: Point, size: float, switch: bool) -> Advance:
        """If `switch`, turn onto the crossing curve should there be a branch point."""
        while size >= _SHORTEST_STEP:
            try:
                return self._try(point, size, switch)
            except (NoRoot, Tangled):
                size /= 2
        raise SolverError("no step is short enough to follow the branch further")

    def _try(self, point: Point, size: float, switch: bool) -> Advance:
        curve = self._curve
        guess = point.state + size * point.tangent
        state, finished = self._within(point.state, guess, point.tangent)
        if curve.length(state - point.state) > 1.5 * size:
            raise Tangled
        after = curve.point(state, point.tangent)
        chord = state - point.state
        cosines = [curve.dot(after.tangent, point.tangent)]
        cosines += [curve.dot(end.tangent, chord) / curve.length(chord) for end in (point, after)]
        if (angle := math.acos(min(*cosines, 1))) > _WIDEST_ANGLE:
            raise Tangled
        after = curve.with_stability(after)
        event = self._find(curve, point, after)
        if event is not None and not self._low <= event.state[-1] <= self._high:
            raise Tangled  # the curve left the range and came back
        if switch and event is not None and event.kind == "branch_point":
            return self._switch(event)
        size *= min(2, max(0.5, _WANTED_ANGLE / max(angle, 1e-9)))
        return Advance(event, after, min(size, _LONGEST_STEP), False, finished)

    def _within(self, origin: Array, guess: Array, heading: Array) -> tuple[Array, bool]:
        """The corrected guess, or the state at the end of the range, and whether it is that."""
        low, high = self._low + 1e-9, self._high - 1e-9
        if low < guess[-1] < high or guess[-1] == origin[-1]:
            guess = self._curve.correct(guess, heading)
            if low < guess[-1] < high:
                return guess, False
        end = self._low if guess[-1] <= low else self._high
        if origin[-1] == end:
            raise Tangled
        guess = origin + (end - origin[-1]) / (guess[-1] - origin[-1]) * (guess - origin)
        return np.append(self._curve.correct(guess, self.forward)[:-1], end), True

    def _switch(self, event: Event) -> Advance:
        """Of the two ways along the crossing curve, take the one toward the goal."""
        curve, origin = self._curve, event.state
        across = curve.across(event.beside)
        ways = [
            curve.correct(origin + size * across, across) for size in (_SWITCH_STEP, -_SWITCH_STEP)
        ]
        if (ways[0][-1] - origin[-1]) * (ways[1][-1] - origin[-1]) < 0:
            state = max(ways, key=lambda way: way[-1])
        else:
            state = max(ways, key=lambda way: self._side * curve.speed(way))
        state, finished = self._within(origin, state, across)
        point = curve.with_stability(curve.point(state, state - origin))
        return Advance(event, point, _SWITCH_STEP, True, finished)
