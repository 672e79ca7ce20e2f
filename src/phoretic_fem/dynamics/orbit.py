"""Periodic orbits by shooting: Newton's method for a state that comes back, and for its period.

It converges on a march's own steps, whose error is then measured with steps of half the size and
taken off (Richardson). So the orbit is far more accurate than a march, at little more cost.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from phoretic_fem.dynamics.floquet import Border, Monodromy, Relaxation, relaxation
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.dynamics.shooting import Grid, PeriodMap, Shot, halved
from phoretic_fem.dynamics.step import NotConverged
from phoretic_fem.dynamics.tangent import Freedom
from phoretic_fem.parallel import Array, largest

_ITERATIONS = 16
# Corrections are measured against the orbit's swing and its period. After one this small, the
# steps' own error is the larger.
_NEAR = 0.02
# Near a Hopf point, the parameter hangs on a small part of a correction.
_LINEAR_SHARE, _BORDERED_SHARE = 0.02, 1e-3
# The monodromy matrix is kept while each correction is at most this share of the one before.
_KEEP = 0.25
_PARAMETER_WEIGHT = 0.1  # in an orbit's error, since the range may be narrow
_NOISE = 3e-8  # a miss of this share of the state's unit may be all round-off
_FAINTEST = 1e-4  # swing, in the state's unit, against which errors are measured


class Plane(Protocol):
    """Holds a continuation's corrections, which move a parameter too."""

    def border(self, shot: Shot, renew: bool) -> Border:
        """If `renew`, the slope is to be that of this shot."""

    def move(self, change: Array, later: float, further: float) -> tuple[Array, float]:
        """Change the state, the period and the parameter. Returns the first two as they become."""


@dataclass(frozen=True)
class Orbit:
    """`swing` is the state's greatest departure from its mean."""

    path: Shot
    swing: float
    monodromy: Monodromy
    iterations: int

    @property
    def state(self) -> Array:
        return self.path.states[0]

    @property
    def period(self) -> float:
        return self.path.period


class Shooting:
    """A system with `slow_modes` gets a preconditioner, and its steps must leave J alone.

    `told` hears of each iterate: the state, the period and the size of the correction.
    """

    def __init__(
        self, cycle: PeriodMap, free: Freedom = lambda _, change: change, slow_modes: bool = False,
        told: Callable[[Array, float, float], None] = lambda *_: None,
    ) -> None:  # fmt: skip
        self.cycle, self._free, self._slow_modes, self._told = cycle, free, slow_modes, told
        self._relax: Relaxation | None = None

    def converge(
        self, state: Array, period: float, grid: Grid | None = None, plane: Plane | None = None
    ) -> Orbit:
        """The nearest orbit, stable or not. With a drive, the period stays as it is given."""
        try:
            return self._iterate(state, period, grid, plane)
        except NotConverged as failure:
            raise NoRoot(f"Newton's method strays, and {failure}") from None

    def monodromy(self, shot: Shot) -> Monodromy:
        """Of a shot near the last orbit."""
        return Monodromy(self.cycle, shot, self._free, self._relax)

    def _iterate(
        self, state: Array, period: float, given: Grid | None, plane: Plane | None
    ) -> Orbit:
        cycle, system = self.cycle, self.cycle.system
        shot = cycle.shoot(state, period, given or cycle.grid(state, period))
        self._relax = relaxation(system, shot) if self._slow_modes and system.stiff_time else None
        faded, tolerance = 0.1 * self._swing(shot), max(cycle.scheme.tolerance / 10, 1e-8)
        errors: list[Array] = []
        last, moved, drift, renew = math.inf, 0.0, 0.0, True
        for iteration in range(1, _ITERATIONS + 1):
            if (swing := self._swing(shot)) <= max(faded, 1e-8 * system.unit) and not cycle.drive:
                raise NoRoot("Newton's method leads to a steady state")
            swing = max(swing, _FAINTEST * system.unit)
            if last < _NEAR and (not errors or moved * drift > tolerance):
                if moved > 0.3 and not given:
                    shot = cycle.shoot(state, period, cycle.grid(state, period))
                errors, moved, last = self._errors(shot), 0.0, math.inf
                drift = largest(system.comm, errors[-1])[0] / swing
            if renew:
                linear = self.monodromy(shot)
            miss = shot.states[-1] - state + (errors[-1] if errors else 0)
            border = plane.border(shot, renew) if plane else None
            change, later, further = linear.solve(
                miss, _BORDERED_SHARE if plane else _LINEAR_SHARE, border
            )
            (reach,) = largest(system.comm, change)
            own = max(reach / swing, abs(later) / period)
            size, error = max(own, abs(further)), max(own, _PARAMETER_WEIGHT * abs(further))
            leniency = 10 if size > 0.5 * last else 1  # once it has stalled
            floor = _NOISE * system.unit * (leniency if leniency > 1 else min(tolerance / 3e-6, 1))
            is_noise = size < _NEAR / 2 and largest(system.comm, linear.across(miss)[0])[0] < floor
            if errors and (error < leniency * tolerance or is_noise):
                if plane:
                    plane.move(change, later, further)
                states = [change + x + e for x, e in zip(shot.states, errors, strict=True)]
                path = replace(shot, period=period + later, states=states, solves=[])
                return Orbit(path, swing, self.monodromy(shot), iteration)
            if (renew and not size < (1 if plane else 3) * last) or (iteration > 3 and size > 0.5):
                break
            damping = 1 / max(1, abs(later) / period / 0.2, reach / max(swing, 0.1 * system.unit))
            state, period = state + damping * change, period + damping * later
            if plane:
                state, period = plane.move(damping * change, damping * later, damping * further)
            last, moved, renew = size, moved + size, size > _KEEP * last or size > 0.3
            self._told(state, period, size)
            shot = cycle.shoot(state, period, shot.grid, guide=shot)
        raise NoRoot("Newton's method does not converge")

    def _errors(self, shot: Shot) -> list[Array]:
        """What each state of a shot lacks, if its error is of second order."""
        fine = self.cycle.shoot(shot.states[0], shot.period, halved(shot.grid))
        return [4 / 3 * (a - b) for a, b in zip(fine.states[::2], shot.states, strict=True)]

    def _swing(self, shot: Shot) -> float:
        mean, sparse = shot.mean(), shot.states[:: 1 + len(shot.states) // 64]
        return max(largest(self.cycle.system.comm, *(state - mean for state in sparse)))
