"""The numbers that an axisymmetric flow is linear in, and their places in an array."""

import numpy as np

from phoretic_fem.models.frames import SPEED, AxialFrame
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array


class Amplitudes:
    """The slip's load on each node of the surface, each ambient flow, and each freedom.

    A load is the term `surface_slip` for that node's test function. The other amplitudes are
    known by name: an ambient flow by its key, and the particle's speed as `SPEED`.

    Attributes:
        names: Those of the ambient flows, and then of the particle's freedoms.
        count: The length of an array of amplitudes.
        slip: The places of the loads in that array.
        named: The places of all others.
        ambient: The places of the ambient flows.
        speed: The place of U.
    """

    def __init__(self, model: Model[AxialFrame]) -> None:
        self._numbers = model.numbers
        self._ambient_keys = model.surroundings.ambient_flows
        self.names = (*self._ambient_keys, *model.frame.freedoms)
        loads = model.surface.size
        self.count = loads + len(self.names)
        self.slip = slice(loads)
        self.named = slice(loads, self.count)
        self.ambient = slice(loads, loads + len(self._ambient_keys))
        self.speed = loads + self.names.index(SPEED)

    def ambient_values(self) -> list[float]:
        """Return the present strength of each ambient flow."""
        return [self._numbers[key] for key in self._ambient_keys]

    def of_flow(self, loads: Array, speed: float) -> Array:
        """Return the amplitudes of the flow with this slip and speed, in the ambient flows."""
        amplitudes = self.of_change(loads, speed)
        amplitudes[self.ambient] = self.ambient_values()
        return amplitudes

    def of_change(self, loads: Array, speed: float) -> Array:
        """Return the amplitudes of a change in the flow, which leaves the ambient flows alone."""
        amplitudes = np.zeros(self.count)
        amplitudes[self.slip] = loads
        amplitudes[self.speed] = speed
        return amplitudes

    def only(self, name: str) -> dict[str, float]:
        """Return the named amplitudes of the flow in which this one is 1, and all others are 0."""
        return dict.fromkeys(self.names, 0.0) | {name: 1.0}
