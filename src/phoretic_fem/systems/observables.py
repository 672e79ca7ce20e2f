"""The numbers and functions that are read off a state, with no flow to solve for."""

from typing import Any

import numpy as np
from dolfinx import fem

from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array


class Observables:
    """Reads one model's states. In 3D it takes their means around the axis. All ranks call it."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._layout = model.layout
        self._surface = model.surface

    def surface_modes(self, state: Array) -> Array:
        """Return the Legendre coefficients c₀, c₁, … of c on the surface."""
        return self._surface.modes(self._model.mean(state))

    def species_modes(self, state: Array) -> Array:
        """Return those coefficients with a row for each species, over its natural size."""
        return self._modes(self._model.mean(state))

    def anisotropy(self, state: Array) -> Array:
        """Return the `species_modes` for each harmonic too, as a last index, but 0 for the mean."""
        modes = self._modes(self._model.table(state))
        modes[:, 0, 0] = 0
        return modes

    def amounts(self, state: Array | None = None) -> dict[str, dict[str, float]]:
        """Return the `surface_mean` of each species but c, and the `total` of each closed one.

        Without a state, all are 0.
        """
        mean = np.zeros(self._layout.length) if state is None else self._model.mean(state)
        return self._layout.amounts(mean)

    def concentrations(self, state: Array) -> dict[str, fem.Function]:
        """Return a copy of each species, as a function on the mesh where it lives."""
        self._model.frame.follow(state)
        mean = self._model.mean(state)
        return {
            name: unknown.domain.function(unknown.scale * unknown.read(mean))
            for name, unknown in self._layout.own.items()
        }

    def function(self, nodal: Array) -> fem.Function:
        """Return a copy of a nodal array, as a function on the fluid's mesh."""
        return self._model.domain.function(nodal)

    @property
    def node_count(self) -> int:
        """The number of the fluid's nodes on all ranks."""
        return self._model.domain.total_nodes

    def partition(self) -> dict[str, Any]:
        """Return a summary's entries for the mesh's size, and for how the ranks share it."""
        domain = self._model.domain
        return {
            "dofs": domain.total_nodes,
            "ranks": domain.comm.size,
            "cells_per_rank": domain.comm.allgather(len(domain.cell_nodes)),
        }

    def _modes(self, values: Array) -> Array:
        species = self._layout.outer.values()
        modes = [self._surface.modes(unknown.read(values)) for unknown in species]
        return np.array(modes) / self._model.unit
