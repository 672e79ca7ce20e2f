"""All that marching, Newton's method, eigenvalues and continuation know of a model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.arrays import NUMPY_KERNELS
from phoretic_fem.dynamics.step import NOISE, NotConverged, Scale, Scheme, StepSolver
from phoretic_fem.parallel import Array, largest

# A step whose Newton iteration needs more than this is given up, for a shorter one.
_STEP_ITERATIONS = 12
# This rate is of the order 1, but unlikely to be an eigenvalue, at which a shift would be singular.
_GENERIC_RATE = 0.987654


class Jacobian(Protocol):
    """The matrix J = ∂R/∂u at one state. It may be spoilt by the system's next linearisation."""

    def factorise(self, shift: float = 0.0) -> None:
        """Make `solve` invert J + shift × M."""

    def solve(self, right_side: Array) -> Array:
        """Apply the inverse of the matrix that was last factorised."""

    def determinant(self) -> float:
        """Return the factorised matrix's determinant, or a number that changes sign with it."""


@runtime_checkable
class Transposable(Protocol):
    """A Jacobian that allows adjoint solves."""

    def speed_gradient(self) -> Array:
        """Return the derivative of the speed by each owned entry of the linearised state."""

    def solve_transposed(self, right_side: Array) -> Array:
        """Apply the transposed inverse of the matrix that was last factorised."""


class Nudge(NamedTuple):
    """A small change in one input of a system, which may move several of its parameters.

    Attributes:
        names: Those parameters.
        step: The change in the input.
        apply: Gives the system its input plus −1, 0 or 1 times the step.
    """

    names: tuple[str, ...]
    step: float
    apply: Callable[[int], None]

    def slope(self, measure: Callable[[int], Array]) -> Array:
        """Return the central difference of a measure, which is told the side that it is on."""
        values = []
        try:
            for side in 1, -1:
                self.apply(side)
                values.append(measure(side))
        finally:
            self.apply(0)
        return (values[0] - values[1]) / (2 * self.step)


class Pencil(Protocol):
    """The part of a `System` that the search for eigenvalues needs."""

    size: int
    comm: MPI.Comm

    @property
    def stiff_time(self) -> float: ...

    @property
    def coincidence(self) -> float: ...

    def rates(self) -> tuple[float, float]: ...

    def store(self, state: Array) -> Array: ...

    def noise(self) -> Array: ...


class Feedback(Protocol):
    """A force as a function of a point, which has the time, the place, and last the speed.

    Attributes:
        held: The number of the jump on which the system rests, if it does. A march sets it.
        frozen_at: The place that stands in for the system's own, if any. A march sets it too.
    """

    held: int | None
    frozen_at: Array | None

    @property
    def has_features(self) -> bool:
        """Whether it acts at present, and may have a bend or a jump."""

    def bend(self, start: Array, stop: Array) -> float:
        """Return how far the force strays from linear on the line between two points."""

    def first_jump(self, start: Array, stop: Array) -> tuple[float, float, int] | None:
        """Return the first jump on that line: its share of the line, its height and its number."""

    def stiffness(self, point: Array) -> float:
        """Return the greatest slope of the force in the place, at a point."""

    def is_same_side(self, number: int, one: Array, other: Array) -> bool:
        """Whether two points lie on the same side of a jump."""

    def can_hold(self, number: int) -> bool:
        """Whether the system could rest on a jump."""

    def leaving_speed(self, point: Array, rates: Array) -> float:
        """Return how fast a held system leaves its jump, if its point changes at these rates."""

    def describe(self, number: int, point: Array) -> str:
        """Say where a jump lies, given a point on it."""


