"""What a script sees of a particle while it moves."""

from collections.abc import Callable
from dataclasses import dataclass, field

from dolfinx import fem

from phoretic_fem.dynamics.march import Moment
from phoretic_fem.parallel import Array
from phoretic_fem.systems.phoretic import PhoreticSystem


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
        displacement: Likewise the position.
        axis: Likewise the body's z.
        spin: Likewise its angular velocity.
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
    _stop: Array = field(repr=False)

    def stop(self) -> None:
        """In a callback, end the run after the step that it is in. One rank's call is enough."""
        self._stop[0] = 1


type Callback = Callable[[State], object]


def state_at(system: PhoreticSystem, moment: Moment, stop: Array) -> State:
    """Of the moment that the march has last given. `stop` is where a request to stop is noted."""
    state, layout = system.model.mean(moment.state), system.layout
    psi = system.streamfunction(moment.state)
    copies = {x: one.domain.function(one.scale * one.read(state)) for x, one in layout.own.items()}
    return State(
        time=float(moment.time), speed=float(moment.speed), position=float(moment.position),
        force=system.force(moment.state, moment.speed), surface_modes=system.surface.modes(state),
        concentration=copies["c"], concentrations=copies, species=layout.amounts(state),
        streamfunction=None if psi is None else system.domain.function(psi), _stop=stop,
        **system.vectors(moment.state),
    )  # fmt: skip
