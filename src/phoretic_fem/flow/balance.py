"""The force balance F + 6π ε = 0, which fixes the particle's speed U."""

import math
from collections.abc import Callable

from phoretic_fem.errors import SolverError

_TOLERANCE = 1e-9
_MAX_UPDATES = 60

type Law = Callable[[float], float]


class Unbalanced(SolverError):
    """No speed balances the forces."""


def balanced_speed(fluid_force: Law, force: float | Law) -> float:
    """Find U by secant iteration. `fluid_force` is F(U), and is last called with the result.

    In Stokes flow F is affine in U, so the first update lands and the second confirms it.
    """
    if callable(force):
        force = _settled_force(fluid_force, force)
    pull = 6 * math.pi * force
    excess = fluid_force(0.0) + pull
    # The second trial is of the answer's size or more, which keeps round-off out of the slope.
    speed = _secant(lambda speed: fluid_force(speed) + pull, 0.0, excess, 1.0 + abs(excess))
    if math.isnan(speed):
        cause = "the flow" if math.isfinite(force) else "physics.force"
        raise Unbalanced(f"the force balance has no solution: {cause} is not finite")
    return speed


def _settled_force(fluid_force: Law, force: Law) -> float:
    """The value of a force that depends on the speed, sought from the speed without it."""
    free = balanced_speed(fluid_force, 0.0)
    mobility = balanced_speed(fluid_force, 1.0) - free

    def excess(speed: float) -> float:
        return free + mobility * force(speed) - speed

    first = excess(free)
    speed = _secant(excess, free, first, free + 1e-4 * (1 + abs(free)), 1e-15) if first else free
    if not abs(excess(speed)) < _TOLERANCE * (1 + abs(speed) + abs(first)):
        raise Unbalanced("the force balance has no solution: physics.force allows no speed")
    return (speed - free) / mobility


def _secant(
    excess: Law, before: float, excess_before: float, speed: float, tolerance: float = _TOLERANCE
) -> float:
    """The root, or NaN. Once a root is enclosed, no trial leaves its bounds."""
    bounds = {excess_before > 0: before}
    for update in range(_MAX_UPDATES):
        if (now := excess(speed)) == 0 and update:
            return speed
        if not math.isfinite(now) or (now == excess_before and len(bounds) == 1):
            break
        bounds[now > 0] = speed
        change = now * (speed - before) / (excess_before - now or math.nan)
        if update > 0 and abs(change) <= tolerance * (1 + abs(speed)):
            return speed
        before, excess_before, speed = speed, now, speed + change
        if len(bounds) == 2 and not min(bounds.values()) <= speed <= max(bounds.values()):
            speed = sum(bounds.values()) / 2
    return math.nan
