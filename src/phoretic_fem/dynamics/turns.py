"""What happens between two orbits of a curve, and where: folds, doublings, tori, branch points."""

from dataclasses import replace

from scipy.optimize import brentq

from phoretic_fem.dynamics.cycles import Cycle, OrbitCurve
from phoretic_fem.dynamics.events import Event, Kind, Tangled
from phoretic_fem.dynamics.floquet import Multiplier
from phoretic_fem.dynamics.shooting import halved

_ON_CIRCLE, _ASTRAY = 3e-4, 0.05


def find_orbit_event(curve: OrbitCurve, a: Cycle, b: Cycle) -> Event | None:
    """The one event between two orbits. Its `beside` is the orbit at the event itself."""
    ways = [curve.joined(end.orbit.state - end.orbit.path.mean(), 0, 0) for end in (a, b)]
    if curve.dot(*ways) < 0 and not curve.shooting.cycle.drive:
        raise Tangled  # it has shrunk to nothing, and grown again
    turns, crossings = a.tangent[-1] * b.tangent[-1] < 0, abs(len(a.growing) - len(b.growing))
    # Two real multipliers may join into a pair without crossing, which leaves each parity alone.
    plus, minus = (
        sum(side * value.real > 0 and not value.imag for value in a.growing + b.growing) % 2
        for side in (1, -1)
    )
    if not (turns or crossings or plus):
        return None
    if plus + minus != crossings % 2 or crossings > 2 or (turns and crossings != plus):
        raise Tangled
    curve.grid = b.orbit.path.grid  # so that the multipliers change smoothly
    try:
        if turns:
            kind: Kind = "fold" if plus else "branch_point"
            found = _turn(curve, a, b)
        else:
            kind = "branch_point" if plus else "period_doubling" if minus else "torus"
            found = _crossing(curve, a, b, kind)
    finally:
        curve.grid = None
    return Event(kind, found.state, found)


def _at(curve: OrbitCurve, a: Cycle, b: Cycle, share: float) -> Cycle:
    guess, heading = curve.between(a, b, share)
    return curve.point(curve.correct(guess, heading), heading)


def _turn(curve: OrbitCurve, a: Cycle, b: Cycle) -> Cycle:
    for _ in range(2):
        share = brentq(lambda share, a, b: curve.between(a, b, share)[1][-1], 0, 1, (a, b))
        found = _at(curve, a, b, share)
        a, b = (a, found) if found.tangent[-1] * a.tangent[-1] < 0 else (found, b)
    return found


def _moduli(multipliers: list[Multiplier], kind: Kind) -> list[float]:
    """Of those that could cross in this way, largest first."""
    values, side = [one.value for one in multipliers], -1 if kind == "period_doubling" else 1
    if kind == "torus":
        return [abs(value) for value in values if value.imag > 0]
    return [abs(value) for value in values if side * value.real > 0 and not value.imag]


def _crossing(curve: OrbitCurve, a: Cycle, b: Cycle, kind: Kind) -> Cycle:
    rank = min(sum(size > 1 for size in _moduli(end.multipliers, kind)) for end in (a, b))
    known = {0.0: a, 1.0: b}

    def excess(multipliers: list[Multiplier]) -> float:
        return [*_moduli(multipliers, kind), *[0.5] * (rank + 1)][rank] - 1

    def test(share: float) -> float:
        if share not in known:
            known[share] = _at(curve, a, b, share)
        found = excess(known[share].multipliers)
        return 0.0 if abs(found) < _ON_CIRCLE and 0 < share < 1 else found

    if test(0.0) * test(1.0) > 0:
        raise Tangled
    share = brentq(test, 0, 1, xtol=1e-3)
    if abs(test(share)) > _ASTRAY:
        raise Tangled
    # The multipliers have the steps' error, which the orbit has not. Take it off likewise.
    orbit, shooting = known[share].orbit, curve.shooting
    fine = shooting.cycle.shoot(*curve.enter(known[share].state), halved(orbit.path.grid))
    exact = 4 * excess(curve.multipliers(shooting.monodromy(fine))[0])
    exact = (exact - excess(known[share].multipliers)) / 3
    outside = [one for one in known if test(one) > 0 and one != share]
    other = min(outside, key=lambda one: (test(one) < 10 * _ON_CIRCLE, abs(one - share)), default=0)
    slope = (test(other) - excess(known[share].multipliers)) / (other - share or 1)
    if not abs(exact) < 0.5 * abs(slope):
        return known[share]
    if kind == "branch_point":  # where Newton's method fails
        shift = curve.between(a, b, share - exact / slope)[0] - curve.between(a, b, share)[0]
        return replace(known[share], state=known[share].state + shift)
    return _at(curve, a, b, share - exact / slope)
