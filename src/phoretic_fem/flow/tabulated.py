"""The tuned path's responses, which are read from a compressed table."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.patches import CompressedMatrix
from phoretic_fem.flow.interface import NodalResponses
from phoretic_fem.flow.linear import StokesFlow
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array

# With more surface nodes than this, the table outgrows the flow's factorisation.
MAX_SURFACE_NODES = 800
# The tolerance of the table, and of that for the change within a step, which needs few digits.
_NEGLIGIBLE = 1e-10
_NEGLIGIBLE_IN_CHANGE = 1e-5


class _Tables(NamedTuple):
    """All that is tabulated. The inputs are the drive, and then the named amplitudes.

    Attributes:
        to_outer: The matrix from the inputs to the amplitudes of the outer fluid.
        forces: F for each input.
        streams: The nodal ψ of each named amplitude.
        table: The matrix from the drive to ψ.
        closed: The flows on the surface and inside, for the amplitudes.
    """

    to_outer: Array
    forces: Array
    streams: Array
    table: CompressedMatrix
    closed: dict[str, NodalResponses]


class TabulatedResponses:
    """`Responses` with a column for each amplitude, of which each rank keeps its own rows.

    The drive is the species on the surface if the slip is linear, or else the slip's loads.

    Attributes:
        drag: The fluid's force on the particle at U = 1.
        speeds: The change in U for each unit of the drive, under a fixed force.
    """

    def __init__(self, model: Model, stokes: StokesFlow) -> None:
        self._model = model
        self._stokes = stokes
        self._slip = stokes.slip
        self._amplitudes = amplitudes = stokes.amplitudes

        # A cell's rows are computed together, so its nodes count as lying at its middle.
        domain = model.domain
        self._points = domain.nodes.copy()
        self._points[domain.cell_nodes] = domain.nodes[domain.cell_nodes].mean(1, keepdims=True)

        to_amplitudes = np.eye(amplitudes.count)
        if self._slip.is_linear:
            to_amplitudes[amplitudes.slip, amplitudes.slip] = self._slip.matrix()
        self._to_loads = to_amplitudes[amplitudes.slip, amplitudes.slip].copy()

        # The key has all that the interface depends on, so that cached tables need none.
        ratios = [model.numbers[name] for name in model.particle.flow_numbers]
        make = partial(self._tabulate, to_amplitudes)
        tables = stokes.disk_cached(make, "tables", to_amplitudes, ratios, model.is_closed)
        self._to_outer, forces, streams, self._table, self._closed = tables
        *self._ambient_streams, self._stream = streams
        self._thrusts = forces[amplitudes.slip]
        self._ambient_forces = forces[amplitudes.ambient].tolist()
        self.drag = float(forces[amplitudes.speed])
        self.speeds = -self._thrusts / self.drag
        if model.frame.is_pinned:
            self.speeds[:] = 0

    def drive(self, state: Array) -> Array:
        if not self._slip.is_linear:
            return self._slip(state)
        values = self._slip.weighted(state)
        # A uniform c drives no flow. Without it, the table's error scales with the disturbance.
        return values - values[0]

    def thrust(self, drive: Array) -> float:
        """Return the fluid's force on the particle at U = 0."""
        thrust = float(self._thrusts @ drive)
        for index, strength in enumerate(self._amplitudes.ambient_values()):
            thrust += self._ambient_forces[index] * strength
        return thrust

    def force_law(self, drive: Array) -> Callable[[float], float]:
        thrust = self.thrust(drive)
        drag = self.drag
        return lambda speed: thrust + drag * speed

    def closed_flows(self, drive: Array, speed: float) -> dict[str, Array]:
        amplitudes = self._amplitudes.of_flow(self._to_loads @ drive, speed)
        return {place: responses.flow(amplitudes) for place, responses in self._closed.items()}

    def streamfunction(self, drive: Array, speed: float) -> Array:
        psi = self._table.add(drive, speed * self._stream)
        for index, strength in enumerate(self._amplitudes.ambient_values()):
            if strength:
                psi += strength * self._ambient_streams[index]
        return psi

    def changes(self, nodes: NDArray[np.int32]) -> CompressedMatrix:
        """Return the matrix from a change in the drive to that in the balanced ψ at some nodes."""
        of_slip = self._to_outer[:, self._amplitudes.slip]
        of_speed = self._to_outer[:, self._amplitudes.speed]
        inputs = of_slip + np.outer(of_speed, self.speeds)

        def make() -> CompressedMatrix:
            psi = self._stokes.unit_flows.psi
            points = self._points[nodes]
            return CompressedMatrix(psi, inputs, points, _NEGLIGIBLE_IN_CHANGE, rows=nodes)

        return self._stokes.disk_cached(make, "changes", nodes, inputs)

    def reads(self) -> NDArray[np.bool_]:
        """Return whether the drive may depend on each entry of a state."""
        marks = np.full(len(self._points), 0.0 if self._slip.is_linear else 1.0)
        marks[self._model.surface.nodes] = 1
        return self._model.layout.join(lambda one: marks if one.lives == "fluid" else 1.0) > 0

    def _tabulate(self, to_amplitudes: Array) -> _Tables:
        amplitudes = self._amplitudes
        interface = self._stokes.interface
        flows = self._stokes.unit_flows
        to_outer = interface.driven(np.eye(amplitudes.count)) @ to_amplitudes
        of_drive = to_outer[:, amplitudes.slip]
        return _Tables(
            to_outer,
            forces=flows.force @ to_outer,
            streams=np.ascontiguousarray((flows.psi @ to_outer[:, amplitudes.named]).T),
            table=CompressedMatrix(flows.psi, of_drive, self._points, _NEGLIGIBLE),
            closed=interface.closed_responses() if self._model.is_closed else {},
        )
