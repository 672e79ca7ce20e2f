"""The monodromy matrix Φ of an orbit, as far as it is known: on a subspace that grows on demand.

Each new direction costs a period of the tangent equations. Newton's corrections (by GMRES) and the
Floquet multipliers (by Davidson's method) draw on the same directions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.dynamics.shooting import PeriodMap
from phoretic_fem.dynamics.system import System
from phoretic_fem.dynamics.tangent import InnerProduct, Projection, generic_changes
from phoretic_fem.dynamics.trajectory import Trajectory
from phoretic_fem.parallel import Array

type SlowModeInverse = Callable[[Array], Array]

# The subspace grows no further than this.
_MOST_DIRECTIONS = 80
# From this size on, only multipliers that may lie outside the unit circle are refined.
_ENOUGH_DIRECTIONS = 28
# Noise is carried for so many periods, so that whatever grows has come to the fore.
_POWER_ITERATIONS = 4
# So many inverse iterations find the slowest modes of the mean state.
_INVERSE_ITERATIONS = 16
# A direction is added only if this share of it is new: any direction, a guess at a mode, and the
# heading of a continuation.
_LEAST_NEW = 1e-8
_LEAST_NEW_OF_GUESS = 1e-3
_LEAST_NEW_OF_HEADING = 0.3
# The preconditioner serves multipliers within this distance of 1.
_SLOW_RADIUS = 0.5
# The mean state's Jacobian is shifted by this over the period, in case it is singular.
_SHIFT = 1e-5
# The least-squares problem of GMRES drops singular values below this share of the largest.
_RANK_TOLERANCE = 1e-15


def slow_mode_inverse(system: System, trajectory: Trajectory) -> SlowModeInverse:
    """Return the operator (T J)⁻¹ M at the mean state. It holds until the next linearisation.

    Slow diffusion puts a crowd of multipliers μ = exp(−x) just below 1. For those it is 1/x, and
    1 + 1/x is within 30% of 1/(1 − μ).
    """
    jacobian = system.linearise(trajectory.mean()[: system.size])
    jacobian.factorise(_SHIFT / trajectory.period)

    def apply(change: Array) -> Array:
        stored = system.store(change[: system.size])
        return system.complete(jacobian.solve(stored)) / trajectory.period

    return apply


@dataclass(frozen=True)
class Multiplier:
    """An estimate of a Floquet multiplier.

    Attributes:
        value: The factor by which its mode grows in a period.
        shape: That mode at the orbit's start.
        residual: The norm of Φ shape − value × shape.
        condition: The factor by which the residual may be amplified in the value.
    """

    value: complex
    shape: NDArray[np.complex128]
    residual: float
    condition: float


class OrbitChange(NamedTuple):
    """A change of an orbit's starting state, of its period, and of the scaled parameter."""

    state: Array
    period: float
    parameter: float

    def scaled(self, factor: float) -> "OrbitChange":
        return OrbitChange(factor * self.state, factor * self.period, factor * self.parameter)


@dataclass(frozen=True)
class Border:
    """A parameter as one more unknown, and the plane that a correction has to end in.

    Attributes:
        slope: The derivative of the state after a period in the parameter.
        progress: Returns how far a change goes along the plane's normal.
        gap: The progress that the correction has to make.
        heading: The direction in which the state is expected to change.
    """

    slope: Array
    progress: Callable[[OrbitChange], float]
    gap: float
    heading: Array


