"""The curve of periodic orbits in one parameter."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.dynamics.birth import BirthSearch
from phoretic_fem.dynamics.curve import STATE_RANGE, Point, SolutionCurve
from phoretic_fem.dynamics.floquet import Border, Monodromy, Multiplier, OrbitChange
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.dynamics.orbit import Orbit, Shooting
from phoretic_fem.dynamics.spectrum import Mode, spectrum
from phoretic_fem.dynamics.trajectory import TimeGrid, Trajectory
from phoretic_fem.parallel import Array, total

type ParameterSetter = Callable[[float, Array], tuple[Array, float]]
"""Takes the scaled parameter and a state, and gives the system that parameter.

It returns the state with its boundary values, and the drive's period, or 1 if there is no drive.
"""

# The step in the scaled parameter for a derivative by finite differences.
_PARAMETER_STEP = 1e-3
# Newton's method may take the parameter this share of the range beyond either end.
_OVERSHOOT = 0.5
# A change in the period's logarithm is as long as this share of such a change in the state.
_PERIOD_WEIGHT = 0.025
# The relative error of a tangent to the curve.
_TANGENT_ERROR = 1e-3
# `zoomed` shortens the reach by at most this factor. The slope stands in for one that is 0.
_MOST_ZOOM = 16
_LEAST_SLOPE = 1e-9

# A multiplier's residual may be this share of its distance from the unit circle, or the floor.
_MULTIPLIER_SHARE = 0.05
_MULTIPLIER_FLOOR = 2e-4
# A stable multiplier is watched if its modulus exceeds the first number, and it lies further than
# the second from the positive number of that modulus, where those of slow diffusion crowd.
_WATCHED_MODULUS = 0.6
_WATCHED_OFFSET = 0.4

# A newborn orbit is first tried at this size, and is at least this share of the range away.
_FIRST_SIZE = 0.02
_NEAREST = 1e-3
# Where the steady state's swings grow or fade by less in a period, errors could tip the balance.
_DECISIVE_GROWTH = 1e-3
# The mode of a Hopf point is looked for within this share of its frequency.
_HOPF_WINDOW = 0.1
# A doubled orbit is first tried at this share of the single one's size. A much fainter one is lost
# in the steps' errors, which differ between its two rounds.
_DOUBLED_SHARE = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class Cycle(Point):
    """A point of a curve of orbits.

    Attributes:
        orbit: The periodic orbit there.
        multipliers: Its largest Floquet multiplier, and all that may cross the unit circle.
        is_sure: Whether it is certain which multipliers lie outside that circle.
    """

    orbit: Orbit
    multipliers: list[Multiplier]
    is_sure: bool


class OrbitCurve(SolutionCurve[Cycle]):
    """The periodic orbits of a system, as the parameter that `set_parameter` sets changes.

    A state is the system's owned entries, the period's logarithm, and the scaled parameter.
    That parameter runs from `low` to `low` + 1. With a drive, the period is counted in the drive's.
    A change of the orbit by `reach`, in the state's unit, is as long as the parameter's range.
    """

    def __init__(
        self,
        shooting: Shooting,
        set_parameter: ParameterSetter,
        low: float,
        reach: float = STATE_RANGE,
    ) -> None:
        self.shooting = shooting
        self.system = shooting.cycle.system
        self.size = self.system.size + 2
        self.low = low
        self.reach = reach
        self._set_parameter = set_parameter
        self._weights = self.system.length_weights() / self.system.unit**2
        self._fixed_grid: TimeGrid | None = None
        self._watched_shapes: list[Array] = []

    @property
    def is_driven(self) -> bool:
        return self.shooting.cycle.drive is not None

    def dot(self, these: Array, those: Array) -> float:
        local = (self._weights * these[:-2]) @ those[:-2]
        orbital = total(self.system.comm, np.array([local]))[0]
        orbital += _PERIOD_WEIGHT**2 * these[-2] * those[-2]
        return float(orbital / self.reach**2 + these[-1] * those[-1])

    def zoomed(self, point: Cycle) -> Cycle:
        """Set `reach` so that the orbit's change is as long as the parameter's at this point.

        If it were much longer, the steps would be many. If much shorter, as in a narrow range, a
        fold would be too sharp to get round, for the errors that an orbit has. Returns the point
        with a tangent of unit length in the new measure.
        """
        slope = abs(point.tangent[-1])
        if not slope:
            slope = _LEAST_SLOPE
        ratio = self.length(np.append(point.tangent[:-1], 0.0)) / slope
        self.reach = min(self.reach * max(ratio, 1 / _MOST_ZOOM), STATE_RANGE)
        return self.normalised(point)

    def enter(self, state: Array) -> tuple[Array, float]:
        """Give the system a state's parameter. Return the system's whole state, and the period."""
        whole = self.system.complete(state[:-2].copy())
        set_parameters = partial(self._set_parameter, float(state[-1]), whole)
        whole, time_unit = set_parameters()
        self.shooting.cycle.restore_parameters = set_parameters
        return whole, time_unit * math.exp(state[-2])

    def joined(self, whole: Array, log_period: float = 0.0, parameter: float = 0.0) -> Array:
        """Return a state of the curve, or a change of one, from its three parts."""
        return np.append(whole[: self.system.size], [log_period, parameter])

    def excursion(self, point: Cycle) -> Array:
        """Return the change of the curve's state that leads from an orbit's mean to its start."""
        return self.joined(point.orbit.state - point.orbit.path.mean())

    @contextmanager
    def on_grid(self, grid: TimeGrid) -> Iterator[None]:
        """Compute all orbits within this block on the same steps."""
        self._fixed_grid = grid
        try:
            yield
        finally:
            self._fixed_grid = None

    def correct(self, guess: Array, heading: Array) -> Array:
        self._plane = _ArclengthPlane(self, guess, heading)
        state, period = self.enter(guess)
        self._orbit = self.shooting.converge(state, period, self._fixed_grid, self._plane)
        return self._plane.state

    def point(self, state: Array, heading: Array) -> Cycle:
        """Return the point, with its stability, at the state that was last corrected."""
        orbit = self._orbit
        border = self._plane.border_toward(heading, gap=1.0)
        change = orbit.monodromy.solve(0 * orbit.state, _TANGENT_ERROR, border)
        tangent = self.joined(change.state, change.period / orbit.period, change.parameter)
        multipliers, is_sure = self.multipliers(orbit.monodromy)
        return Cycle(
            state,
            tangent / self.length(tangent),
            determinant=0.0,
            growing=tuple(one.value for one in multipliers if abs(one.value) > 1),
            orbit=orbit,
            multipliers=multipliers,
            is_sure=is_sure,
        )

    def with_stability(self, point: Cycle) -> Cycle:
        return point

    def multipliers(self, monodromy: Monodromy) -> tuple[list[Multiplier], bool]:
        """Return the multipliers that may cross the unit circle, and whether their sides are sure.

        Their shapes are kept, as the first guesses for the next orbit's.
        """
        found, is_sure = monodromy.multipliers(
            1, _residual_to_tell_side, _is_watched, self._watched_shapes
        )
        self._watched_shapes = []
        for one in found:
            if _is_watched(one.value) and one.value.imag >= 0:
                self._watched_shapes += [one.shape.real.copy(), one.shape.imag.copy()]
        return found, is_sure

    def from_hopf(self, root: Array, frequency: float, gain: float) -> tuple[Cycle, str]:
        """Return the first orbit that a Hopf point bears, and that point's criticality.

        `root` is the steady state and then the scaled parameter, in which the growth rate has
        roughly the slope `gain`. This sets `reach`.
        """
        origin = np.insert(root, -1, math.log(2 * math.pi / frequency))
        self.enter(origin)
        shape = self._hopf_mode(root[:-1], frequency)
        # From the ellipse's short axis: at the tip of a flat one, the phase would be ill defined.
        search = self._birth_search(origin, direction=shape.imag, widest=shape.real)
        decisive_shift = _DECISIVE_GROWTH * frequency / (2 * math.pi * abs(gain))
        first = search.find(_FIRST_SIZE, nearest=max(decisive_shift, _NEAREST))

        # The orbits grow as the root of the distance, which then makes a parabola of unit size.
        change = first.state - origin
        size = self.reach * self.length(self.joined(change))
        self.reach = min(size / math.sqrt(max(abs(change[-1]), _NEAREST)), STATE_RANGE)
        first = self.normalised(first)
        if abs(search.widest_shift) < decisive_shift / 4:
            return first, "degenerate"
        return first, "supercritical" if search.widest_shift * gain > 0 else "subcritical"

    def doubled(self, point: Cycle) -> Cycle:
        """Return the first orbit of twice the period, from one that has the multiplier −1."""
        shape = min(point.multipliers, key=lambda one: abs(one.value + 1)).shape.real
        self._watched_shapes = []
        origin = point.state.copy()
        origin[-2] += math.log(2)
        size = _DOUBLED_SHARE * self.length(self.excursion(point))
        search = self._birth_search(origin, direction=shape, widest=shape)
        return search.find(max(size, _FIRST_SIZE), nearest=0.0)

    def _hopf_mode(self, steady: Array, frequency: float) -> NDArray[np.complex128]:
        """Return the neutral mode, turned so that its real part is its ellipse's long axis."""

        def is_near(mode: Mode) -> bool:
            return abs(mode.value / frequency - 1j) < _HOPF_WINDOW

        modes = spectrum(self.system, self.system.linearise(steady), wanted=is_near).modes
        shape = min(modes, key=lambda mode: abs(mode.value - 1j * frequency)).shape
        square = self.system.comm.allreduce((self._weights * shape) @ shape)
        # The square gives only the phase, since that of a circle is 0.
        norm = math.sqrt(self.system.comm.allreduce(self._weights @ np.abs(shape) ** 2))
        return shape * np.exp(-0.5j * np.angle(square)) / norm

    def _birth_search(self, origin: Array, direction: Array, widest: Array) -> BirthSearch[Cycle]:
        """Return a search that leaves in a direction, and takes `widest` as a size of 1."""
        heading = self.joined(direction)
        step = heading / self.length(self.joined(widest))
        return BirthSearch(self, self.low, origin, heading, step)


