"""What orbits and Lyapunov exponents ask of a case, above all a period with which it repeats.

Each check raises `InputError`. A clock is a part of a formula that depends on the time alone.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from phoretic_fem.case.formula import Formula
from phoretic_fem.case.schema import Case, tied_to_peclet
from phoretic_fem.case.steadiness import (
    Range,
    changing_key,
    check_axisymmetric,
    check_azimuthal,
    check_level,
    check_steady,
    check_whole_option,
)
from phoretic_fem.case.timeline import Timeline, clocks_of
from phoretic_fem.case.walls import PLACING_KEYS
from phoretic_fem.errors import InputError

MAX_EXPONENTS = 32

# The period of each function in its argument. What floor and ceil round off has the period 1.
_FUNCTION_PERIODS = {"sin": math.tau, "cos": math.tau, "tan": math.pi, "floor": 1.0, "ceil": 1.0}
# The rate at which an argument rises is measured from t = 0 to this time.
_SLOPE_TIME = 1024.0
# A common period is sought among this many multiples of half of each part's own.
_MULTIPLES = 128
# A period is tested at about so many times within it, and at as many up to a late time.
_TEST_TIMES = 1000
_LATEST_TEST = 1e5
# A clock repeats if it does so within this share of its largest value.
_REPEAT_TOLERANCE = 1e-6
# So many jumps of a period are compared between the two ends of a branch.
_COMPARED_JUMPS = 8


def check_lyapunov(case: Case, count: int) -> None:
    """Refuse a number of Lyapunov exponents that is out of range, or that a case cannot have."""
    check_whole_option("--lyapunov", count, MAX_EXPONENTS)
    if count > 0 and case.physics.peclet == 0:
        raise InputError("--lyapunov: at Pe = 0 the solute has no memory, and so no exponents")


def check_periodic(case: Case) -> None:
    """Refuse a case that is not axisymmetric, or that varies in time without repeating."""
    check_axisymmetric(case)
    check_level(case)
    driving_period(case)


def range_of(case: Case, key: str, end: object, azimuthal: int, orbits: bool) -> Range:
    """Check a continuation of steady states or of `orbits`, and return the range of its key."""
    if orbits:
        check_periodic(case)
    else:
        check_steady(case)
    check_azimuthal(azimuthal)
    if orbits and case.spelt(key) in PLACING_KEYS:
        raise InputError(
            f"{case.spelt(key)}: it moves the walls, and a branch of orbits needs them to stay "
            "where they are. Use orbit for each value"
        )
    extent = Range.of(case, key, end, steady=not orbits)
    if not orbits:
        return extent
    if azimuthal:
        raise InputError("--azimuthal: orbits are checked on the axis alone; leave it or --orbits")
    if extent.key == "physics.peclet" and "physics.force_box" in tied_to_peclet(case):
        raise InputError(
            "physics.force_box: with a unit, its scaled period would change with Pe along the "
            "branch. Give it as a bare number, or use orbit for each value"
        )
    case_at_end = case.replace({extent.key: extent.end})
    if not np.allclose(_jump_phases(case), _jump_phases(case_at_end)):
        raise InputError(
            f"{extent.key}: it starts, ends or shifts what varies in time, so that no one branch "
            "of orbits spans the range. Use orbit for each value"
        )
    return extent


def driving_period(case: Case) -> float | None:
    """Return the least time after which all that varies in a case repeats, or None if none does.

    Raise `InputError` if the case varies in time, but no period is found.
    """
    key = changing_key(case)
    if key is None:
        return None
    clocks = [clock for _, clock in clocks_of(case)]
    if key == "physics.force_box":
        assert case.physics.force_box is not None
        # The box repeats after one time off and one time on, and never after half of that.
        box_period = 2 * case.physics.force_box
        bases = [box_period]
    else:
        # Half a period may do, as it does for sin(t)^2.
        bases = [period / 2 for clock in clocks for period in _own_periods(clock)]
    candidates = {multiple * base for base in bases for multiple in range(1, _MULTIPLES + 1)}
    for period in sorted(candidates):
        if _all_repeat(clocks, period):
            return period
    raise InputError(
        f"{key}: an orbit needs a case that repeats from t = 0 on, as sin, cos and mod of a "
        "multiple of t do, and this one does not; use run"
    )


def _all_repeat(clocks: Sequence[Formula], period: float) -> bool:
    """Tell whether every clock repeats with this period, as far as samples show."""
    # Irrational shares miss the jumps, where rounding would decide.
    shares = np.arange(1, _TEST_TIMES) * math.sqrt(2) % 1
    times = np.append(period * shares, _LATEST_TEST * shares**3)
    for clock in clocks:
        values = clock(t=times)
        mismatch = np.abs(values - clock(t=times % period)).max()
        repeats = mismatch <= _REPEAT_TOLERANCE * np.abs(values).max()  # and NaN does not
        if not repeats:
            return False
    return True


def _own_periods(clock: Formula) -> Iterator[float]:
    """Yield the period that each periodic function in a clock has, if its argument rises evenly."""
    if not clock.operands:
        return
    for operand in clock.operands:
        yield from _own_periods(operand)
    if clock.head == "mod":
        argument_period = clock.operands[1].at({"t": 0.0})
    elif clock.head in _FUNCTION_PERIODS:
        argument_period = _FUNCTION_PERIODS[str(clock.head)]
    else:
        return
    argument = clock.operands[0]
    slope = (argument.at({"t": _SLOPE_TIME}) - argument.at({"t": 0.0})) / _SLOPE_TIME
    if slope != 0 and argument_period != 0 and math.isfinite(argument_period / slope):
        yield abs(argument_period / slope)


def _jump_phases(case: Case) -> list[float]:
    """Return the times of a case's first few jumps, as shares of its period.

    The list is filled up with 1. It is all 0 for a case that does not vary in time.
    """
    period = driving_period(case)
    if period is None:
        return [0.0] * _COMPARED_JUMPS
    timeline = Timeline(case, 2 * period)
    phases = []
    phase = 0.0
    for _ in range(_COMPARED_JUMPS):
        phase = min(timeline.next_switch(period * phase) / period, 1.0)
        phases.append(phase)
    return phases
