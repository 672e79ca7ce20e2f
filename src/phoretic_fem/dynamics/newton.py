"""Newton's method through PETSc's SNES, at fixed parameters or with one of them set free."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.dynamics.system import System
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array, largest, total

# The sizes of corrections are shares of the state's unit. The iteration ends below the tolerance.
_TOLERANCE = 1e-10
# It has stalled in round-off if a correction exceeds the first share of the one before, and then
# the second tolerance has to do.
_STALLED = 0.5
_STALLED_TOLERANCE = 1e-7
# It has diverged at a correction of this size.
_DIVERGED = 1e9
# Without damping, it is given up if a correction exceeds this share of the one before.
_TOO_SLOW = 0.9
# A Jacobian is kept while each correction is at most this share of the one before.
_KEEP_JACOBIAN = 0.15
# Another root's Jacobian serves while each correction is at most this share of the one before.
_CHORD_RATIO = 0.4
# In the end the residual has to be below this share of the first.
_CHORD_DEFECT = 1e-4
# The step in the scaled parameter for a derivative by finite differences.
_PARAMETER_STEP = 1e-7
_REASONS = PETSc.SNES.ConvergedReason


class NoRoot(SolverError):
    """Newton's method does not converge from this guess."""


class SteadyEquations:
    """The equations R(u) = 0 of a system, at its present parameters."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.size = system.size
        self.residual = system.residual

    def linearise(self, state: Array) -> None:
        """Compute and factorise the `jacobian` at a state."""
        self.jacobian = self.system.linearise(state)
        self.jacobian.factorise()

    def solve(self, right_side: Array) -> Array:
        """Apply the inverse of the last Jacobian."""
        return self.jacobian.solve(right_side)


class BorderedEquations:
    """The steady equations with the parameter `name` as one more unknown, held to a plane.

    A state is the system's, and then on every rank that parameter over `scale`. A negative scale
    makes the derivative look down from the parameter, and not up.
    """

    def __init__(self, system: System, name: str, scale: float) -> None:
        self.system = system
        self.size = system.size + 1
        self.aim({name: (0.0, scale)})
        self.hold(np.zeros(self.size), np.zeros(self.size))

    def aim(self, line: Mapping[str, tuple[float, float]]) -> None:
        """Let the last unknown move some parameters along a line, each from a value at a rate."""
        self._line = line

    def hold(self, through: Array, normal: Array) -> None:
        """Hold the root to the plane that goes through a state and has this normal."""
        self._through = through
        self._normal = normal

    def dot(self, these: Array, those: Array) -> float:
        """Return the Euclidean product of two states, in which the parameter counts once."""
        bulk = total(self.system.comm, np.array([these[:-1] @ those[:-1]]))
        return float(bulk[0] + these[-1] * those[-1])

    def enter(self, state: Array) -> Array:
        """Give the system this state's parameter, and return the rest."""
        for name, (origin, rate) in self._line.items():
            self.system.set(name, float(origin + state[-1] * rate))
        return state[:-1]

    def residual(self, state: Array) -> Array:
        """Return the system's residual, and last the state's distance from the plane."""
        distance = self.dot(self._normal, state - self._through)
        return np.append(self.system.residual(self.enter(state)), distance)

    def linearise(self, state: Array) -> None:
        """Factorise the system's `jacobian`, and find a root's `sensitivity` to the parameter."""
        shifted = state.copy()
        shifted[-1] += _PARAMETER_STEP
        difference = self.residual(shifted) - self.residual(state)
        slope = difference[:-1] / (shifted[-1] - state[-1])
        self.jacobian = self.system.linearise(self.enter(state))
        self.jacobian.factorise()
        self.sensitivity = np.append(-self.jacobian.solve(slope), 1.0)

    def solve(self, right_side: Array) -> Array:
        """Apply the inverse of the last bordered Jacobian, by block elimination."""
        at_fixed_parameter = np.append(self.jacobian.solve(right_side[:-1]), 0.0)
        missing = right_side[-1] - self.dot(self._normal, at_fixed_parameter)
        parameter_change = missing / self.dot(self._normal, self.sensitivity)
        return at_fixed_parameter + parameter_change * self.sensitivity


