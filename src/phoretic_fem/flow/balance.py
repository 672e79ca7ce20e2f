"""The force balance F + 6π ε = 0, which fixes the particle's speed U."""

import math
from collections.abc import Callable

from phoretic_fem.errors import SolverError

_TOLERANCE = 1e-9
_MAX_UPDATES = 20


def balanced_speed(fluid_force: Callable[[float], float], force: float) -> float:
    """Find U by secant iteration. `fluid_force` is F(U), and is last called with the result.

    In Stokes flow F is affine in U, so the first update lands and the second confirms it.
    """
    pull = 6 * math.pi * force
    before = 0.0
    excess_before = fluid_force(before) + pull
    # The second trial is of the answer's size or more, which keeps round-off out of the slope.
    speed = 1.0 + abs(excess_before)
    for update in range(_MAX_UPDATES):
        excess = fluid_force(speed) + pull
        if not math.isfinite(excess) or excess == excess_before:
            break
        change = excess * (speed - before) / (excess_before - excess)
        if update > 0 and abs(change) <= _TOLERANCE * (1 + abs(speed)):
            return speed
        before, excess_before, speed = speed, excess, speed + change
    raise SolverError("the force balance has no solution: the flow is not finite")