class Monodromy:
    """The monodromy matrix of a trajectory, on the disturbances that `project` keeps.

    For a free orbit it works across the motion, which leaves out the trivial multiplier 1.
    """

    def __init__(
        self,
        period_map: PeriodMap,
        trajectory: Trajectory,
        project: Projection,
        slow_inverse: SlowModeInverse | None,
    ) -> None:
        self._period_map = period_map
        self._trajectory = trajectory
        self._project = project
        self._slow_inverse = slow_inverse
        self._metric = InnerProduct(period_map.system, period_map.system.length_weights())
        self._velocity = None if period_map.drive else trajectory.velocity
        # Each table has a row for each direction v: itself, Φv, and v − Φv preconditioned.
        empty = np.empty((0, len(trajectory.states[0])))
        self._basis = empty
        self._images = empty
        self._defects = empty
        self._leads: list[float] = []  # the time by which Φv is ahead along the orbit

    def solve(self, miss: Array, tolerance: float, border: Border | None = None) -> OrbitChange:
        """Return the change that would close the `miss` from a trajectory's start to its end.

        The error is about `tolerance` times the change of the state. Without a border, the
        parameter stays as it is. Raises `NoRoot` if GMRES does not converge.
        """
        metric = self._metric
        miss, lead = self.transverse(miss)
        target = self._preconditioned(miss)
        border_columns = []
        border_leads = []
        if border:
            slope, slope_lead = self.transverse(border.slope)
            border_columns.append(-self._preconditioned(slope))
            border_leads.append(slope_lead)
            self._extend(border.heading, _LEAST_NEW_OF_HEADING)
        while True:
            count = len(self._basis)
            columns = np.vstack([self._defects, *border_columns])
            matrix = metric.dot(columns, columns)
            right_side = metric.dot(columns, target)
            if border:
                row = self._border_row(border, slope_lead)
                matrix = np.block([[matrix, np.c_[row]], [np.r_[row, 0.0]]])
                gap = border.gap + border.progress(OrbitChange(0 * miss, lead, 0.0))
                right_side = np.append(right_side, gap)
            weights = np.linalg.lstsq(matrix, right_side, rcond=_RANK_TOLERANCE)[0][: len(columns)]
            change = weights[:count] @ self._basis
            residual = target - weights @ columns
            is_close = metric.norm(residual) <= tolerance * metric.norm(change)
            if is_close or not self._extend(residual):
                period_change = -lead - float(weights @ [*self._leads, *border_leads])
                return OrbitChange(change, period_change, float(weights[count:].sum()))
            if count >= _MOST_DIRECTIONS:
                raise NoRoot("GMRES does not converge")

    def multipliers(
        self,
        count: int,
        tolerance: Callable[[Multiplier], float],
        matters: Callable[[complex], bool] = lambda _: False,
        guesses: Sequence[Array] = (),
    ) -> tuple[list[Multiplier], bool]:
        """Return multipliers, largest first, and whether it is sure which lie outside the circle.

        They are the `count` largest, all outside the unit circle, and any for which `matters`
        holds. Each is refined to a residual of its `tolerance`. `guesses` are real vectors that
        may be close to their modes.
        """
        self._start_subspace(count, guesses)
        while True:
            found, residuals = self._ritz_pairs()
            rough = [k for k, one in enumerate(found) if one.residual > tolerance(one)]
            doubted = [k for k in rough if _may_lie_outside(found[k])]
            wanted = list(doubted)
            if len(found) < _ENOUGH_DIRECTIONS:
                wanted += [k for k in rough if k < count or matters(found[k].value)]
            if not wanted or len(found) >= _MOST_DIRECTIONS:
                break
            direction = residuals[wanted[0]]
            if abs(found[wanted[0]].value - 1) < _SLOW_RADIUS:
                direction = self._preconditioned(direction)
            if not self._extend(direction):
                break
        kept = max(count, sum(abs(one.value) > 1 for one in found))
        if 0 < kept <= len(found) and found[kept - 1].value.imag > 0:
            kept += 1  # the other half of a pair
        return [one for k, one in enumerate(found) if k < kept or matters(one.value)], not doubted

    def transverse(self, change: Array) -> tuple[Array, float]:
        """Return a change's part across the motion, and the time that its other part amounts to."""
        change = self._project(self._trajectory.states[0], change)
        velocity = self._velocity
        if velocity is None:
            return change, 0.0
        lead = float(self._metric.dot(velocity, change) / self._metric.dot(velocity, velocity))
        return change - lead * velocity, lead

    def _border_row(self, border: Border, slope_lead: float) -> list[float]:
        """Return the progress that each direction makes, and last that of the parameter."""
        row = []
        for direction, lead in zip(self._basis, self._leads, strict=True):
            row.append(border.progress(OrbitChange(direction, -lead, 0.0)))
        row.append(border.progress(OrbitChange(0 * border.slope, -slope_lead, 1.0)))
        return row

    def _start_subspace(self, count: int, guesses: Sequence[Array]) -> None:
        """Add the directions that grow fastest, `count` slow modes, and the guesses."""
        slow_count = count if self._slow_inverse else 0
        noise, *slow = generic_changes(self._period_map.system, 1 + slow_count)
        for _ in range(_POWER_ITERATIONS):
            self._extend(noise)
            noise = self._metric.dot(self._basis, noise) @ self._images
        for direction in (*self._slowest_modes(slow), *guesses):
            self._extend(direction, _LEAST_NEW_OF_GUESS)

    def _ritz_pairs(self) -> tuple[list[Multiplier], list[Array]]:
        """Return the subspace's multipliers, largest first, and a direction that improves each.

        That direction is the larger of its residual's real and imaginary parts.
        """
        values, vectors = np.linalg.eig(self._metric.dot(self._basis, self._images))
        order = np.lexsort((-values.imag, -np.abs(values)))
        values = values[order].astype(complex)
        mixtures = vectors.T[order]
        shapes = mixtures @ self._basis + 0j
        residuals = mixtures @ self._images - values[:, None] * shapes
        conditions = np.linalg.norm(np.linalg.pinv(mixtures), axis=0)
        found = []
        directions = []
        for k, residual in enumerate(residuals):
            real = self._metric.norm(residual.real)
            imaginary = self._metric.norm(residual.imag)
            size = np.hypot(real, imaginary)
            found.append(Multiplier(complex(values[k]), shapes[k], size, conditions[k]))
            directions.append(residual.imag if imaginary > real else residual.real)
        return found, directions

    def _slowest_modes(self, changes: list[Array]) -> list[Array]:
        """Turn changes into the mean state's slowest modes, in place. That costs no period."""
        for _ in range(_INVERSE_ITERATIONS):
            for k, change in enumerate(changes):
                change = self._preconditioned(self.transverse(change)[0])
                for earlier in changes[:k]:
                    change = change - self._metric.dot(earlier, change) * earlier
                size = self._metric.norm(change)
                changes[k] = change / size if size else change
        return changes

    def _preconditioned(self, change: Array) -> Array:
        """Return roughly (1 − Φ)⁻¹ times a change."""
        if self._slow_inverse is None:
            return change
        return self.transverse(change + self._slow_inverse(change))[0]

    def _extend(self, direction: Array, least_new: float = _LEAST_NEW) -> bool:
        """Add a direction to the subspace if enough of it is new, and return whether it was."""
        size = self._metric.norm(direction)
        for _ in range(2):  # Gram–Schmidt, and once more against round-off
            direction = self.transverse(direction)[0]
            direction = direction - self._metric.dot(self._basis, direction) @ self._basis
        new = self._metric.norm(direction)
        if not new > least_new * size:
            return False
        direction = direction / new
        image, lead = self.transverse(self._period_map.apply_monodromy(self._trajectory, direction))
        self._basis = np.vstack([self._basis, direction])
        self._images = np.vstack([self._images, image])
        self._defects = np.vstack([self._defects, self._preconditioned(direction - image)])
        self._leads.append(lead)
        return True


def _may_lie_outside(multiplier: Multiplier) -> bool:
    """Whether an estimate's residual leaves room for a multiplier outside the unit circle."""
    modulus = abs(multiplier.value)
    return modulus + min(multiplier.residual, modulus) > 1
