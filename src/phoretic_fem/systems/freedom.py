"""Which changes of a particle's state count as disturbances."""

import numpy as np

from phoretic_fem.case import Case, scope
from phoretic_fem.models import symmetry
from phoretic_fem.parallel import Array
from phoretic_fem.systems.particle import ParticleSystem


class Disturbances:
    """A `Freedom` that leaves out what would only add an exponent 0, or a multiplier 1.

    That is the boundary values, the conserved totals, a pose that no force feels, and the length
    of the quaternion. `state` is any state of the motion.
    """

    def __init__(self, system: ParticleSystem, state: Array) -> None:
        model = system.model
        layout = system.layout
        has_force = _has_force(system.case) or len(symmetry.headings(model)) > 0
        self._turning = model.frame.turning_rows(has_force)

        self._is_free = np.ones((layout.length, model.width))
        self._is_free[model.fixed | ~layout.species_entries()] = 0
        self._is_free[layout.on_axis(), 1:] = 0
        self._is_free[:, model.harmonics.empty_columns] = 0
        self._is_free[model.frame.free_rows(has_force), 0] = 1

        self._closed = slice(layout.closed.start, layout.closed.stop - len(layout.pose))
        weights = system.conserved_weights(state) if layout.spans else np.zeros((0, 0))
        count = self._closed.stop - self._closed.start
        self._totals = np.linalg.qr(weights[:, :count].T).Q

    def __call__(self, state: Array, change: Array) -> Array:
        """Return the part of a change in this state that counts."""
        table = self._is_free * change.reshape(self._is_free.shape)
        closed = table[self._closed, 0]
        closed -= self._totals @ (closed @ self._totals)
        if self._turning:
            rows = self._turning
            quaternion = state.reshape(table.shape)[rows, 0]
            table[rows, 0] -= quaternion * (quaternion @ table[rows, 0]) / (quaternion @ quaternion)
        return table.ravel()


def _has_force(case: Case) -> bool:
    forces = (force.bound(case.parameters) for force in scope.forces(case))
    return any(force.names or force.at({}) for force in forces)
