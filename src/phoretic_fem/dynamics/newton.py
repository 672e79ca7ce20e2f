"""Newton's method through PETSc's SNES, at fixed parameters or with one of them set free."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.dynamics.system import System
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array, largest, total

# Of the last correction, as a share of the state. Round-off may stop it earlier.
_TOLERANCE, _STALLED_TOLERANCE = 1e-10, 1e-7
# A Jacobian is kept while each correction is at most this share of the one before.
_KEEP_JACOBIAN = 0.15
_REASONS = PETSc.SNES.ConvergedReason


class NoRoot(SolverError):
    """Newton's method does not converge from this guess."""


class Fixed:
    """The steady equations as they are."""

    def __init__(self, system: System) -> None:
        self.system, self.residual = system, system.residual

    def linearise(self, state: Array) -> None:
        self.jacobian = self.system.linearise(state)
        self.jacobian.factorise()

    def solve(self, right_side: Array) -> Array:
        return self.jacobian.solve(right_side)


class Bordered:
    """The steady equations with the parameter `name` as one more unknown, held to a plane.

    A state is the system's, and then on every rank that parameter over `scale`. A negative scale
    makes the derivative look down from the parameter, and not up.
    """

    def __init__(self, system: System, name: str, scale: float) -> None:
        self.system, self._name, self._scale = system, name, scale
        self.hold(np.zeros(system.size + 1), np.zeros(system.size + 1))

    def hold(self, through: Array, normal: Array) -> None:
        self._through, self._normal = through, normal

    def dot(self, these: Array, those: Array) -> float:
        bulk = total(self.system.comm, np.array([these[:-1] @ those[:-1]]))
        return float(bulk[0] + these[-1] * those[-1])

    def enter(self, state: Array) -> Array:
        """Give the system this state's parameter, and return the rest."""
        self.system.set(self._name, float(state[-1] * self._scale))
        return state[:-1]

    def residual(self, state: Array) -> Array:
        distance = self.dot(self._normal, state - self._through)
        return np.append(self.system.residual(self.enter(state)), distance)

    def linearise(self, state: Array) -> None:
        nudged = state.copy()
        nudged[-1] += 1e-7
        slope = (self.residual(nudged) - self.residual(state))[:-1] / (nudged[-1] - state[-1])
        self.jacobian = self.system.linearise(self.enter(state))
        self.jacobian.factorise()
        self.along = np.append(-self.jacobian.solve(slope), 1.0)  # how the root moves

    def solve(self, right_side: Array) -> Array:
        still = np.append(self.jacobian.solve(right_side[:-1]), 0.0)
        missing = right_side[-1] - self.dot(self._normal, still)
        return still + missing / self.dot(self._normal, self.along) * self.along


class Newton:
    """Damped by the size of the next correction, which unlike a residual is free of the mesh.

    `pulse` is called between iterations, and may raise to end them.
    """

    def __init__(
        self, equations: Fixed | Bordered, solvers: LinearSolvers, pulse: Callable[[], None]
    ) -> None:
        self._equations, self._pulse = equations, pulse
        self._comm, self._unit = equations.system.comm, equations.system.unit
        self.iterations = 0
        sizes = equations.system.size + isinstance(equations, Bordered), PETSc.DECIDE
        self._state = solvers.keep(PETSc.Vec().createMPI(sizes, comm=self._comm))
        jacobian = solvers.keep(PETSc.Mat().createPython((sizes, sizes), object(), self._comm))
        jacobian.setUp()
        self._snes = snes = solvers.keep(PETSc.SNES().create(self._comm))
        snes.setFunction(self._residual, solvers.keep(self._state.duplicate()))
        snes.setJacobian(self._jacobian, jacobian)
        snes.setConvergenceTest(self._test)
        snes.getKSP().setType("preonly")
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(_Inverse(equations.solve))
        solvers.configure(snes, {"snes_linesearch_type": "nleqerr"})

    def solve(self, guess: Array, limit: int = 30, damped: bool = True) -> Array:
        """The root. Unless `damped`, give up as soon as the corrections stop shrinking."""
        self._limit, self._damped = limit, damped
        self._last, self._renew, self._verdict = math.inf, False, _REASONS.ITERATING
        self._state.array[:] = guess
        try:
            self._equations.linearise(guess)
            self._iterate()
        except (PETSc.Error, SolverError) as error:
            cause = error.__cause__ if isinstance(error, PETSc.Error) else error
            if cause is not None and not isinstance(cause, SolverError):
                raise cause from None
            raise NoRoot(f"Newton's method fails: {cause or 'it diverges'}") from None
        if self._verdict <= 0:
            raise NoRoot("Newton's method does not converge")
        return self._state.array_r - self._correction

    def _iterate(self) -> None:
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
            if self._test(snes, steps, None) != _REASONS.ITERATING:
                return

    def _residual(self, _: PETSc.SNES, state: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self._equations.residual(state.array_r)

    def _jacobian(self, _: PETSc.SNES, state: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        if self._renew:
            self._equations.linearise(state.array_r.copy())

    def _test(self, snes: PETSc.SNES, iteration: int, _: Any) -> int:
        self._pulse()
        self._correction = self._equations.solve(snes.getFunction()[0].array_r)
        (size,) = largest(self._comm, self._correction / self._unit)
        shrinkage, self._last = size / self._last, size
        self._renew = shrinkage > _KEEP_JACOBIAN
        if size < _TOLERANCE or (size < _STALLED_TOLERANCE and shrinkage > 0.5):
            self._verdict = _REASONS.CONVERGED_SNORM_RELATIVE
        elif iteration >= self._limit or size > 1e9 or (shrinkage > 0.9 and not self._damped):
            self._verdict = _REASONS.DIVERGED_MAX_IT
        return self._verdict


class _Inverse:
    """A PETSc preconditioner that is exact."""

    def __init__(self, solve: Callable[[Array], Array]) -> None:
        self._solve = solve

    def apply(self, _: PETSc.PC, given: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self._solve(given.array_r)
