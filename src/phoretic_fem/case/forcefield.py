"""A force that depends on the particle's motion, and the features that it has along a path."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from phoretic_fem.case.bisection import brackets
from phoretic_fem.case.formula import Formula, Values
from phoretic_fem.case.restraint import PLACE_ROWS, VARIABLES, JumpSurface, Restraint, evaluate
from phoretic_fem.case.timeline import just_after, just_before
from phoretic_fem.case.variables import MOTION

# The finest detail that is looked for in each of a point's variables.
_DETAIL = {"t": 1e-2, "x": 1e-3, "y": 1e-3, "position": 1e-3, "speed": 1e-5}
# A line between two points has a sample for each such detail, within these bounds.
_FEWEST_SAMPLES = 5
_MOST_SAMPLES = 100_000
# A formula may change its branch without a jump, as `where(z > 0, z, 0)` does.
_LEAST_JUMP = 1e-9
# The step of the forward differences that give the force's slope.
_NUDGE = 1e-9
# The columns move a point nowhere, and then along x, y and z.
_NUDGES = _NUDGE * np.column_stack(
    [np.zeros(len(VARIABLES)), np.eye(len(VARIABLES))[:, PLACE_ROWS]]
)


class ForceField:
    """The force's components as functions of the point (t, x, y, z, U).

    The branches at which the force can jump with the motion are known by their numbers.

    Attributes:
        is_on: Whether the force acts at present, and no box has switched it off.
        held: The number of the branch on whose jump the particle rests or slides, if there is one.
        frozen_at: The place (x, y, z) at which the force is taken, if not at the particle's own.
    """

    def __init__(self, components: Sequence[Formula], parameters: Mapping[str, float]) -> None:
        """Keep the `parameters` without a copy, so that the caller may change them later."""
        self.is_on = True
        self.held: int | None = None
        self.frozen_at: Values | None = None
        self._parameters = parameters
        self.renew(components)

    def renew(self, components: Sequence[Formula]) -> None:
        """Take the same formulas with other numbers in them. A held particle stays on its jump."""
        self._components = components
        self._varying = [force for force in components if force.names.intersection(VARIABLES)]
        self._is_linear = all(map(_is_linear, components))
        names = frozenset[str]().union(*(force.names for force in components))
        self._variables = names.intersection(VARIABLES)
        # Jumps in the time alone are known in advance, and belong to the timeline.
        self._branches = [
            branch
            for force in components
            for branch in force.branches()
            if branch.names.intersection(MOTION)
        ]

    @property
    def has_features(self) -> bool:
        """Whether the force acts at present, and is more than linear in the motion."""
        return self.is_on and not self._is_linear

    def restraint(self, point: Sequence[float]) -> Restraint | None:
        """Return the force at a point as the jump that holds the particle gives it, if one does."""
        if self.held is None:
            return None
        return Restraint(self._components, self._surface(), np.array(point))

    def bend(self, start: Values, stop: Values) -> float:
        """Return how far the force strays from linear on the straight line between two points.

        Where the force exceeds 1, that is measured as a share of it.
        """
        stray, size = self._stray(start, stop)
        return stray / max(1, size)

    def abrupt_change(self, point: Values, spread: Values) -> float:
        """Return how far the force may change within ± `spread` of a point, beyond its trend.

        For a jump that is at least its height. A variable that leaves the formula's range is
        passed over, since no particle gets there.
        """
        strays = [self._stray(point - offset, point + offset)[0] for offset in np.diag(spread)]
        # A jump strays from the line across it by half its height, or more.
        return 2 * max(filter(math.isfinite, strays), default=0.0)

    def first_jump(self, start: Values, stop: Values) -> tuple[float, float, int] | None:
        """Return the first jump on the line between two points, if there is any.

        It is given by its share of the line, its height, and the number of its branch.
        """
        jumps = []
        for number, branch in enumerate(self._branches):
            for side in self._sides():
                labels = partial(self._along, branch, start, stop, side)
                before, after = brackets(labels, self._shares(start, stop))
                if len(after) == 0:
                    continue
                forces = partial(self._forces, start, stop, side)
                heights = np.abs(forces(after) - forces(before)).max(axis=0)
                for share, height in zip(after.tolist(), heights.tolist(), strict=True):
                    if height > _LEAST_JUMP:
                        jumps.append((share, height, number))
        return min(jumps, default=None)

    def stiffness(self, point: Values) -> float:
        """Return the greatest slope of the force in the place, at a point."""
        points = point[:, None] + _NUDGES
        forces = np.array([evaluate(force, self._parameters, points) for force in self._varying])
        return float(np.nan_to_num(np.abs(forces - forces[:, :1])).max() / _NUDGE)

    def is_same_side(self, number: int, one: Values, other: Values) -> bool:
        """Tell whether two points lie on the same side of the numbered branch's jump."""
        ends = np.array([0.0, 1.0])
        side = self._sides()[0]
        first, second = self._along(self._branches[number], one, other, side, ends)
        return bool(first == second)

    def can_hold(self, number: int) -> bool:
        """Tell whether a branch's jump is a surface in space, and no other holds the particle."""
        return self.held is None and "speed" not in self._branches[number].names

    def leaving_speed(self, point: Values, rates: Values) -> float:
        """Return how fast a held particle leaves its jump, if its point changes at these rates."""
        _, slopes = self._surface().locate(point[:, None])
        return abs(float(slopes[:, 0] @ rates))

    def describe(self, number: int, point: Values) -> str:
        """Say where the branch with this number jumps, given a point on that jump."""
        coordinates = []
        for name, value in zip(VARIABLES, point.tolist(), strict=True):
            if name in self._branches[number].names:
                rounded = round(value, 5) + 0.0  # the sum turns −0 into 0
                coordinates.append(f"{name} = {rounded:.6g}")
        return f"physics.force jumps at {', '.join(coordinates)}"

    def _surface(self) -> JumpSurface:
        """Return the surface of the jump that holds the particle."""
        assert self.held is not None
        return JumpSurface(self._branches[self.held], self._parameters)

    def _stray(self, start: Values, stop: Values) -> tuple[float, float]:
        """Return how far the force strays from linear between two points, and its first size."""
        shares = self._shares(start, stop)
        sides = [self._forces(start, stop, side, shares) for side in self._sides()]
        forces = np.vstack(sides)
        if not np.isfinite(forces).all():
            return math.inf, 0.0
        line = forces[:, :1] + shares * (forces[:, -1:] - forces[:, :1])
        return float(np.abs(forces - line).max()), float(np.abs(forces[:, 0]).max())

    def _sides(self) -> tuple[int, ...]:
        """Return the sides of a jump where the force is taken: −1 and 1 if held, or else just 0.

        The side 0 stands for the particle's own place.
        """
        return (0,) if self.held is None else (-1, 1)

    def _shares(self, start: Values, stop: Values) -> Values:
        """Return places from 0 to 1 that sample the line between two points finely enough."""
        lengths = dict(zip(VARIABLES, np.abs(stop - start).tolist(), strict=True))
        count = max(lengths[name] / _DETAIL[name] for name in self._variables)
        return np.linspace(0, 1, _FEWEST_SAMPLES + math.ceil(min(count, _MOST_SAMPLES)))

    def _forces(self, start: Values, stop: Values, side: int, shares: Values) -> Values:
        """Return the force on the line between two points, by component and share."""
        return np.array([self._along(force, start, stop, side, shares) for force in self._varying])

    def _along(
        self, formula: Formula, start: Values, stop: Values, side: int, shares: Values
    ) -> Values:
        """Evaluate a formula at shares of the line between two points, on one of the `_sides`."""
        points = start[:, None] + np.outer(stop - start, shares)
        points[:, shares == 1] = stop[:, None]  # to the last bit, as the next line will begin
        # A step that begins or ends on a jump in the time sees that from within.
        points[0] = points[0].clip(just_after(start[0]), just_before(stop[0]))
        if side:
            points = self._surface().beside(points, side)
        return evaluate(formula, self._parameters, points)


def _is_linear(formula: Formula) -> bool:
    """Tell whether a formula is plainly of first degree in the motion, as a spring's force is."""
    moving = [operand for operand in formula.operands if operand.names.intersection(MOTION)]
    if formula.head == "multiply":
        keeps_degree = len(moving) < 2
    elif formula.head == "divide":
        keeps_degree = formula.operands[1] not in moving
    else:
        keeps_degree = not moving or formula.head in ("add", "subtract", "negative", "positive")
    return keeps_degree and all(map(_is_linear, moving))