class Newton:
    """Finds roots of steady or bordered equations, and counts its `iterations` in all.

    It is damped by the size of the next correction, which unlike a residual is free of the mesh.
    `solvers` owns its PETSc objects. `pulse` is called at each iteration, and may raise to stop.
    A Jacobian that `is_cheap` is taken anew at each iteration, and any other only when it must be.
    """

    def __init__(
        self,
        equations: SteadyEquations | BorderedEquations,
        solvers: LinearSolvers,
        pulse: Callable[[], None],
        is_cheap: bool = False,
    ) -> None:
        self.iterations = 0
        self._is_cheap = is_cheap
        self._equations = equations
        self._pulse = pulse
        self._comm = equations.system.comm
        self._unit = equations.system.unit
        self._solvers = solvers
        self._set_up()

    def _set_up(self) -> None:
        equations = self._equations
        solvers = self._solvers
        sizes = (equations.size, PETSc.DECIDE)
        self._state = solvers.keep(PETSc.Vec().createMPI(sizes, comm=self._comm))
        # SNES needs a matrix, but never applies it, since the preconditioner is the exact inverse.
        jacobian = solvers.keep(PETSc.Mat().createPython((sizes, sizes), object(), self._comm))
        jacobian.setUp()
        snes = solvers.keep(PETSc.SNES().create(self._comm))
        snes.setFunction(self._residual, solvers.keep(self._state.duplicate()))
        snes.setJacobian(self._jacobian, jacobian)
        snes.setConvergenceTest(self._test_convergence)
        snes.getKSP().setType("preonly")
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(_ExactInverse(equations.solve))
        solvers.configure(snes, {"snes_linesearch_type": "nleqerr"})
        self._snes = snes

    def solve(self, guess: Array, limit: int = 30, damped: bool = True) -> Array:
        """Return the root that a guess leads to within `limit` iterations, or raise `NoRoot`.

        Unless `damped`, it gives up as soon as the corrections stop shrinking.
        """
        self._limit = limit
        self._damped = damped
        self._last_size = math.inf
        self._is_jacobian_stale = False
        self._verdict = _REASONS.ITERATING
        self._state.array[:] = guess
        try:
            self._equations.linearise(guess)
            self._iterate()
        except (PETSc.Error, SolverError) as error:
            # PETSc wraps whatever a callback raises.
            cause = error.__cause__ if isinstance(error, PETSc.Error) else error
            if cause is not None and not isinstance(cause, SolverError):
                raise cause from None
            if isinstance(error, PETSc.Error):  # which may have left its vectors locked
                self._set_up()
            raise NoRoot(f"Newton's method fails: {cause or 'it diverges'}") from None
        if self._verdict <= 0:
            raise NoRoot("Newton's method does not converge")
        return self._state.array_r - self._correction

    def _iterate(self) -> None:
        """Run SNES until there is a verdict, whichever type the user's options have given it."""
        snes = self._snes
        for steps in itertools.count(1):
            try:
                snes.solve(None, self._state)
            finally:
                self.iterations += snes.getIterationNumber()
            if snes.getType() != "ksponly":
                return
            # That type takes one full step, and calls it success.
            snes.computeFunction(self._state, snes.getFunction()[0])
            if self._test_convergence(snes, steps, None) != _REASONS.ITERATING:
                return

    def _residual(self, _: PETSc.SNES, state: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self._equations.residual(state.array_r)

    def _jacobian(self, _: PETSc.SNES, state: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        if self._is_jacobian_stale:
            self._equations.linearise(state.array_r.copy())

    def _test_convergence(self, snes: PETSc.SNES, iteration: int, _: Any) -> int:
        """Judge an iterate by its next correction, and return the verdict as PETSc's reason."""
        self._pulse()
        self._correction = self._equations.solve(snes.getFunction()[0].array_r)
        (size,) = largest(self._comm, self._correction / self._unit)
        ratio = size / self._last_size
        self._last_size = size
        self._is_jacobian_stale = self._is_cheap or ratio > _KEEP_JACOBIAN
        has_stalled = size < _STALLED_TOLERANCE and ratio > _STALLED
        is_too_slow = ratio > _TOO_SLOW and not self._damped
        if size < _TOLERANCE or has_stalled:
            self._verdict = _REASONS.CONVERGED_SNORM_RELATIVE
        elif iteration >= self._limit or size > _DIVERGED or is_too_slow:
            self._verdict = _REASONS.DIVERGED_MAX_IT
        return self._verdict


def chord_root(
    system: System, inverse: Callable[[Array], Array], guess: Array, pulse: Callable[[], None]
) -> tuple[Array, int]:
    """Return a root and the count of iterations, given the inverse of some other Jacobian.

    It raises `NoRoot` unless every correction is much smaller than the one before. The residual
    has to fall too, since a Jacobian that is far too stiff makes small corrections anywhere.
    """
    state = guess
    last_size = math.inf
    defects = []
    for iterations in itertools.count():
        pulse()
        residual = system.residual(state)
        correction = inverse(residual)
        size, defect = largest(system.comm, correction / system.unit, residual)
        defects.append(defect)
        if not size < _CHORD_RATIO * last_size:
            break
        state = state - correction
        if size < _TOLERANCE and defect <= _CHORD_DEFECT * defects[0]:
            return state, iterations
        last_size = size
    raise NoRoot("the chord method converges too slowly")


class _ExactInverse:
    """A PETSc preconditioner that solves the linear system itself."""

    def __init__(self, solve: Callable[[Array], Array]) -> None:
        self._solve = solve

    def apply(self, _: PETSc.PC, given: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self._solve(given.array_r)
