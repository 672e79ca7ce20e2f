"""Finds by bisection where a piecewise constant function of one variable changes its value."""

from collections.abc import Callable

import numpy as np

from phoretic_fem.case.formula import Values

# After so many halvings, an interval is below the rounding of a double of its first size.
_HALVINGS = 55


def brackets(labels: Callable[[Values], Values], grid: Values) -> tuple[Values, Values]:
    """Return the last place before each change and the first place after it.

    One change is found in each of the grid's intervals whose two ends have different labels.
    """
    values = labels(grid)
    changed = np.flatnonzero(np.diff(np.nan_to_num(values, posinf=0, neginf=0)))
    low = grid[changed]
    high = grid[changed + 1]
    if len(changed) == 0:
        return low, high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_before = labels(middle) == values[changed]
        low = np.where(is_before, middle, low)
        high = np.where(is_before, high, middle)
    return low, high
