"""The steps of a march that will most likely be over before the tuned path has been loaded."""

import functools
from contextlib import suppress
from dataclasses import replace

from phoretic_fem.dynamics.step import NewtonStep, Scale, Scheme, StepSolver
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array
from phoretic_fem.systems.phoretic import PhoreticSystem

# Beyond either, the tuned path is the quicker.
_MOST_NODES, _MOST_ITERATIONS = 4000, 300


class BriefSteps:
    """A `StepSolver` on the steady Jacobian. Once that fails or takes long, it is the system's."""

    def __init__(self, system: PhoreticSystem, scheme: Scheme) -> None:
        self._system, self._scheme = system, scheme
        # A correction leaves a small part of itself, and a step has an error of its own.
        loose = replace(scheme, iteration_tolerance=scheme.tolerance)
        self._newton = NewtonStep(system, loose, kept=True)
        self.forget = self._newton.forget
        nodes = system.domain.total_nodes * len(system.layout.fluid)
        self._is_brief = nodes <= _MOST_NODES and not system.is_constrained

    @property
    def iterations(self) -> int:
        return self._newton.iterations + (0 if self._is_brief else self._own.iterations)

    def __call__(self, old: Array, guess: Array, span: float, scale: Scale) -> Array:
        if self._is_brief and self._newton.iterations < _MOST_ITERATIONS:
            with suppress(SolverError):
                return self._newton(old, guess, span, scale)
        self._is_brief = False
        return self._own(old, guess, span, scale)

    @functools.cached_property
    def _own(self) -> StepSolver:
        return self._system.step_solver(self._scheme)
