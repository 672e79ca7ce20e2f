"""One step of the θ-scheme, as the implicit problem that it poses."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array, largest

if TYPE_CHECKING:
    from phoretic_fem.dynamics.system import System

# Changes below this share of the state are lost in round-off.
NOISE = 2e-13
_ITERATIONS = 12


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """How to march."""

    step: float | None = None  # or else it is chosen to hold `tolerance`
    tolerance: float = 3e-5
    iteration_tolerance: float = 1e-6
    theta: float = 0.5
    damped_start: bool = True
    lagged: bool = False  # part of R is taken at a step's start, which makes it first order
    # Longer steps would misjudge instabilities while these are still too faint to show as error.
    longest_step: float = 8.0
    brief: bool = False  # on the way to a steady state, with no costly set-up


class NotConverged(SolverError):
    """The iteration within a step failed. A shorter step may succeed."""


class Scale(NamedTuple):
    """What errors in a state are measured against, in the maximum norm."""

    size: float  # of the state itself
    disturbance: float  # of its departure from rest, so that a small seed grows accurately
    chaotic: bool = False  # and then only statistics count
    longest: float = math.inf  # of the automatic steps that the system's solver can take from it
    ceiling: float = math.inf  # of the error that an iteration may leave, whatever the tolerance


class Solve(NamedTuple):
    """An implicit problem that has been solved, for the θ-weighted `state` at `time`."""

    old: Array
    state: Array
    time: float
    span: float
    theta: float
    scale: Scale
    driven: tuple[float, tuple[float, float]]  # the drive's time, and a span where it is smooth


class StepSolver(Protocol):
    @property
    def iterations(self) -> int: ...

    def __call__(self, old: Array, guess: Array, span: float, scale: Scale) -> Array:
        """The θ-weighted state m = θ new + (1 − θ) old.

        It solves M (m − old)/span + R(m) = 0, where the span is θ Δt. The guess may be changed.
        """


class NewtonStep:
    """Serves any system."""

    def __init__(self, system: "System", scheme: Scheme) -> None:
        self._system, self._tolerance = system, scheme.iteration_tolerance
        self.iterations = 0

    def __call__(self, old: Array, guess: Array, span: float, scale: Scale) -> Array:
        system = self._system
        old, state = old[: system.size], guess[: system.size]
        enough = min(self._tolerance * scale.disturbance, scale.ceiling)
        for _ in range(_ITERATIONS):
            self.iterations += 1
            jacobian = system.linearise(state)
            jacobian.factorise(1 / span)
            change = jacobian.solve(system.store(state - old) / span + system.residual(state))
            state, (size,) = state - change, largest(system.comm, change)
            if size <= max(enough, NOISE * scale.size):
                return system.complete(state)
            if size == math.inf:
                break
        raise NotConverged("Newton's method does not converge within the step")
