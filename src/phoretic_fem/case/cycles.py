"""What orbits and Lyapunov exponents ask of a case, and the period with which it is driven."""

import math
from collections.abc import Iterator
from numbers import Integral

import numpy as np

from phoretic_fem.case import scope
from phoretic_fem.case.formula import Formula
from phoretic_fem.case.schema import Case
from phoretic_fem.case.steadiness import (
    Range,
    changing_key,
    check_axisymmetric,
    check_azimuthal,
    check_steady,
)
from phoretic_fem.case.timeline import Timeline
from phoretic_fem.errors import InputError

MAX_EXPONENTS = 32
# A common period is sought among this many multiples of half of each part's own.
_MULTIPLES = 128


def check_lyapunov(case: Case, count: int) -> None:
    if type(count) is bool or not isinstance(count, Integral) or not 0 <= count <= MAX_EXPONENTS:
        raise InputError(f"--lyapunov must be from 0 to {MAX_EXPONENTS}, got {count!r}")
    if count and not case.physics.peclet:
        raise InputError("--lyapunov: at Pe = 0 the solute has no memory, and so no exponents")


def check_periodic(case: Case) -> None:
    check_axisymmetric(case)
    driving_period(case)


def range_of(case: Case, key: str, end: object, azimuthal: int, orbits: bool) -> Range:
    """That of a continuation, if it can be done."""
    (check_periodic if orbits else check_steady)(case)
    check_azimuthal(azimuthal)
    extent = Range.of(case, key, end, steady=not orbits)
    if orbits and azimuthal:
        raise InputError("--azimuthal: orbits are checked on the axis alone; leave it or --orbits")
    if orbits and not np.allclose(_jumps(case), _jumps(case.replace({extent.key: extent.end}))):
        raise InputError(
            f"{extent.key}: it starts, ends or shifts what varies in time, so that no one branch "
            "of orbits spans the range. Use orbit for each value"
        )
    return extent


def _jumps(case: Case) -> list[float]:
    """The first few within a period, as shares of it."""
    shares = [0.0] * 8
    if period := driving_period(case):
        drive = Timeline(case, 2 * period)
        for k in range(len(shares)):
            shares[k] = min(drive.next_switch(period * shares[k - 1]) / period, 1.0)
    return shares


def driving_period(case: Case) -> float | None:
    """The least time after which all that varies in time repeats, or None if nothing varies."""
    if not (key := changing_key(case)):
        return None
    formulas = (one.bound(case.parameters) for one in scope.formulas(case).values())
    clocks = [part for one in formulas for part in one.parts(["t"])]
    own = [period for clock in clocks for period in _periods(clock)]
    if key == "physics.force_box":
        own = [4 * (case.physics.force_box or 0)]
    # Irrational shares miss the jumps, where rounding would decide.
    shares = np.arange(1, 1000) * math.sqrt(2) % 1
    late = 1e5 * shares**3
    for period in sorted({k * one / 2 for one in own for k in range(1, _MULTIPLES + 1)}):
        times = np.append(period * shares, late)
        pairs = ((clock(t=times), clock(t=times % period)) for clock in clocks)
        if all(np.abs(a - b).max() <= 1e-6 * np.abs(a).max() for a, b in pairs):
            return period
    raise InputError(
        f"{key}: an orbit needs a case that repeats from t = 0 on, as sin, cos and mod of a "
        "multiple of t do, and this one does not; use run"
    )


def _periods(clock: Formula) -> Iterator[float]:
    """Those that its parts would have, if their arguments rose evenly."""
    for one in clock.operands:
        yield from _periods(one)
    spans = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0, "ceil": 1.0}
    if clock.operands and clock.head in (*spans, "mod"):
        argument, last = clock.operands[0], clock.operands[-1]
        span = spans.get(str(clock.head)) or last.at({"t": 0.0})
        slope = (argument.at({"t": 1024.0}) - argument.at({"t": 0.0})) / 1024
        if slope and span and math.isfinite(span / slope):
            yield abs(span / slope)
