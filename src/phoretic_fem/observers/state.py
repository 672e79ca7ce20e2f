"""What a script sees of a particle while it moves."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from dolfinx import fem

from phoretic_fem.dynamics.stride import Moment
from phoretic_fem.parallel import Array
from phoretic_fem.systems.particle import ParticleSystem


@dataclass(frozen=True, kw_only=True)
class State:
    """The particle at one time, as a callback or a stepper gives it on every rank.

    Attributes:
        time: t.
        speed: U.
        position: The integral of U.
        force: ε.
        surface_modes: The Legendre coefficients c₀ to c₈ of c on the surface.
        concentration: A copy of c on this rank's cells.
        streamfunction: A copy of ψ on them, or None in 3D.
        species: For each other species, its `surface_mean` and any `total`, as in a summary.
        concentrations: A copy of each species, c among them. One inside a drop is on the mesh
            there, which every rank has whole. One on the surface is 0 at all other nodes.
        velocity: In 3D, (x, y, z) in the laboratory. There `speed`, `position` and `force` are the
            parts along z, and the species are their means around the body's axis.
        displacement: In 3D, the position (x, y, z) in the laboratory.
        axis: In 3D, the direction of the body's own z in the laboratory.
        spin: In 3D, the body's angular velocity in the laboratory.
        gap: With walls, the distance from the particle to the floor. The functions lie on a mesh
            that moves with it, so read them before the march goes on.
        holding_force: With a held gap, the force along z that holds it.
    """

    time: float
    speed: float
    position: float
    force: float
    surface_modes: Array
    concentration: fem.Function
    streamfunction: fem.Function | None
    species: dict[str, dict[str, float]]
    concentrations: dict[str, fem.Function]
    velocity: list[float] | None = None
    displacement: list[float] | None = None
    axis: list[float] | None = None
    spin: list[float] | None = None
    gap: float | None = None
    holding_force: float | None = None
    _stop: Array = field(repr=False)

    def stop(self) -> None:
        """In a callback, end the run after the step that it is in. One rank's call is enough."""
        self._stop[0] = 1


type Callback = Callable[[State], object]


def state_at(system: ParticleSystem, moment: Moment, stop: Array) -> State:
    """Return the moment that a march has last given. `stop` is where a request to stop is noted."""
    state = moment.state
    whole = system.whole(state, moment.position)
    observables = system.observables
    psi = system.streamfunction(state)
    optional: dict[str, Any] = system.vectors(state) | system.gap_entries(state)
    concentrations = observables.concentrations(whole)
    return State(
        time=float(moment.time),
        speed=float(moment.speed),
        position=float(moment.position),
        force=system.force(state, moment.speed),
        surface_modes=observables.surface_modes(whole),
        concentration=concentrations["c"],
        concentrations=concentrations,
        species=observables.amounts(whole),
        streamfunction=None if psi is None else observables.function(psi),
        _stop=stop,
        **optional,
    )