def _is_watched(value: complex) -> bool:
    """Whether a multiplier is unstable, or may soon cause a period doubling or a torus."""
    modulus = abs(value)
    return modulus > 1 or (modulus > _WATCHED_MODULUS and abs(value - modulus) > _WATCHED_OFFSET)


def _residual_to_tell_side(multiplier: Multiplier) -> float:
    """Return the residual at which a multiplier's side of the unit circle is known."""
    return max(_MULTIPLIER_SHARE * abs(abs(multiplier.value) - 1), _MULTIPLIER_FLOOR)


class _ArclengthPlane:
    """The `ArclengthConstraint` through a guess and normal to a heading.

    `state` is the curve's state, and follows the iterates of Newton's method.
    """

    def __init__(self, curve: OrbitCurve, guess: Array, heading: Array) -> None:
        self._curve = curve
        self._through = guess
        self._heading = heading
        self.state = guess

    def border(self, trajectory: Trajectory, renew: bool) -> Border:
        """Return the border for the next correction, with a new slope if `renew` says so."""
        self._period = trajectory.period
        if renew:
            self._slope = self._parameter_slope(trajectory)
        gap = self._curve.dot(self._heading, self._through - self.state)
        return self.border_toward(self._heading, gap)

    def border_toward(self, heading: Array, gap: float) -> Border:
        """Return the border of a change that goes as far as `gap` along any heading."""
        curve = self._curve

        def progress(change: OrbitChange) -> float:
            log_period = change.period / self._period
            return curve.dot(heading, curve.joined(change.state, log_period, change.parameter))

        return Border(self._slope, progress, gap, curve.system.complete(heading[:-2].copy()))

    def move(self, change: OrbitChange) -> tuple[Array, float]:
        """Apply a correction, and return the system's new state and the new period."""
        curve = self._curve
        log_period = math.log1p(change.period / self._period)
        self.state = self.state + curve.joined(change.state, log_period, change.parameter)
        if not -_OVERSHOOT < self.state[-1] - curve.low < 1 + _OVERSHOOT:
            raise NoRoot("Newton's method leaves the range")
        return curve.enter(self.state)

    def _parameter_slope(self, trajectory: Trajectory) -> Array:
        """Return the slope of a trajectory's end in the parameter, toward the range's middle."""
        curve = self._curve
        step = math.copysign(_PARAMETER_STEP, curve.low + 0.5 - self.state[-1])
        shifted = self.state.copy()
        shifted[-1] += step
        state, period = curve.enter(shifted)
        other = curve.shooting.cycle.shoot(state, period, trajectory.grid, guide=trajectory)
        curve.enter(self.state)
        return (other.states[-1] - trajectory.states[-1]) / step
