"""What a case changes in time, and the times at which that jumps.

A clock is a part of a formula that depends on the time alone.
"""

import math
from collections.abc import Iterator

import numpy as np

from phoretic_fem.case import scope
from phoretic_fem.case.bisection import brackets
from phoretic_fem.case.formula import Formula, Values
from phoretic_fem.case.schema import Case
from phoretic_fem.case.sections import MAX_SWITCHES
from phoretic_fem.case.variables import MOTION
from phoretic_fem.errors import InputError, SolverError

# Clocks are sampled at this spacing, unless a run would then have too few or too many samples.
_USUAL_SPACING = 0.01
_FEWEST_RUN_SAMPLES = 1000
_MOST_RUN_SAMPLES = 2_000_000
# A step has this many samples more than its length calls for.
_EXTRA_STEP_SAMPLES = 5

# Times closer than this, relatively, are one time: 3 × 0.1 is 0.3.
_ROUNDING = 1e-13
# A time this far from a jump is safely on one side of it.
_CLEARANCE = 10 * _ROUNDING
# Jumps closer than this count as one, which leaves room for a clearance on both sides.
_LEAST_SEPARATION = 100 * _ROUNDING

# A step misses a clock if its bend times the step is more than negligible, and the bend also
# exceeds a share of the values at the step's ends by a margin.
_NEGLIGIBLE_IMPULSE = 1e-3
_MISSED_SHARE = 0.5
_MISSED_MARGIN = 0.01

_FORCE = "physics.force"


class Timeline:
    """The parameters that a case prescribes as functions of time. It is a march's `Drive`.

    They are `time`, and `force`, which is switched off and on if the case has a box. In 3D, or if
    the force feels the particle's motion, the system evaluates the force itself. The timeline
    then gives `force_on` instead, as 0 or 1. The weight is no part of either, and always acts.
    """

    def __init__(self, case: Case, end: float | None = None) -> None:
        """Find the jumps up to `end`, or else to `time.end`. Raise `InputError` for too many."""
        self._end = end or case.time.end
        self._box = case.physics.force_box
        self._clocks = clocks_of(case)
        axial_force = scope.applied_forces(case)[2].bound(case.parameters)
        self._gives_force = not case.mesh.azimuthal_modes and axial_force.names.isdisjoint(MOTION)
        if self._gives_force:
            self._parameter = "force"
            self._force = axial_force
        else:
            self._parameter = "force_on"
            self._force = Formula(1.0)
        spacing = min(_USUAL_SPACING, self._end / _FEWEST_RUN_SAMPLES)
        self._spacing = max(spacing, self._end / _MOST_RUN_SAMPLES)
        self._switches = self._find_switches()

    def __call__(self, time: float, span: tuple[float, float] | None = None) -> dict[str, float]:
        """Return the parameters at a time. A jump at an end of a step's `span` is seen from within.

        Otherwise the force has its new value at a switch of the box, unless the run ends there.
        """
        if span:
            time = min(max(time, just_after(span[0])), just_before(span[1]))
        if not self._is_on(min(time, just_before(self._end))):
            force = 0.0
        elif isinstance(self._force.head, str):
            force = self._force.at({"t": time})
            if not math.isfinite(force):
                raise SolverError(f"{_FORCE} is not finite at t = {time:g}")
        else:
            force = float(self._force.head)  # a plain number needs no evaluation
        return {"time": time, self._parameter: force}

    def next_switch(self, time: float) -> float:
        """Return the time of the first jump after this time, or infinity if there is none."""
        index = np.searchsorted(self._switches, time * (1 + _ROUNDING), side="right")
        return float(self._switches[index]) if index < len(self._switches) else math.inf

    def bend(self, start: float, stop: float) -> float:
        """Return how far any clock strays from a straight line over a step.

        For a clock that starts above 1 in size, that is measured as a share of its start.
        """
        bends = self._bends(start, stop)
        return max((bend / max(1, abs(first)) for _, bend, first, _ in bends), default=0.0)

    def too_fast(self, start: float, stop: float) -> list[str]:
        """Return the keys that vary so fast that the two ends of a step miss most of it."""
        missed = []
        for key, bend, first, last in self._bends(start, stop):
            matters = bend * (stop - start) > _NEGLIGIBLE_IMPULSE
            if matters and bend > _MISSED_SHARE * max(abs(first), abs(last)) + _MISSED_MARGIN:
                missed.append(key)
        return missed

    def _bends(self, start: float, stop: float) -> Iterator[tuple[str, float, float, float]]:
        """Yield each active clock's key, its bend over a step, and its first and last value."""
        for key, clock in self._clocks:
            if key in scope.FORCES and not self._is_on((start + stop) / 2):
                continue
            count = _EXTRA_STEP_SAMPLES + math.ceil((stop - start) / self._spacing)
            values = clock(t=np.linspace(just_after(start), just_before(stop), count))
            if np.isfinite(values).all():
                line = np.linspace(values[0], values[-1], count)
                yield key, float(np.abs(values - line).max()), values[0], values[-1]
            elif key == _FORCE and self._gives_force:
                # Any other clock may be a mere part, which its formula leaves unused just then.
                yield key, math.inf, 0.0, 0.0

    def _is_on(self, time: float) -> bool:
        """Tell whether the force acts at a time. A box keeps it off at first."""
        return self._box is None or math.floor(time * (1 + _ROUNDING) / self._box) % 2 == 1

    def _find_switches(self) -> Values:
        """Return the times of all jumps of the box and of the clocks, in order, to past the end."""
        found: list[Values] = [np.empty(0)]
        if self._box is not None:
            if self._end > 2 * MAX_SWITCHES * self._box:
                raise InputError(f"physics.force_box: it gives over {MAX_SWITCHES:,} switches")
            found.append(self._box * np.arange(1, self._end // self._box + 2, dtype=np.float64))
        for key, clock in self._clocks:
            for branch in clock.branches():
                grid = self._spacing * np.arange(self._end // self._spacing + 3, dtype=np.float64)
                found.append(_changes(branch, grid))
                if sum(map(len, found)) > MAX_SWITCHES + 1:
                    raise InputError(f"{key}: it jumps more than {MAX_SWITCHES:,} times")
        switches = np.sort(np.concatenate(found))
        is_distinct = np.diff(switches, prepend=0.0) > _LEAST_SEPARATION * (1 + switches)
        return switches[is_distinct]


def clocks_of(case: Case) -> list[tuple[str, Formula]]:
    """Return each largest part of a case's formulas that depends on t alone, with its key."""
    return [
        (key, clock)
        for key, formula in scope.formulas(case).items()
        for clock in formula.bound(case.parameters).parts(["t"])
    ]


def just_after(time: float) -> float:
    """Return a time that is past any jump at this one, however that was rounded."""
    return time + _CLEARANCE * (1 + time)


def just_before(time: float) -> float:
    """Return a time that is short of any jump at this one, however that was rounded."""
    return time * (1 - _CLEARANCE)


def _changes(branch: Formula, grid: Values) -> Values:
    """Return the first time after each change of a piecewise constant formula in t."""
    _, after = brackets(lambda times: branch(t=times), grid)
    return after
