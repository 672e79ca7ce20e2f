"""The force balance F + 6π ε = 0, which fixes the particle's speed U."""

import math
from collections.abc import Callable
from functools import partial

from phoretic_fem.case.restraint import Restraint
from phoretic_fem.errors import SolverError
from phoretic_fem.models.coefficients import Pull

STOKES_DRAG = 6 * math.pi
"""The drag of the unit sphere at unit speed, which is the unit of ε."""

_TOLERANCE = 1e-9
_MAX_UPDATES = 60
# A force that feels the speed is solved for to round-off, from two trials this close together.
_ROUND_OFF = 1e-15
_FIRST_CHANGE = 1e-4

type Law = Callable[[float], float]


class Unbalanced(SolverError):
    """No speed balances the forces."""


def balanced_speed(fluid_force: Law, force: Pull) -> float:
    """Find U by secant iteration. `fluid_force` is F(U), and is last called with the result.

    In Stokes flow F is affine in U, so the first update lands and the second confirms it.
    """
    if callable(force) or isinstance(force, Restraint):
        force = _settled_force(fluid_force, force)
    pull = STOKES_DRAG * force
    excess = fluid_force(0.0) + pull
    # The second trial is of the answer's size or more, which keeps round-off out of the slope.
    speed = _secant(lambda speed: fluid_force(speed) + pull, 0.0, excess, 1.0 + abs(excess))
    if math.isnan(speed):
        cause = "the flow" if math.isfinite(force) else "physics.force"
        raise Unbalanced(f"the force balance has no solution: {cause} is not finite")
    return speed


def _settled_force(fluid_force: Law, force: Law | Restraint) -> float:
    """Return the value of a force that depends on the speed, sought from the speed without it."""
    free = balanced_speed(fluid_force, 0.0)
    mobility = balanced_speed(fluid_force, 1.0) - free
    law = partial(force.axial_force, free, mobility) if isinstance(force, Restraint) else force

    def excess(speed: float) -> float:
        return free + mobility * law(speed) - speed

    speed = free
    first_excess = excess(free)
    if first_excess:
        second = free + _FIRST_CHANGE * (1 + abs(free))
        speed = _secant(excess, free, first_excess, second, _ROUND_OFF)
    if not abs(excess(speed)) < _TOLERANCE * (1 + abs(speed) + abs(first_excess)):
        raise Unbalanced("the force balance has no solution: physics.force allows no speed")
    return (speed - free) / mobility


def _secant(
    excess: Law, before: float, excess_before: float, speed: float, tolerance: float = _TOLERANCE
) -> float:
    """Return a root from two trials, or NaN. Once it is enclosed, no trial leaves its bounds."""
    bounds = {excess_before > 0: before}  # the latest trial on either side of the root
    for update in range(_MAX_UPDATES):
        now = excess(speed)
        if now == 0 and update:
            return speed
        if not math.isfinite(now) or (now == excess_before and len(bounds) == 1):
            break
        bounds[now > 0] = speed
        change = now * (speed - before) / (excess_before - now or math.nan)
        if update > 0 and abs(change) <= tolerance * (1 + abs(speed)):
            return speed
        before = speed
        excess_before = now
        speed += change
        if len(bounds) == 2 and not min(bounds.values()) <= speed <= max(bounds.values()):
            speed = sum(bounds.values()) / 2
    return math.nan
