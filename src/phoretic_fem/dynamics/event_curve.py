"""The curve along which a fold, a branch point or a Hopf point moves when two parameters change.

Each point is found as on an ordinary branch. A short branch of steady states crosses the curve at
a right angle in the plane of the parameters, and the locator finds the event on it. So Newton's
method is never asked for a singular state, and a model needs no second derivatives.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.dynamics.curve import Point, SolutionCurve, SteadyCurve
from phoretic_fem.dynamics.event_tests import Linearisation, Singularity, oscillation
from phoretic_fem.dynamics.locator import (
    EventRoot,
    Segment,
    StepTooLong,
    TestFunction,
    locate,
    parameter_slope,
)
from phoretic_fem.dynamics.system import System
from phoretic_fem.parallel import Array

# The crossing branch reaches this share of the step to either side of the predicted event.
_BRACKET = 0.2
# It reaches at least this far, and at a branch point the second, where the mesh's own slight
# asymmetry would lead off the branch.
_LEAST_REACH = 1e-5
_LEAST_REACH_AT_BRANCH_POINT = 4e-3
# A bracket that misses the event is moved so many times, by at most so many of its own lengths.
_MOST_MOVES = 2
_FARTHEST_MOVE = 5
# The cubic through a bracket's ends is good to about 1e-6, unless it turns by more than this angle.
_STRAIGHT = 0.15
_WANTED_TURN = 0.12
# The ends are on different branches if their mean tangent is this far from their chord.
_MOST_MISMATCH = 0.03
# The event is located to this share of its bracket.
_TOLERANCE = 2e-5
# The test has jumped, and has no root, if it keeps this share of its values at the ends.
_JUMP = 0.05
# In one step a frequency changes by at most this share.
_MOST_DETUNING = 0.35
# A new tangent carries the turn from the last one to the chord on by this share. The exact share
# is 1, but then an error in a tangent would never fade.
_ONWARD = 0.5


class Axis(NamedTuple):
    """A parameter, and the change in it that counts as the unit of length."""

    name: str
    span: float


@dataclass(frozen=True, eq=False, kw_only=True)
class EventPoint(Point):
    """A point of an `EventCurve`.

    Attributes:
        across: The direction of the steady branch that crosses the curve there.
        frequency: The angular frequency of a Hopf point, and else 0.
        strength: A number that falls linearly to 0 where the event ends. It is a fold's curvature,
            or the square of a frequency, and else NaN.
    """

    across: Array
    frequency: float = 0.0
    strength: float = math.nan


class EventCurve(SolutionCurve[EventPoint]):
    """A state is the system's, then the `solved` parameter, and last the `varied` over its span.

    Call `begin_at` first, and `step_from` before each step.

    Args:
        system: The model.
        kind: The event's kind.
        solved: The parameter of the branch on which the event was found.
        varied: The second parameter.
        solvers: Owns the PETSc objects.
        pulse: Is called between Newton's iterations, and may raise to end them.
        linearisation: The equations in which the event happens, if they are not the system's own.

    Attributes:
        has_split: Whether the two sides of a branch point were seen to come apart in this step.
    """

    def __init__(
        self,
        system: System,
        kind: str,
        solved: Axis,
        varied: Axis,
        solvers: LinearSolvers,
        pulse: Callable[[], None],
        linearisation: Linearisation | None = None,
    ) -> None:
        self.system = system
        self.size = system.size + 2
        self.kind = kind
        self.has_split = False
        self._solved = solved
        self._varied = varied
        self._scale = abs(solved.span)
        self._pulse = pulse
        self._widest = math.inf  # the reach at which the last bracket would have been straight
        self._branch = SteadyCurve(system, solved.name, 1.0, solvers, pulse)
        self._is_singular = kind == "branch_point" and linearisation is None
        self._linearisation = linearisation or (lambda state: (system, system.linearise(state)))
        self._singularity = Singularity(system, self._linearisation)

    def enter(self, state: Array) -> Array:
        """Give the system a state's two parameters, and return the rest."""
        self.system.set(self._solved.name, float(state[-2]))
        self.system.set(self._varied.name, float(state[-1] * self._varied.span))
        return state[:-2]

    def begin_at(self, point: EventPoint) -> None:
        """Take up the event at a point, which need not be quite on the curve."""
        if self.kind == "branch_point":
            self._singularity.begin_at(self.enter(point.state))

    def step_from(self, point: EventPoint) -> EventPoint:
        """Measure lengths against this point's sizes, and return it with a unit tangent."""
        self._scale = max(abs(self._solved.span), abs(point.state[-2]))
        self._branch.rescaled(Point(point.state[:-1], np.ones(self.size - 1), 0.0))
        self._origin = self.normalised(point)
        self.has_split = False
        return self._origin

    def dot(self, these: Array, those: Array) -> float:
        of_solved = these[-2] * those[-2] / self._scale**2
        return self._branch.dot(np.delete(these, -2), np.delete(those, -2)) + of_solved

    def correct(self, guess: Array, heading: Array) -> Array:
        reach = _BRACKET * self.length(guess - self._origin.state)
        return self.sighted(guess, heading, min(reach, self._widest)).state

    def sighted(self, guess: Array, heading: Array, reach: float) -> EventPoint:
        """Locate the event near a guess, on a bracket that extends so far to either side."""
        along = self._in_plane(heading) / np.hypot(*self._in_plane(heading))
        normal = np.array([along[1], -along[0]])
        rates = normal * [self._scale, 1.0]
        span = self._varied.span
        self._branch.equations.aim(
            {
                self._solved.name: (guess[-2], rates[0]),
                self._varied.name: (guess[-1] * span, rates[1] * span),
            }
        )
        least = _LEAST_REACH_AT_BRANCH_POINT if self._is_singular else _LEAST_REACH
        centre = np.append(guess[:-2], 0.0)
        root, frequency = self._root(centre, self._across(along, normal), max(reach, least))

        def in_both(on_line: Array) -> Array:
            return np.append(on_line[:-1], on_line[-1] * rates)

        state = in_both(root.point.state)
        state[-2:] += guess[-2:]
        self._last = EventPoint(
            state,
            heading,
            determinant=0.0,
            across=in_both(root.point.tangent),
            frequency=frequency,
            strength=self._strength(root.segment, frequency),
        )
        return self._last

    def point(self, state: Array, heading: Array) -> EventPoint:
        """Return the event that was last located. Its tangent is an estimate from the chord."""
        chord = state - self._origin.state
        chord /= self.length(chord)
        if self._in_plane(chord) @ self._in_plane(heading) <= 0:  # it has passed a cusp
            raise StepTooLong
        tangent = chord + _ONWARD * (chord - heading)
        return self.normalised(replace(self._last, state=state, tangent=tangent))

    def with_stability(self, point: EventPoint) -> EventPoint:
        return point

    def _in_plane(self, change: Array) -> Array:
        """Return the two parameters' parts of a change, in units of length."""
        return change[-2:] / [self._scale, 1.0]

    def _across(self, along: Array, normal: Array) -> Array:
        """Return the last crossing branch's unit tangent, turned to have this `normal` line."""
        origin = self._origin
        share = self._in_plane(origin.across) @ along / (self._in_plane(origin.tangent) @ along)
        turned = origin.across - share * origin.tangent
        on_line = np.append(turned[:-2], self._in_plane(turned) @ normal)
        return on_line / self._branch.length(on_line)

    def _root(self, centre: Array, across: Array, reach: float) -> tuple[EventRoot[Point], float]:
        """Locate the event on the crossing branch. Returns it with any frequency."""
        eigenvalue = functools.cache(self._eigenvalue)
        for _ in range(1 + _MOST_MOVES):
            segment = self._bracket(centre, across, reach)
            test = self._test(segment, eigenvalue)
            first = test(segment.start)
            last = test(segment.end)
            if first * last <= 0:
                break
            share = first / (first - last) if first != last else math.inf
            if abs(share) > _FARTHEST_MOVE:
                raise StepTooLong
            centre = segment.start.state + share * (segment.end.state - segment.start.state)

        is_bent = self._branch.dot(segment.start.tangent, segment.end.tangent) < math.cos(_STRAIGHT)
        root = locate(segment, test, Segment.interpolated, _TOLERANCE, narrow=is_bent)
        if abs(root.values[root.share]) > _JUMP * max(abs(first), abs(last)):
            raise StepTooLong
        if self.kind != "hopf":
            if test is not parameter_slope:
                self._singularity.renew_border()
            return root, 0.0
        frequency = eigenvalue(root.point).imag
        if abs(frequency / self._origin.frequency - 1) > _MOST_DETUNING:
            raise StepTooLong
        return root, frequency

    def _bracket(self, centre: Array, across: Array, reach: float) -> Segment[Point]:
        """Return the part of the crossing branch that extends so far to either side of a guess."""
        branch = self._branch
        start, end = (
            branch.point(branch.correct(centre + offset * across, across), across)
            for offset in (-reach, reach)
        )
        segment = Segment(branch, start, end)
        turn = branch.length(end.tangent - start.tangent)
        self._widest = reach * _WANTED_TURN / turn if turn else math.inf
        chord = (end.state - start.state) / segment.length
        if branch.length(chord - (start.tangent + end.tangent) / 2) > _MOST_MISMATCH:
            self.has_split |= self._is_singular
            raise StepTooLong
        return segment

    def _test(
        self, segment: Segment[Point], eigenvalue: Callable[[Point], complex]
    ) -> TestFunction[Point]:
        """Choose the test function. A pitchfork's prongs turn at their root, as a fold does."""
        if self.kind == "hopf":
            return lambda point: eigenvalue(point).real
        turns = parameter_slope(segment.start) * parameter_slope(segment.end) < 0
        if self.kind == "fold" or (turns and self._is_singular):
            return parameter_slope
        return functools.cache(lambda point: self._singularity(self._entered(point)))

    def _eigenvalue(self, point: Point) -> complex:
        return oscillation(self._linearisation, self._entered(point), self._origin.frequency)

    def _entered(self, point: Point) -> Array:
        self._pulse()
        return self._branch.equations.enter(point.state)

    def _strength(self, segment: Segment[Point], frequency: float) -> float:
        if self.kind == "fold":
            turn = parameter_slope(segment.end) - parameter_slope(segment.start)
            return float(abs(turn) / segment.length)
        return frequency**2 or math.nan
