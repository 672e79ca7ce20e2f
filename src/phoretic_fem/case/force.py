"""The external force ε(t), and the times at which it jumps."""

import math
from collections.abc import Callable

import numpy as np

from phoretic_fem.case.formula import Formula, Values
from phoretic_fem.case.schema import MAX_SWITCHES, Case
from phoretic_fem.errors import InputError, SolverError

_MAX_SAMPLES = 2_000_000
# Times closer than this, relatively, are one time: 3 × 0.1 is 0.3.
_ROUNDING = 1e-13


class Force:
    """A steady force or a formula in time, switched off and on if the case has a box."""

    name = "force"

    def __init__(self, case: Case, end: float | None = None) -> None:
        """It serves up to `end`, or else to the case's own."""
        force, end = case.physics.force, end or case.time.end
        self._end = end
        self._box = case.physics.force_box
        self._steady = 0.0 if isinstance(force, str) else force
        self._formula = Formula(force, ["t"]) if isinstance(force, str) else None
        # The finest detail of a formula that is looked for.
        self._spacing = max(min(0.01, end / 1000), end / _MAX_SAMPLES)
        self._switches = self._find_switches(end)

    def __call__(self, time: float) -> float:
        """ε at one time. At a switch of the box it has its new value, unless the run ends there."""
        if not self._is_on(min(time, _before(self._end))):
            return 0.0
        if self._formula is None:
            return self._steady
        value = float(self._formula(t=time))
        if not math.isfinite(value):
            raise SolverError(f"physics.force is not finite at t = {time:g}")
        return value

    def next_switch(self, time: float) -> float:
        """The first jump after this time, or infinity."""
        index = np.searchsorted(self._switches, time * (1 + _ROUNDING), side="right")
        return float(self._switches[index]) if index < len(self._switches) else math.inf

    def during(self, start: float, stop: float, time: float) -> float:
        """ε at a time within a step, as seen from inside it if either end is a jump."""
        return self(min(max(time, _after(start)), _before(stop)))

    def bend(self, start: float, stop: float) -> float:
        """How far ε strays from a straight line over a step, so that no pulse is stepped over."""
        if self._formula is None or not self._is_on((start + stop) / 2):
            return 0.0
        count = 5 + math.ceil((stop - start) / self._spacing)
        values = self._formula(t=np.linspace(_after(start), _before(stop), count))
        if not np.isfinite(values).all():
            return math.inf
        return float(np.abs(values - np.linspace(values[0], values[-1], count)).max())

    def _is_on(self, time: float) -> bool:
        return self._box is None or math.floor(time * (1 + _ROUNDING) / self._box) % 2 == 1

    def _find_switches(self, end: float) -> Values:
        found: list[Values] = [np.empty(0)]
        if self._box is not None:
            if end > 2 * MAX_SWITCHES * self._box:
                raise InputError(f"physics.force_box: it gives over {MAX_SWITCHES:,} switches")
            found.append(self._box * np.arange(1, end // self._box + 2, dtype=np.float64))
        if self._formula is not None and self._formula.branches:
            grid = self._spacing * np.arange(end // self._spacing + 3, dtype=np.float64)
            for branch in self._formula.branches:
                found.append(_changes(branch, grid))
                if sum(map(len, found)) > MAX_SWITCHES + 1:
                    raise InputError(f"physics.force: it jumps more than {MAX_SWITCHES:,} times")
        switches = np.sort(np.concatenate(found))
        return switches[np.diff(switches, prepend=0.0) > 100 * _ROUNDING * (1 + switches)]


def _after(time: float) -> float:
    return time + 10 * _ROUNDING * (1 + time)


def _before(time: float) -> float:
    return time * (1 - 10 * _ROUNDING)


def _changes(branch: Callable[..., Values], grid: Values) -> Values:
    """Where a piecewise constant function changes, by bisection between the points of a grid."""
    values = branch(t=grid)
    changed = np.flatnonzero(np.abs(np.diff(np.nan_to_num(values, posinf=0, neginf=0))) > 0)
    low, high, left = grid[changed], grid[changed + 1], values[changed]
    for _ in range(55):
        middle = (low + high) / 2
        same = branch(t=middle) == left
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high
