"""The curve of periodic orbits in one parameter, and how one is born."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from phoretic_fem.dynamics.curve import STATE_RANGE, Curve, Point
from phoretic_fem.dynamics.floquet import Border, Monodromy, Multiplier
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.dynamics.orbit import Orbit, Shooting
from phoretic_fem.dynamics.shooting import Grid, Shot
from phoretic_fem.dynamics.spectrum import spectrum
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array, total

type Tuning = Callable[[float, Array], tuple[Array, float]]
"""Sets the scaled parameter. Gives the state its boundary values, and a drive's period or 1."""

_NUDGE = 1e-3  # of the parameter, over its range
# A change in the period's logarithm is as long as this share of such a change in the state.
_PERIOD_WEIGHT = 0.025
_MOST_ZOOM = 16
# A newborn orbit lies between these shares of the range from where it was born.
_NEAREST, _FURTHEST = 1e-3, 0.03
_FIRST_SIZE, _BIRTHS = 0.02, 10
# Where the steady state's swings grow or fade by less in a period, errors could tip the balance.
_TELLING = 1e-3


@dataclass(frozen=True, kw_only=True)
class Cycle(Point):
    orbit: Orbit
    multipliers: list[Multiplier]  # the largest, and all that may cross the unit circle
    is_sure: bool


class OrbitCurve(Curve):
    """A state is the system's owned entries, the period's logarithm, and the scaled parameter.

    That parameter runs from `low` to `low` + 1. With a drive, the period is counted in the drive's.
    A change of the orbit by `reach`, in the state's unit, is as long as the parameter's range.
    """

    def __init__(
        self, shooting: Shooting, tune: Tuning, low: float, reach: float = STATE_RANGE
    ) -> None:
        self.shooting, self._tune, self.low, self.reach = shooting, tune, low, reach
        self.system, self.size = shooting.cycle.system, shooting.cycle.system.size + 2
        self._weights = self.system.length_weights() / self.system.unit**2
        self.grid: Grid | None = None  # if it is to stay as it is
        self._hints: list[Array] = []

    def dot(self, these: Array, those: Array) -> float:
        bulk = total(self.system.comm, np.array([(self._weights * these[:-2]) @ those[:-2]]))[0]
        bulk += _PERIOD_WEIGHT**2 * these[-2] * those[-2]
        return float(bulk / self.reach**2 + these[-1] * those[-1])

    def zoomed(self, point: Cycle) -> Cycle:
        """Make the orbit's change as long as the parameter's.

        If it were much longer, the steps would be many. If much shorter, as in a narrow range, a
        fold would be too sharp to get round, for the errors that an orbit has.
        """
        share = self.length(np.append(point.tangent[:-1], 0.0)) / (abs(point.tangent[-1]) or 1e-9)
        self.reach = min(self.reach * max(share, 1 / _MOST_ZOOM), STATE_RANGE)
        return replace(point, tangent=point.tangent / self.length(point.tangent))

    def enter(self, state: Array) -> tuple[Array, float]:
        """Give the system this state's parameter. Returns the rest, whole, and the period."""
        tuning = partial(self._tune, float(state[-1]), self.system.complete(state[:-2].copy()))
        self.shooting.cycle.tuning, (whole, unit) = tuning, tuning()
        return whole, unit * math.exp(state[-2])

    def joined(self, whole: Array, period: float, parameter: float) -> Array:
        return np.append(whole[: self.system.size], [period, parameter])

    def correct(self, guess: Array, heading: Array) -> Array:
        self._plane = _Plane(self, guess, heading)
        self._orbit = self.shooting.converge(*self.enter(guess), self.grid, self._plane)
        return self._plane.state

    def point(self, state: Array, heading: Array) -> Cycle:
        """Of the state that was last corrected."""
        orbit, plane = self._orbit, self._plane
        border = plane.bordered(heading, gap=1.0)
        change, later, further = orbit.monodromy.solve(0 * orbit.state, 1e-3, border)
        tangent = self.joined(change, later / orbit.period, further)
        found, is_sure = self.multipliers(orbit.monodromy)
        growing = tuple(one.value for one in found if abs(one.value) > 1)
        return Cycle(
            state, tangent / self.length(tangent), 0.0, growing, orbit=orbit, multipliers=found,
            is_sure=is_sure,
        )  # fmt: skip

    def with_stability(self, point: Point) -> Point:
        return point

    def multipliers(self, monodromy: Monodromy) -> tuple[list[Multiplier], bool]:
        """Each as closely as tells its side of the circle. Those that matter prompt the next."""

        def matters(value: complex) -> bool:
            return abs(value) > 1 or (abs(value) > 0.6 and abs(value - abs(value)) > 0.4)

        found, is_sure = monodromy.multipliers(
            1, lambda one: max(0.05 * abs(abs(one.value) - 1), 2e-4), matters, self._hints
        )
        shapes = [one.shape for one in found if matters(one.value) and one.value.imag >= 0]
        self._hints = [part.copy() for shape in shapes for part in (shape.real, shape.imag)]
        return found, is_sure

    def from_hopf(self, root: Array, frequency: float, gain: float) -> tuple[Cycle, str]:
        """The first orbit, and the Hopf point's kind.

        `root` is the steady state and then the scaled parameter, in which the growth rate has
        roughly the slope `gain`.
        """
        system, origin = self.system, np.insert(root, -1, math.log(2 * math.pi / frequency))
        self.enter(origin)
        jacobian = system.linearise(root[:-1])
        modes = spectrum(
            system, jacobian, wanted=lambda x: abs(x.value / frequency - 1j) < 0.1
        ).modes
        shape = min(modes, key=lambda mode: abs(mode.value - 1j * frequency)).shape
        # From the ellipse's short axis: at the tip of a flat one, the phase would be ill defined.
        square = system.comm.allreduce((self._weights * shape) @ shape)
        shape = shape / np.sqrt(square)
        telling = _TELLING * frequency / (2 * math.pi * abs(gain))
        first, shift = self._born(origin, shape.imag, shape.real, max(telling, _NEAREST))
        # The orbits grow as the root of the distance, which then makes a parabola of unit size.
        way = first.state - origin
        size = self.reach * self.length(self.joined(way, 0, 0))
        self.reach = min(size / math.sqrt(max(abs(way[-1]), _NEAREST)), STATE_RANGE)
        first = replace(first, tangent=first.tangent / self.length(first.tangent))
        if abs(shift) < telling / 4:
            return first, "degenerate"
        return first, "supercritical" if shift * gain > 0 else "subcritical"

    def doubled(self, point: Cycle) -> Cycle:
        """The first orbit of twice the period, from one that has the multiplier −1."""
        shape = min(point.multipliers, key=lambda one: abs(one.value + 1)).shape
        self._hints = []
        origin = point.state + self.joined(0 * shape.real, math.log(2), 0)
        # A much fainter one is lost in the steps' errors, which differ between its two rounds.
        size = 0.1 * self.length(self.joined(point.orbit.state - point.orbit.path.mean(), 0, 0))
        return self._born(origin, shape.real, shape.real, 0.0, max(size, _FIRST_SIZE))[0]

    def _born(
        self, origin: Array, direction: Array, widest: Array, nearest: float,
        size: float = _FIRST_SIZE,
    ) -> tuple[Cycle, float]:  # fmt: skip
        """Also the way to the furthest orbit that was tried, which may be out of range."""
        heading = self.joined(direction, 0, 0)
        step = heading / self.length(self.joined(widest, 0, 0))
        small, large, way, best = 0.0, math.inf, 0.0, None
        far = None  # it has to do if no nearer one is found
        for _ in range(_BIRTHS):
            shift = math.inf
            with suppress(NoRoot):
                state = self.correct(origin + size * step, heading)
                way = max(way, state[-1] - origin[-1], key=abs)
                if self.low < state[-1] < self.low + 1:
                    far, shift = state, abs(state[-1] - origin[-1])
            if shift > max(_FURTHEST, 10 * nearest):
                large = size
            else:
                best, small = self.point(state, heading), size
                if shift >= nearest or size > 0.1:
                    break
            if large < 1.5 * small or (far is not None and shift == math.inf and not small):
                break
            size = min(math.sqrt(small * large), 3 * small) if small else large / 3
        if best is None and far is not None:
            best = self.point(self.correct(far, heading), heading)
        if best is None:
            raise SolverError("no orbit could be found beside the point where they are born")
        return best, way


