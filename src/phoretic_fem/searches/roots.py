"""Newton's method on a particle's whole states, and the guesses that other meshes give it."""

from collections.abc import Callable

from phoretic_fem.dynamics.newton import Newton, SteadyEquations
from phoretic_fem.parallel import Array
from phoretic_fem.systems.particle import ParticleSystem


class Roots:
    """Finds a system's steady states. `pulse` is called often, and may raise to end the work."""

    def __init__(self, system: ParticleSystem, pulse: Callable[[], None]) -> None:
        self._system = system
        self._newton = Newton(SteadyEquations(system), system.solvers, pulse)

    @property
    def iterations(self) -> int:
        """The count of Newton's iterations that a summary gives."""
        return self._newton.iterations

    def near(self, guess: Array, damped: bool) -> Array:
        """Return the root that Newton's method reaches from a guess, or raise `NoRoot`."""
        system = self._system
        return system.complete(self._newton.solve(guess[: system.size], damped=damped))


def carried(state: Array, source: ParticleSystem, target: ParticleSystem) -> Array:
    """Return a state of one system, interpolated onto the mesh of another."""
    return target.archive.unpack(source.archive.share(state), lacking=target.blank())
