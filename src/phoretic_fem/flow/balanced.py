"""The flow that a state and the external force ε drive, with the particle's speed balanced."""

from collections.abc import Callable
from typing import Any, Protocol

from phoretic_fem.flow.balance import balanced_speed
from phoretic_fem.flow.linear import StokesFlow
from phoretic_fem.models.model import FlowState, Model
from phoretic_fem.parallel import Array


class Flow(Protocol):
    """What a time step needs of a flow, on the axis or in three dimensions."""

    def speed(self, state: Array) -> float:
        """Return the particle's speed along z in a state."""

    def motion(self, state: Array) -> Any:
        """Return all that the transport needs to know of the flow in a state."""


class Responses(Protocol):
    """A way to get the fluid's response to the slip, the ambient flows and the speed U.

    Each way takes the slip in terms of its own, which are called the drive.
    """

    def drive(self, state: Array) -> Array:
        """Return the drive in a state."""

    def force_law(self, drive: Array) -> Callable[[float], float]:
        """Return the fluid's force on the particle as a function of U."""

    def streamfunction(self, drive: Array, speed: float) -> Array:
        """Return the outer fluid's nodal ψ."""

    def closed_flows(self, drive: Array, speed: float) -> dict[str, Array]:
        """Return, by place, the flows that carry the species on the surface and inside."""


class BalancedFlow:
    """The axisymmetric `Flow`. It finds U by the secant method, whatever gives the responses."""

    def __init__(self, model: Model, responses: Responses) -> None:
        self._model = model
        self.responses = responses

    def speed(self, state: Array) -> float:
        """Return the U at which the forces on the particle balance."""
        return self._balance(self.responses.drive(state), state)

    def motion(self, state: Array) -> FlowState:
        """Return the flow at that U, in every place where it carries a species."""
        return self.driven(self.responses.drive(state), state)

    def driven(self, drive: Array, state: Array) -> FlowState:
        """Return the balanced flow of any drive, on a particle that is where a state has it."""
        responses = self.responses
        speed = self._balance(drive, state)
        flow = FlowState(responses.streamfunction(drive, speed), speed, drive)
        if self._model.is_closed:
            flow.closed = responses.closed_flows(drive, speed)
        return flow

    def fluid_force(self, state: Array, speed: float) -> float:
        """Return the fluid's force F on the particle, if that is made to move at this speed."""
        return self.responses.force_law(self.responses.drive(state))(speed)

    def _balance(self, drive: Array, state: Array) -> float:
        if self._model.frame.is_pinned:
            return 0.0
        return balanced_speed(self.responses.force_law(drive), self._model.pull(state))


class _ResponsesToLoads:
    """Responses whose drive is just the slip's loads."""

    def __init__(self, stokes: StokesFlow) -> None:
        self._stokes = stokes
        self._amplitudes = stokes.amplitudes

    def drive(self, state: Array) -> Array:
        return self._stokes.slip(state)

    def closed_flows(self, drive: Array, speed: float) -> dict[str, Array]:
        return self._stokes.interface.closed_flows(self._amplitudes.of_flow(drive, speed))


class SolvedResponses(_ResponsesToLoads):
    """The plain path's `Responses`: one factorisation, and a solve for each trial speed."""

    def force_law(self, drive: Array) -> Callable[[float], float]:
        return lambda speed: self._stokes.solve(self._amplitudes.of_flow(drive, speed)).force

    def streamfunction(self, drive: Array, speed: float) -> Array:
        return self._stokes.solve(self._amplitudes.of_flow(drive, speed)).psi


class SummedResponses(_ResponsesToLoads):
    """`Responses` that are sums of the unit flows, which the Jacobian needs anyway."""

    def force_law(self, drive: Array) -> Callable[[float], float]:
        forces = self._stokes.forces()
        thrust = float(forces @ self._amplitudes.of_flow(drive, 0.0))
        drag = float(forces[self._amplitudes.speed])
        return lambda speed: thrust + drag * speed

    def streamfunction(self, drive: Array, speed: float) -> Array:
        outer = self._stokes.interface.outer_amplitudes(self._amplitudes.of_flow(drive, speed))
        return self._stokes.unit_flows.psi @ outer
