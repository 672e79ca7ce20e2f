"""The monodromy matrix Φ of an orbit, as far as it is known: on a subspace that grows on demand.

Each new direction costs a period of the tangent equations. Newton's corrections (by GMRES) and the
Floquet multipliers (by Davidson's method) draw on the same directions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.dynamics.shooting import PeriodMap, Shot
from phoretic_fem.dynamics.system import System
from phoretic_fem.dynamics.tangent import Freedom, Metric, seeds
from phoretic_fem.parallel import Array

type Relaxation = Callable[[Array], Array]

_MOST_DIRECTIONS = 80
# From here on, only multipliers that may lie outside the unit circle are refined.
_ENOUGH_DIRECTIONS = 28
# Periods for which noise is carried, so that whatever grows has come to the fore.
_SIFTINGS = 3
_INVERSE_ITERATIONS = 16


def relaxation(system: System, shot: Shot) -> Relaxation:
    """(T J)⁻¹ M, at the mean state. It holds until the system is next linearised.

    Slow diffusion puts a crowd of multipliers μ = exp(−x) just below 1. For those it is 1/x, and
    1 + 1/x is within 30% of 1/(1 − μ).
    """
    jacobian = system.linearise(shot.mean()[: system.size])
    jacobian.factorise(1e-5 / shot.period)
    return lambda x: system.complete(jacobian.solve(system.store(x[: system.size]))) / shot.period


@dataclass(frozen=True)
class Multiplier:
    value: complex
    shape: NDArray[np.complex128]
    residual: float
    condition: float  # by which the residual may be amplified in the value


@dataclass(frozen=True)
class Border:
    """A parameter as one more unknown, and the plane that a correction has to end in."""

    slope: Array  # of the period's end, in the parameter
    across: Callable[[Array, float, float], float]  # of changes in the state, period and parameter
    gap: float
    heading: Array  # of the state, roughly


class Monodromy:
    """For a free orbit it works across the motion, which leaves out the trivial multiplier 1."""

    def __init__(
        self, cycle: PeriodMap, shot: Shot, free: Freedom, relax: Relaxation | None
    ) -> None:
        self._cycle, self.shot, self._free, self._relax = cycle, shot, free, relax
        self._metric = Metric(cycle.system, cycle.system.length_weights())
        self._velocity = None if cycle.drive else shot.velocity
        # A row for each direction v: itself, Φv, and v − Φv with the preconditioner applied.
        self._basis = self._images = self._losses = np.empty((0, len(shot.states[0])))
        self._leads: list[float] = []  # the time by which Φv is ahead

    def solve(
        self, miss: Array, share: float, border: Border | None = None
    ) -> tuple[Array, float, float]:
        """The changes in the state, the period and any parameter that would close this miss.

        The error is about that `share` of the change in the state.
        """
        dot, norm = self._metric.dot, self._metric.norm
        miss, lead = self.across(miss)
        wanted, extra = self._preconditioned(miss), []
        if border:
            slope, slope_lead = self.across(border.slope)
            extra = [-self._preconditioned(slope)]
            self._extend(border.heading, least=0.3)
        while True:
            count, columns = len(self._basis), np.vstack([self._losses, *extra])
            matrix, right_side, leads = dot(columns, columns), dot(columns, wanted), self._leads
            if border:
                leads = [*leads, slope_lead]
                pairs = zip(self._basis, leads, strict=False)
                row = [border.across(x, -ahead, 0.0) for x, ahead in pairs]
                row.append(border.across(0 * miss, -slope_lead, 1.0))
                matrix = np.block([[matrix, np.c_[row]], [np.r_[row, 0.0]]])
                right_side = np.append(right_side, border.gap + border.across(0 * miss, lead, 0.0))
            weights = np.linalg.lstsq(matrix, right_side, rcond=1e-15)[0][: len(columns)]
            change, left = weights[:count] @ self._basis, wanted - weights @ columns
            if norm(left) <= share * norm(change) or not self._extend(left):
                return change, -lead - float(weights @ leads), float(weights[count:].sum())
            if count >= _MOST_DIRECTIONS:
                raise NoRoot("GMRES does not converge")

    def multipliers(
        self,
        count: int,
        tolerance: Callable[[Multiplier], float],
        matters: Callable[[complex], bool] = lambda _: False,
        hints: Sequence[Array] = (),
    ) -> tuple[list[Multiplier], bool]:
        """The `count` largest and any that lie outside the unit circle, or that `matters` names.

        Also whether it is sure which lie outside. Each is refined to a residual of its `tolerance`.
        """
        noise, *slow = seeds(self._cycle.system, 1 + count * bool(self._relax))
        for _ in range(_SIFTINGS + 1):
            self._extend(noise)
            noise = self._metric.dot(self._basis, noise) @ self._images
        for direction in (*self._slowest(slow), *hints):
            self._extend(direction, least=1e-3)
        while True:
            values, mixtures = np.linalg.eig(self._metric.dot(self._basis, self._images))
            order = np.lexsort((-values.imag, -np.abs(values)))
            values, mixtures = values[order].astype(complex), mixtures.T[order]
            shapes = mixtures @ self._basis + 0j
            lefts = mixtures @ self._images - values[:, None] * shapes
            sizes = np.array(
                [[self._metric.norm(part) for part in (x.real, x.imag)] for x in lefts]
            )
            conditions = np.linalg.norm(np.linalg.pinv(mixtures), axis=0)
            found = list(map(Multiplier, values.tolist(), shapes, np.hypot(*sizes.T), conditions))
            rough = [k for k, one in enumerate(found) if one.residual > tolerance(one)]
            moduli = np.abs(values)
            doubted = [k for k in rough if moduli[k] + min(found[k].residual, moduli[k]) > 1]
            wanted = [k for k in rough if k < count or matters(values[k])]
            wanted = doubted + wanted * (len(found) < _ENOUGH_DIRECTIONS)
            if wanted and len(values) < _MOST_DIRECTIONS:
                k = wanted[0]
                left = lefts[k].imag if sizes[k, 1] > sizes[k, 0] else lefts[k].real
                if self._extend(self._preconditioned(left) if abs(values[k] - 1) < 0.5 else left):
                    continue
            kept = max(count, int(np.sum(moduli > 1)))
            kept += bool(values[kept - 1 : kept].imag.sum() > 0)
            return [x for k, x in enumerate(found) if k < kept or matters(x.value)], not doubted

    def _slowest(self, changes: list[Array]) -> list[Array]:
        """The mean state's slowest modes, which cost no period."""
        for _ in range(_INVERSE_ITERATIONS):
            for k, change in enumerate(changes):
                change = self._preconditioned(self.across(change)[0])
                for earlier in changes[:k]:
                    change = change - self._metric.dot(earlier, change) * earlier
                changes[k] = change / (self._metric.norm(change) or 1.0)
        return changes

    def across(self, change: Array) -> tuple[Array, float]:
        """Its part across the motion, and the time that the rest amounts to."""
        change = self._free(self.shot.states[0], change)
        if (velocity := self._velocity) is None:
            return change, 0.0
        lead = float(self._metric.dot(velocity, change) / self._metric.dot(velocity, velocity))
        return change - lead * velocity, lead

    def _preconditioned(self, change: Array) -> Array:
        return self.across(change + self._relax(change))[0] if self._relax else change

    def _extend(self, direction: Array, least: float = 1e-8) -> bool:
        """Unless less than that share of it is new."""
        size = self._metric.norm(direction)
        for _ in range(2):
            direction = self.across(direction)[0]
            direction = direction - self._metric.dot(self._basis, direction) @ self._basis
        if not (new := self._metric.norm(direction)) > least * size:
            return False
        direction = direction / new
        image, lead = self.across(self._cycle.carry(self.shot, direction))
        self._basis = np.vstack([self._basis, direction])
        self._images = np.vstack([self._images, image])
        self._losses = np.vstack([self._losses, self._preconditioned(direction - image)])
        self._leads.append(lead)
        return True
