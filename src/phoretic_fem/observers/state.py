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
    """

    time: float
    speed: float
    position: float
    force: float
    surface_modes: Array
    concentration: fem.Function
    streamfunction: fem.Function
    _stop: Array = field(repr=False)

    def stop(self) -> None:
        """In a callback, end the run after the step that it is in. One rank's call is enough."""
        self._stop[0] = 1


type Callback = Callable[[State], object]


def state_at(system: PhoreticSystem, moment: Moment, stop: Array) -> State:
    """Of the moment that the march has last given. `stop` is where a request to stop is noted."""
    force, function = system.parameters["force"], system.domain.function
    return State(
        time=float(moment.time), speed=float(moment.speed), position=float(moment.position),
        force=force, surface_modes=system.surface.modes(moment.state),
        concentration=function(moment.state),
        streamfunction=function(system.path.flow.streamfunction(moment.state, force)), _stop=stop,
    )  # fmt: skip
