"""One step of the θ-scheme, as the implicit problem that it poses."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from phoretic_fem.algebra.arrays import ArrayKernels
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array

type Interval = tuple[float, float]

# Changes below this share of the state are lost in round-off.
NOISE = 2e-13


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """The settings of a march.

    Attributes:
        step: The size of every step, or None to choose each so that it holds the tolerance.
        tolerance: The local error of a step, as a share of the state's departure from rest.
        iteration_tolerance: The error that a step's iteration may leave, as such a share too.
        theta: The weight of the new state: 1/2 for Crank–Nicolson, and 1 for backward Euler.
        damped_start: Whether the first step, and each after a jump, uses backward Euler.
        lagged: Whether part of R is taken at a step's start, which makes it first order.
        longest_step: The limit on automatic steps. Longer ones would misjudge instabilities while
            these are still too faint to show as error.
        refinement: What every limit on an automatic step is divided by. With a tighter tolerance
            alone, a march that checks another would share the errors of steps at their limits.
        may_rest: Whether the system may rest on a jump of the feedback, where R has no value.
        brief: Whether the march only leads to a steady state, and repays no costly set-up.
    """

    step: float | None = None
    tolerance: float = 3e-5
    iteration_tolerance: float = 1e-6
    theta: float = 0.5
    damped_start: bool = True
    lagged: bool = False
    longest_step: float = 8.0
    refinement: int = 1
    may_rest: bool = False
    brief: bool = False


class NotConverged(SolverError):
    """The iteration within a step failed. A shorter step may succeed."""


class Undefined(NotConverged):
    """A step met a state at which the equations have no value. The message has its own advice."""


class Scale(NamedTuple):
    """What errors in a state are measured against, in the maximum norm.

    Attributes:
        size: The size of the state itself.
        disturbance: The size of its departure from rest, so that a small seed grows accurately.
        chaotic: Whether the motion is chaotic, so that only its statistics count.
        longest: The longest automatic step that may be taken from the state.
        ceiling: The greatest error that an iteration may leave, whatever the tolerance.
    """

    size: float
    disturbance: float
    chaotic: bool = False
    longest: float = math.inf
    ceiling: float = math.inf


class ImplicitSolve(NamedTuple):
    """An implicit problem that has been solved, with all that is needed to solve it again.

    Attributes:
        old: The state at the step's start.
        state: The solution, which is the θ-weighted state.
        time: The time of that solution.
        span: The time from `old` to `state`, which is θ Δt.
        theta: The step's θ.
        scale: What its errors were measured against.
        driven: The time at which the drive was taken, and an interval over which that is smooth.
    """

    old: Array
    state: Array
    time: float
    span: float
    theta: float
    scale: Scale
    driven: tuple[float, Interval]


class StepSolver(Protocol):
    """Solves the implicit problem of each step. Its `kernels` do the arithmetic between steps."""

    kernels: ArrayKernels

    @property
    def iterations(self) -> int:
        """The number of iterations in all solves so far."""

    def __call__(self, old: Array, guess: Array, span: float, scale: Scale) -> Array:
        """Return the θ-weighted state w = θ new + (1 − θ) old, or raise `NotConverged`.

        It solves M (w − old)/span + R(w) = 0, where the span is θ Δt. The guess may be changed.
        Only the entries that a rank owns count in the arguments, and the result's ghosts are fresh.
        """
