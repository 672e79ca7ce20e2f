"""The force on a particle that is driven into a jump of the force from both sides.

Such a particle rests on the jump, or slides along it. The force is then the mixture of the two
sides' values that keeps it there, which is the limit of an ever steeper smooth step (Filippov).
"""

from collections.abc import Mapping, Sequence

import numpy as np

from phoretic_fem.case.formula import Formula, Values

# A point has these variables of a force's formula, along its first index.
VARIABLES = ("t", "x", "y", "position", "speed")
PLACE_ROWS = slice(1, 4)
# The step of the central differences, near the cube root of a double's rounding.
_DIFFERENCE = 2.0**-17
# A level that is flat in space is given this slope, so that nothing is divided by 0.
_LEAST_STEEPNESS = 1e-300
# A side's value is taken so far from the jump, and further by this share of the way to it.
_CLEARANCE = 1e-8
_CLEARANCE_SHARE = 0.1


def evaluate(formula: Formula, parameters: Mapping[str, float], points: Values) -> Values:
    """Return a formula's value at each of the points."""
    variables = {**parameters, **dict(zip(VARIABLES, points, strict=True))}
    values = formula(**{name: variables[name] for name in formula.names})
    return np.broadcast_to(values, points.shape[1:])


class JumpSurface:
    """The points at which one of a formula's `branches` changes.

    They are where a smooth level function is 0, or for a branch that rounds, a whole number.
    """

    def __init__(self, branch: Formula, parameters: Mapping[str, float]) -> None:
        self.parameters = parameters
        self._is_periodic = branch.head in ("floor", "ceil", "floor_divide")
        if len(branch.operands) == 1:
            self._level = branch.operands[0]
        else:
            operation = "divide" if self._is_periodic else "subtract"
            self._level = Formula(operation, *branch.operands)

    def locate(self, points: Values) -> tuple[Values, Values]:
        """Return each point's signed distance from the surface, and its slope in each variable."""
        steps = _DIFFERENCE * np.eye(len(VARIABLES))
        stencil = np.hstack([np.zeros((len(VARIABLES), 1)), steps, -steps])
        levels = evaluate(self._level, self.parameters, points[:, None] + stencil[..., None])
        level = levels[0] - np.round(levels[0]) if self._is_periodic else levels[0]
        above, below = np.split(levels[1:], 2)
        slopes = (above - below) / (2 * _DIFFERENCE)
        steepness = np.maximum(np.linalg.norm(slopes[PLACE_ROWS], axis=0), _LEAST_STEEPNESS)
        return level / steepness, slopes / steepness

    def beside(self, points: Values, side: int) -> Values:
        """Return the nearest points just off the surface, on its side −1 or 1."""
        distance, slopes = self.locate(points)
        clearance = _CLEARANCE + _CLEARANCE_SHARE * np.abs(distance)
        moved = points.copy()
        moved[PLACE_ROWS] += (side * clearance - distance) * slopes[PLACE_ROWS]
        return moved


class Restraint:
    """The force at one point of a jump that holds the particle."""

    def __init__(self, components: Sequence[Formula], surface: JumpSurface, point: Values) -> None:
        self._components = components
        self._parameters = surface.parameters
        column = point[:, None]
        _, slopes = surface.locate(column)
        self._slopes = slopes[:, 0]
        self._sides = np.hstack([surface.beside(column, side) for side in (-1, 1)])

    def force(self, speed: float, free: Values, mobility: Values) -> Values:
        """Return the force (x, y, z) on a particle whose velocity is `free + mobility @ force`.

        The formulas are taken at this `speed`. If no mixture of the two sides keeps the particle
        on the jump, the force is that of the side to which it leaves.
        """
        self._sides[-1] = speed
        forces = np.array(
            [evaluate(component, self._parameters, self._sides) for component in self._components]
        )
        velocities = free[:, None] + mobility @ forces
        # How fast the signed distance from the jump would grow under each side's force.
        rate_below, rate_above = self._slopes[0] + self._slopes[PLACE_ROWS] @ velocities
        if rate_below > 0 > rate_above:
            share_above = rate_below / (rate_below - rate_above)
        elif rate_below + rate_above > 0:
            share_above = 1.0
        else:
            share_above = 0.0
        return forces @ [1 - share_above, share_above]

    def axial_force(self, free: float, mobility: float, speed: float) -> float:
        """Return the force along z on a particle whose axial speed is `free + mobility * force`."""
        force = self.force(speed, np.array([0, 0, free]), mobility * np.eye(3))
        return float(force[2])
