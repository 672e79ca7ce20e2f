"""All that marching, Newton's method, eigenvalues and continuation know of a model."""

import math
from abc import ABC, abstractmethod
from typing import Protocol

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.dynamics.step import NewtonStep, Scheme, StepSolver
from phoretic_fem.parallel import Array


class Jacobian(Protocol):
    """J = ∂R/∂u at one state. It may be spoilt by the system's next linearisation."""

    def factorise(self, shift: float = 0.0) -> None:
        """Make `solve` invert J + shift × M."""

    def solve(self, right_side: Array) -> Array: ...

    def determinant(self) -> float:
        """Of what was factorised, or any number that changes its sign with that."""


class Pencil(Protocol):
    """What eigenvalues need of a `System`."""

    size: int
    comm: MPI.Comm

    @property
    def stiff_time(self) -> float: ...

    def rates(self) -> tuple[float, float]: ...

    def store(self, state: Array) -> Array: ...

    def noise(self) -> Array: ...


class System(ABC):
    """M du/dt + R(u) = 0, with named parameters.

    This rank owns the first `size` entries of a state u, and M, R and J work on those alone.
    A model needs only the three abstract methods. The rest tell the algorithms what they would
    otherwise have to guess.
    """

    size: int
    parameters: dict[str, float]
    comm: MPI.Comm = MPI.COMM_SELF
    unit = 1.0  # the natural size of u
    determinant_tells = True  # of each real eigenvalue that crosses zero

    @abstractmethod
    def store(self, state: Array) -> Array:
        """M u."""

    @abstractmethod
    def residual(self, state: Array) -> Array:
        """R(u)."""

    @abstractmethod
    def linearise(self, state: Array) -> Jacobian: ...

    def set(self, name: str, value: float) -> None:
        self.parameters[name] = value

    def step_solver(self, scheme: Scheme) -> StepSolver:
        """Where a model plugs in a faster way to take an implicit step."""
        return NewtonStep(self, scheme)

    def complete(self, owned: Array) -> Array:
        """The state with these entries, and then any copies of other ranks' that it keeps."""
        return owned

    def speed(self, state: Array) -> float:
        """A number that a march integrates, and that tells a pitchfork's prongs apart."""
        return 0.0

    @property
    def speed_unit(self) -> float:
        return 1.0

    @property
    def stiff_time(self) -> float:
        """That in which a rough start relaxes. It is 0 if M is, so that u is always steady."""
        return 1e-3

    @property
    def is_constrained(self) -> bool:
        """Whether M is 0 for some entries, which a march then has to bring into equilibrium."""
        return not self.stiff_time

    def longest_step(self, state: Array) -> float:
        """Beyond this, the iteration within a step would cost more than the step saves."""
        return math.inf

    def position(self, state: Array) -> float | None:
        """The integral of the speed, if the state holds it."""
        return None

    def disturbable(self) -> NDArray[np.bool_]:
        """The entries whose departure from rest sets the scale of errors."""
        return np.ones(len(self.rest()), dtype=bool)

    def rates(self) -> tuple[float, float]:
        """The least and the greatest size of eigenvalues that may matter. Neither may be one."""
        return 0.987654, 0.987654

    def rest(self) -> Array:
        """The state from whose departure errors are measured."""
        return self.complete(np.zeros(self.size))

    def noise(self) -> Array:
        """A state with a part in every mode, which is the same on any number of ranks."""
        return np.sin(np.arange(1.0, self.size + 1) ** 2)

    def mean_weights(self) -> Array:
        """How much each entry's error counts in a mean."""
        return np.ones(self.size)

    def length_weights(self) -> Array:
        """How much the square of each entry counts in the length of a branch."""
        return np.full(self.size, 1 / self.size)