class _Plane:
    """A `Plane` through a guess and across a heading. `state` follows Newton's method."""

    def __init__(self, curve: OrbitCurve, guess: Array, heading: Array) -> None:
        self._curve, self._through, self._heading, self.state = curve, guess, heading, guess

    def border(self, shot: Shot, renew: bool) -> Border:
        curve, self._period = self._curve, shot.period
        if renew:
            nudged = self.state.copy()
            nudged[-1] += (nudge := math.copysign(_NUDGE, curve.low + 0.5 - nudged[-1]))
            other = curve.shooting.cycle.shoot(*curve.enter(nudged), shot.grid, guide=shot)
            self._slope = (other.states[-1] - shot.states[-1]) / nudge
            curve.enter(self.state)
        return self.bordered(self._heading, curve.dot(self._heading, self._through - self.state))

    def bordered(self, heading: Array, gap: float) -> Border:
        curve = self._curve

        def across(change: Array, later: float, further: float) -> float:
            return curve.dot(heading, curve.joined(change, later / self._period, further))

        return Border(self._slope, across, gap, curve.system.complete(heading[:-2].copy()))

    def move(self, change: Array, later: float, further: float) -> tuple[Array, float]:
        self.state = self.state + self._curve.joined(
            change, math.log1p(later / self._period), further
        )
        if not -0.5 < self.state[-1] - self._curve.low < 1.5:
            raise NoRoot("Newton's method leaves the range")
        return self._curve.enter(self.state)
