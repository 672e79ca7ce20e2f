"""What a case changes in time, and the times at which that jumps."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from phoretic_fem.case import scope
from phoretic_fem.case.formula import Formula, Values
from phoretic_fem.case.schema import Case
from phoretic_fem.case.sections import MAX_SWITCHES
from phoretic_fem.errors import InputError, SolverError

_MAX_SAMPLES = 2_000_000
# Times closer than this, relatively, are one time: 3 × 0.1 is 0.3.
_ROUNDING = 1e-13
_FORCE = "physics.force"


class Timeline:
    """A march's `Drive`. It gives `time`, and `force`, which is off and on if the case has a box.

    In 3D, or for a force that feels the particle's motion, it gives `force_on` instead, as 0 or 1.
    """

    def __init__(self, case: Case, end: float | None = None) -> None:
        """It serves up to `end`, or else to the case's own."""
        self._end = end = end or case.time.end
        self._box = case.physics.force_box
        formulas = {key: one.bound(case.parameters) for key, one in scope.formulas(case).items()}
        self._force = scope.forces(case)[2].bound(case.parameters)
        self._name = "force"
        if case.mesh.azimuthal_modes or not self._force.names.isdisjoint(scope.MOTION):
            self._name, self._force = "force_on", Formula(1.0)
        self._clocks = [(key, part) for key, one in formulas.items() for part in one.parts(["t"])]
        # The finest detail of a formula that is looked for.
        self._spacing = max(min(0.01, end / 1000), end / _MAX_SAMPLES)
        self._switches = self._find_switches(end)

    def __call__(self, time: float, span: tuple[float, float] | None = None) -> dict[str, float]:
        """At a switch of the box the force has its new value, unless the run ends there."""
        if span:
            time = min(max(time, _after(span[0])), _before(span[1]))
        force = self._force.head if self._is_on(min(time, _before(self._end))) else 0.0
        if isinstance(force, str) and not math.isfinite(force := self._force.at({"t": time})):
            raise SolverError(f"{_FORCE} is not finite at t = {time:g}")
        return {"time": time, self._name: float(force)}

    def next_switch(self, time: float) -> float:
        index = np.searchsorted(self._switches, time * (1 + _ROUNDING), side="right")
        return float(self._switches[index]) if index < len(self._switches) else math.inf

    def bend(self, start: float, stop: float) -> float:
        bends = self._bends(start, stop)
        return max((bend / max(1, abs(first)) for _, bend, first, _ in bends), default=0.0)

    def too_fast(self, start: float, stop: float) -> list[str]:
        """The keys that a step sees little of."""
        return [
            key
            for key, bend, *ends in self._bends(start, stop)
            if bend * (stop - start) > 1e-3 and bend > 0.5 * max(map(abs, ends)) + 0.01
        ]

    def _bends(self, start: float, stop: float) -> Iterator[tuple[str, float, float, float]]:
        """How far each part strays from a straight line, and its values at the two ends."""
        for key, clock in self._clocks:
            if key not in scope.FORCES or self._is_on((start + stop) / 2):
                count = 5 + math.ceil((stop - start) / self._spacing)
                values = clock(t=np.linspace(_after(start), _before(stop), count))
                if np.isfinite(values).all():
                    line = np.linspace(values[0], values[-1], count)
                    yield key, float(np.abs(values - line).max()), values[0], values[-1]
                elif key == _FORCE and self._name == "force":  # a mere part may be left unused
                    yield key, math.inf, 0.0, 0.0

    def _is_on(self, time: float) -> bool:
        return self._box is None or math.floor(time * (1 + _ROUNDING) / self._box) % 2 == 1

    def _find_switches(self, end: float) -> Values:
        found: list[Values] = [np.empty(0)]
        if self._box is not None:
            if end > 2 * MAX_SWITCHES * self._box:
                raise InputError(f"physics.force_box: it gives over {MAX_SWITCHES:,} switches")
            found.append(self._box * np.arange(1, end // self._box + 2, dtype=np.float64))
        for key, clock in self._clocks:
            for branch in clock.branches():
                grid = self._spacing * np.arange(end // self._spacing + 3, dtype=np.float64)
                found.append(_changes(branch, grid))
                if sum(map(len, found)) > MAX_SWITCHES + 1:
                    raise InputError(f"{key}: it jumps more than {MAX_SWITCHES:,} times")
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
