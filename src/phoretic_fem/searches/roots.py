"""Newton's method on a particle's whole states, and the guesses that other meshes give it."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace

from phoretic_fem.dynamics.newton import Newton, SteadyEquations, chord_root
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array
from phoretic_fem.systems import kept_jacobians
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem
from phoretic_fem.systems.particle import ParticleSystem


class Roots:
    """Finds a system's steady states. `pulse` is called often, and may raise to end the work."""

    def __init__(
        self, system: ParticleSystem, pulse: Callable[[], None], is_cheap: bool = False
    ) -> None:
        """`is_cheap` tells Newton's method that a new Jacobian costs less than a solve."""
        self._system = system
        self._newton = Newton(SteadyEquations(system), system.solvers, pulse, is_cheap)

    @property
    def iterations(self) -> int:
        """The count of Newton's iterations that a summary gives."""
        return self._newton.iterations

    def near(self, guess: Array, damped: bool) -> Array:
        """Return the root that Newton's method reaches from a guess, or raise `NoRoot`."""
        system = self._system
        return system.complete(self._newton.solve(guess[: system.size], damped=damped))


class WarmRoots(Roots):
    """Finds an axisymmetric system's roots, and hands their Jacobians on to later jobs.

    A model with closed species is left out, since its Jacobian decides which total a root has.
    """

    _system: AxisymmetricSystem

    def __init__(self, system: AxisymmetricSystem, pulse: Callable[[], None]) -> None:
        super().__init__(system, pulse)
        self._pulse = pulse
        self._may_keep = not system.model.is_closed and not system.solvers.chosen("newton")
        self._chord_iterations = 0

    @property
    def iterations(self) -> int:
        return super().iterations + self._chord_iterations

    def near(self, guess: Array, damped: bool) -> Array:
        root = super().near(guess, damped)
        if self._may_keep:
            self._system.equations.keep(root[: self._system.size].copy())
        return root

    def after(self, earlier_root: Array) -> Array:
        """Return the root near one of other numbers, by that one's Jacobian if it is still kept."""
        system = self._system
        guess = earlier_root[: system.size]
        kept = kept_jacobians.recall(guess, system.layout.length, system.comm)
        if kept and self._may_keep:
            solvers = system.solvers.branch()
            with closing(solvers), suppress(SolverError):
                inverse = kept.inverse(system.layout, solvers)
                root, self._chord_iterations = chord_root(system, inverse, guess, self._pulse)
                kept_jacobians.keep(replace(kept, root=root), system.comm)
                return system.complete(root)
        return self.near(earlier_root, damped=True)


def carried(state: Array, source: ParticleSystem, target: ParticleSystem) -> Array:
    """Return a state of one system, interpolated onto the mesh of another."""
    return target.archive.unpack(source.archive.share(state), lacking=target.blank())