class SteppingSystem(ABC):
    """M du/dt + R(u) = 0, with named parameters, as far as a march needs to know it.

    This rank owns the first `size` entries of a state u. Only `step_solver` is required. The other
    methods tell the algorithms what they would otherwise have to guess.

    Attributes:
        size: The number of entries that this rank owns.
        parameters: The values that `set` changes, by name.
        comm: The ranks that share a state.
        unit: The natural size of u.
    """

    size: int
    parameters: dict[str, float]
    comm: MPI.Comm = MPI.COMM_SELF
    unit = 1.0

    @abstractmethod
    def step_solver(self, scheme: Scheme) -> StepSolver:
        """Return what solves the implicit problem of each time step."""

    def set(self, name: str, value: float) -> None:
        """Change a parameter. A model overrides this to renew whatever depends on it."""
        self.parameters[name] = value

    def complete(self, owned: Array) -> Array:
        """Return the whole state: the owned entries, and then the ghost copies of other ranks'."""
        return owned

    def update_ghosts(self, state: Array) -> Array:
        """Overwrite a state's copies of other ranks' entries with the owners' values, in place.

        Ranks may round a sum of states differently, and extrapolation amplifies such a difference
        without bound. So every state that is made by arithmetic and then kept passes through here.
        """
        return state

    def speed(self, state: Array) -> float:
        """Return a number that a march integrates, and that tells a pitchfork's prongs apart."""
        return 0.0

    @property
    def speed_unit(self) -> float:
        """The natural size of the speed."""
        return 1.0

    @property
    def stiff_time(self) -> float:
        """The time in which a rough start relaxes. It is 0 if M is, so that u is always steady."""
        return 1e-3

    @property
    def is_constrained(self) -> bool:
        """Whether M is 0 for some entries, which a march then has to bring into equilibrium."""
        return not self.stiff_time

    def longest_step(self, state: Array) -> float:
        """Return the step from a state beyond which its iteration would cost more than it saves."""
        return math.inf

    @property
    def feedback(self) -> Feedback | None:
        """The force that depends on the system's own motion, if it has one."""
        return None

    def motion(self, state: Array, speed: float) -> tuple[Array, Array]:
        """Return the place and the velocity that such a force may feel besides the speed."""
        return np.array([self.position(state) or 0.0]), np.array([speed])

    def amplitudes(self, state: Array) -> dict[str, Array]:
        """Return a few measures of the state for each symmetry that it can break, over `unit`."""
        return {}

    def position(self, state: Array) -> float | None:
        """Return the integral of the speed, if the state holds it."""
        return None

    def disturbable(self) -> NDArray[np.bool_]:
        """Return a mask of the entries whose departure from rest sets the scale of errors."""
        return np.ones(len(self.rest()), dtype=bool)

    def rest(self) -> Array:
        """Return the state from whose departure errors are measured."""
        return self.complete(np.zeros(self.size))

    def noise(self) -> Array:
        """Return owned entries with a part in every mode, whatever the number of ranks."""
        return np.sin(np.arange(1.0, self.size + 1) ** 2)

    def mean_weights(self) -> Array:
        """Return how much each entry's error counts in a mean."""
        return np.ones(self.size)


class System(SteppingSystem):
    """A system that gives M, R and the Jacobian J, and so has steady states and eigenvalues too.

    M, R and J work on the owned entries alone. A model needs only those three abstract methods.
    `determinant_tells` is whether each real eigenvalue that crosses zero flips J's determinant.
    """

    determinant_tells = True

    @abstractmethod
    def store(self, state: Array) -> Array:
        """Return the product M u of the mass matrix and a state."""

    @abstractmethod
    def residual(self, state: Array) -> Array:
        """Return R(u), which vanishes in a steady state."""

    @abstractmethod
    def linearise(self, state: Array) -> Jacobian:
        """Return the Jacobian at a state."""

    def step_solver(self, scheme: Scheme) -> StepSolver:
        """Return Newton's method for each step. A model may override this with a faster way."""
        return NewtonStep(self, scheme)

    def input_slopes(self, state: Array, nudges: Sequence[Nudge]) -> list[Array]:
        """Return for each input the slope of R, and last that of the speed, at a fixed state."""
        whole = self.complete(state)
        return [
            nudge.slope(lambda _: np.append(self.residual(state), self.speed(whole)))
            for nudge in nudges
        ]

    def rates(self) -> tuple[float, float]:
        """Return the least and the greatest modulus of the eigenvalues that may matter.

        They are used as shifts, so neither may be an eigenvalue itself.
        """
        return _GENERIC_RATE, _GENERIC_RATE

    @property
    def coincidence(self) -> float:
        """The distance within which eigenvalues count as one, if a symmetry may repeat them."""
        return 0.0

    def magnitudes(self, state: Array) -> Array:
        """Return how many times larger than `unit` each entry's field is in a state, or else 1."""
        return np.ones(self.size)

    def length_weights(self) -> Array:
        """Return how much the square of each entry counts in the length of a branch."""
        return np.full(self.size, 1 / self.size)


class NewtonStep:
    """The `StepSolver` that serves any `System`: Newton's method, with a new Jacobian each time."""

    kernels = NUMPY_KERNELS

    def __init__(self, system: System, scheme: Scheme) -> None:
        self.iterations = 0
        self._system = system
        self._tolerance = scheme.iteration_tolerance

    def __call__(self, old: Array, guess: Array, span: float, scale: Scale) -> Array:
        system = self._system
        old = old[: system.size]
        state = guess[: system.size]
        allowed = min(self._tolerance * scale.disturbance, scale.ceiling)
        for _ in range(_STEP_ITERATIONS):
            self.iterations += 1
            jacobian = system.linearise(state)
            jacobian.factorise(1 / span)
            change = jacobian.solve(system.store(state - old) / span + system.residual(state))
            state = state - change
            (size,) = largest(system.comm, change)
            if size <= max(allowed, NOISE * scale.size):
                return system.complete(state)
            if size == math.inf:
                break
        raise NotConverged("Newton's method does not converge within the step")
