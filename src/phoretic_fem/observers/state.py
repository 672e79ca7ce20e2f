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
        streamfunction: A copy of ψ on them.
        species: For each other species, its `surface_mean` and any `total`, as in a summary.
        concentrations: A copy of each species, c among them. One inside a drop is on the mesh
            there, which every rank has whole. One on the surface is 0 at all other nodes.
    """

    time: float
    speed: float
    position: float
    force: float
    surface_modes: Array
    concentration: fem.Function
    streamfunction: fem.Function
    species: dict[str, dict[str, float]]
    concentrations: dict[str, fem.Function]
    _stop: Array = field(repr=False)

    def stop(self) -> None:
        """In a callback, end the run after the step that it is in. One rank's call is enough."""
        self._stop[0] = 1


type Callback = Callable[[State], object]


def state_at(system: PhoreticSystem, moment: Moment, stop: Array) -> State:
    """Of the moment that the march has last given. `stop` is where a request to stop is noted."""
    state, layout = moment.state, system.layout
    copies = {x: one.domain.function(one.scale * one.read(state)) for x, one in layout.own.items()}
    return State(
        time=float(moment.time), speed=float(moment.speed), position=float(moment.position),
        force=system.force(state, moment.speed), surface_modes=system.surface.modes(state),
        concentration=copies["c"], concentrations=copies, species=layout.amounts(state),
        streamfunction=system.domain.function(system.path.flow.motion(state).psi), _stop=stop,
    )  # fmt: skip
