"""The tuned path's responses at a free gap, which are interpolated between tables."""

from collections.abc import Callable

import numpy as np

from phoretic_fem.flow.linear import StokesFlow
from phoretic_fem.flow.tabulated import TabulatedResponses
from phoretic_fem.models.gap_lattice import GapLattice
from phoretic_fem.models.model import Model
from phoretic_fem.models.wall_frames import FreeGapFrame
from phoretic_fem.parallel import Array


class InterpolatedResponses:
    """`Responses` at the gap of the state whose `drive` was last taken."""

    def __init__(self, model: Model, frame: FreeGapFrame, stokes: StokesFlow) -> None:
        self._node_count = len(model.domain.nodes)

        def tabulate() -> TabulatedResponses:
            table = TabulatedResponses(model, stokes)
            stokes.forget_shape()
            return table

        self._lattice = GapLattice(model, frame, tabulate)

    def drive(self, state: Array) -> Array:
        self._stencil = self._lattice.stencil(state)
        _, any_table = self._stencil[0]
        return any_table.drive(state)

    def force_law(self, drive: Array) -> Callable[[float], float]:
        thrust = sum(weight * table.thrust(drive) for weight, table in self._stencil)
        drag = sum(weight * table.drag for weight, table in self._stencil)
        return lambda speed: thrust + drag * speed

    def streamfunction(self, drive: Array, speed: float) -> Array:
        psi = np.zeros(self._node_count)
        for weight, table in self._stencil:
            psi += weight * table.streamfunction(drive, speed)
        return psi

    def closed_flows(self, drive: Array, speed: float) -> dict[str, Array]:
        flows: dict[str, Array] = {}
        for weight, table in self._stencil:
            for place, flow in table.closed_flows(drive, speed).items():
                flows[place] = weight * flow + flows.get(place, 0.0)
        return flows
