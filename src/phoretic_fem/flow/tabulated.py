"""The flow as a table of responses, since it is linear in the slip and in U."""

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.patches import Table
from phoretic_fem.flow.balance import balanced_speed
from phoretic_fem.flow.solved import StokesFlow
from phoretic_fem.models.particle import Motion, Particle
from phoretic_fem.models.surroundings import IMPOSED
from phoretic_fem.parallel import Array

# With more surface nodes than this, the table outgrows the flow's factorisation.
MAX_SURFACE_NODES = 800
_NEGLIGIBLE = 1e-10
_ROUGH = 1e-5  # for the change within a step, which needs few digits


class FlowResponses:
    """There is one for each surface node and each of W and U. Each rank keeps its rows.

    They answer to a `drive`: the species on the surface if the slip is linear, or else its loads.
    """

    def __init__(self, model: Particle, stokes: StokesFlow) -> None:
        self._model, self._stokes, domain = model, stokes, model.domain
        # A cell's rows are computed together, so its nodes count as lying at its middle.
        self._points = domain.nodes.copy()
        self._points[domain.cell_nodes] = domain.nodes[domain.cell_nodes].mean(1, keepdims=True)
        self._inputs, self._slip = np.eye(model.surface.size + 2), stokes.slip
        if self._slip.is_linear:
            self._inputs[:-2, :-2] = self._slip.matrix()
        self._to_loads = self._inputs[:-2, :-2].copy()
        self._inputs = stokes.driven(np.eye(len(self._inputs))) @ self._inputs
        forces, (self._imposed, self._stream), self._table = stokes.stocked(
            self._tabulate, "tables", self._inputs
        )
        self._thrust, (self._push, self._drag) = forces[:-2], forces[-2:].tolist()
        self.speeds = -self._thrust / self._drag  # for each unit of the drive, under a fixed force

    def speed(self, state: Array) -> float:
        return self._balance(self.drive(state), state)

    def motion(self, state: Array) -> Motion:
        speed = self._balance(drive := self.drive(state), state)
        motion = Motion(self._table.add(drive, speed * self._stream), speed, drive)
        if imposed := self._model.numbers[IMPOSED]:
            motion.psi += imposed * self._imposed
        if self._model.is_closed:
            return self._stokes.with_inside(motion, self._to_loads @ drive)
        return motion

    def changes(self, nodes: NDArray[np.int32]) -> Table:
        """The balanced flow's change at some nodes, for one in the drive."""
        inputs = self._inputs[:, :-2] + np.outer(self._inputs[:, -1], self.speeds)

        def make() -> Table:
            psi = self._stokes.responses.psi
            return Table(psi, inputs, self._points[nodes], _ROUGH, rows=nodes)

        return self._stokes.stocked(make, "changes", nodes, inputs)

    def reads(self) -> NDArray[np.bool_]:
        """The entries of a state that the drive may depend on."""
        marks = np.full(len(self._points), float(not self._slip.is_linear))
        marks[self._model.surface.nodes] = 1
        return self._model.layout.join(lambda one: marks if one.lives == "fluid" else 1.0) > 0

    def drive(self, state: Array) -> Array:
        if not self._slip.is_linear:
            return self._slip(state)
        values = self._slip.weighted(state)
        # A uniform c drives no flow. Without it, the table's error scales with the disturbance.
        return values - values[0]

    def _tabulate(self) -> tuple[Array, Array, Table]:
        responses, inputs = self._stokes.responses, self._inputs
        streams = np.ascontiguousarray((responses.psi @ inputs[:, -2:]).T)
        table = Table(responses.psi, inputs[:, :-2], self._points, _NEGLIGIBLE)
        return responses.force @ inputs, streams, table

    def _balance(self, drive: Array, state: Array) -> float:
        thrust = float(self._thrust @ drive) + self._push * self._model.numbers[IMPOSED]
        return balanced_speed(lambda speed: thrust + self._drag * speed, self._model.pull(state))
