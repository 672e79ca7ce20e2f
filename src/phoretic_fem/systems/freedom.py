"""Which changes of a particle's state count as disturbances."""

import numpy as np

from phoretic_fem.case import scope
from phoretic_fem.parallel import Array
from phoretic_fem.results.fields.pose import ORIENTATION, PLACE
from phoretic_fem.systems.phoretic import PhoreticSystem


class Disturbances:
    """A `Freedom`. It leaves out what would only add an exponent 0, or a multiplier 1.

    That is the boundary's values, the conserved totals, a pose that no force feels, and the
    length of the quaternion. `state` is any state of the motion.
    """

    def __init__(self, system: PhoreticSystem, state: Array) -> None:
        model, layout = system.model, system.layout
        count = layout.closed.stop - layout.closed.start - len(layout.pose)
        self._closed, self._turning = slice(layout.closed.start, layout.closed.start + count), []
        self._free = free = np.ones((layout.length, model.width))
        free[model.fixed] = 0
        if model.waves:
            rows = {name: row for name, (row, _) in layout.pose.items()}
            free[layout.on_axis(), 1:] = free[:, model.width // 2] = free[list(rows.values())] = 0
            forces = (force.bound(system.case.parameters) for force in scope.forces(system.case))
            if any(force.names or force.at({}) for force in forces):
                self._turning = [rows[name] for name in ORIENTATION]
            felt = [rows[name] for name in PLACE if name in model.coefficients.feels]
            free[self._turning + felt, 0] = 1
        self._totals = np.linalg.qr(_totals(system, state)[:, :count].T)[0]

    def __call__(self, state: Array, change: Array) -> Array:
        table = self._free * change.reshape(self._free.shape)
        table[self._closed, 0] -= self._totals @ (table[self._closed, 0] @ self._totals)
        if rows := self._turning:
            along = state.reshape(table.shape)[rows, 0]
            table[rows, 0] -= along * (along @ table[rows, 0]) / (along @ along)
        return table.ravel()


def _totals(system: PhoreticSystem, state: Array) -> Array:
    """Their weights. In 3D they are found on the axis, where there are steady equations."""
    if not system.layout.masses:
        return np.zeros((0, 0))
    if not system.model.waves:
        return system.equations.totals(state).weights
    with PhoreticSystem(system.case, system.comm, system.model.script) as flat:
        return _totals(flat, flat.rest())
