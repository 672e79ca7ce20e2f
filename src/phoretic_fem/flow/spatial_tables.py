"""The responses of all azimuthal modes of the flow, on the mesh in one shape.

Arrays of drives and flows are indexed first by parity, for cos mφ and sin mφ, and then by m. The
sines are the cosines turned by π/2m, so both parities share a mode's table. A mode's drives are the
slip's values, any ambient flow along x, and last the force.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.algebra.mode_patches import ModeMatrices
from phoretic_fem.algebra.patches import CompressedMatrix
from phoretic_fem.flow.offaxis.balanced import ModeFlows, ModeMotion
from phoretic_fem.flow.slip import Slip
from phoretic_fem.models import symmetry
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array

# The tables' tolerance, and the floor under it for entries in single precision.
_NEGLIGIBLE = 1e-7
_FLOOR = 3e-6
_AROUND = 2  # the velocity's component along φ
# The parities and the m that move the particle along x, y and z, and that turn it about them.
ALONG = ([0, 1, 0], [1, 1, 0])
_ABOUT = ([1, 0, 1], [1, 1, 0])


class ModeTables(NamedTuple):
    """The responses in one shape.

    Attributes:
        to_rigid: The matrix from the drives of m = 0 and 1 to the velocity and the spin.
        mobilities: The speed along each of the mesh's axes under a unit force along it.
        flows: By place, the matrices from the drives to the three components at each node.
    """

    to_rigid: Array
    mobilities: Array
    flows: dict[str, ModeMatrices]


class Tabulator:
    """Makes the `ModeTables` of the mesh's present shape. All ranks make it and call it together.

    Args:
        model: The particle's model.
        slip: Its slip.
        solvers: Makes each mode's solver, which is closed once its table is made.
        pulse: Is called before each mode's table is made, and may raise.

    Attributes:
        places: The places whose flows are tabulated.
        to_speeds: The matrix from the slip's moments toward θ and φ to its nodal values.
    """

    def __init__(
        self, model: Model, slip: Slip, solvers: LinearSolvers, pulse: Callable[[], None]
    ) -> None:
        self._model = model
        self._solvers = solvers
        self._pulse = pulse
        homes = {unknown.lives for unknown in model.layout.own.values()}
        self.places = [place for place in model.moving if place in {*model.particle.fluids, *homes}]
        model.frame.follow(None)
        self.to_speeds = np.kron(np.eye(2), np.linalg.inv(self._modes.terms.mass))
        if model.frame.mesh_slopes:  # no table will have this shape
            del self._modes
        self._linear = slip.mode_matrices() if slip.is_linear else None
        self._turns = not model.frame.turns or symmetry.can_turn(model, feels_flow=True)

    def __call__(self) -> ModeTables:
        model = self._model
        meshes = model.layout.meshes
        points = {
            place: model.frame.node_places()
            if meshes[place] is model.domain
            else meshes[place].nodes
            for place in self.places
        }
        ratios = [model.numbers[name] for name in model.particle.flow_numbers]
        conditions = [boundary.settings for boundary in model.surroundings]
        mesh = (model.domain.cell_nodes, *points.values())

        rigid_motions = []
        by_place: dict[str, list[CompressedMatrix]] = {place: [] for place in points}
        for m in range(model.harmonics.highest + 1):
            self._pulse()
            slips = self._slips(m)
            inputs = ("mode", m, slips, ratios, self._turns, self.places, conditions, *mesh)
            solve = partial(self._solve, m, slips, points)
            rigid, tables = self._solvers.disk_cached(model.domain.comm, solve, *inputs)
            rigid_motions.append(rigid)
            for place, found in by_place.items():
                found.append(tables.pop(place))
        vars(self).pop("_modes", None)  # it suits this shape alone
        # A drive in cos mφ gives u_φ in sin mφ.
        flows = {
            place: ModeMatrices(found, first_turned=_AROUND * len(points[place]))
            for place, found in by_place.items()
        }
        rigid = _rigid_motion(rigid_motions[:2])
        return ModeTables(rigid.reshape(6, -1), rigid[:3, ..., -1].sum(axis=(1, 2)), flows)

    @cached_property
    def _modes(self) -> ModeFlows:
        return ModeFlows(self._model)

    def _slips(self, m: int) -> Array:
        """Return the slip's moments for each of its drives."""
        if self._linear is None:
            return np.linalg.inv(self.to_speeds)
        along, around = self._linear
        return np.vstack([along, m * around])

    def _solve(
        self, m: int, slips: Array, points: dict[str, Array]
    ) -> tuple[Array, dict[str, CompressedMatrix]]:
        """Return one mode's speed and spin for each drive, and its table for each place."""
        crossing = self._model.surroundings.crossing
        drives = np.pad(slips, [(0, 1), (0, 2 if crossing else 1)])
        drives[-1, -1] = 1  # the force
        solvers = self._solvers.branch()
        flow = self._modes.factorise(m, solvers, self._turns)
        motion = flow(drives)
        if crossing and m == 1:
            _put_column(motion, -2, flow.carried(crossing.cross_profile))
        solvers.close()
        tables = {place: _table(motion.flows[place], nodes) for place, nodes in points.items()}
        return np.array([motion.speed, motion.spin]), tables


def _put_column(motion: ModeMotion, column: int, single: ModeMotion) -> None:
    motion.speed[column] = single.speed[0]
    motion.spin[column] = single.spin[0]
    for place, flow in single.flows.items():
        motion.flows[place][..., column] = flow[..., 0]


def _table(flows: Array, nodes: Array) -> CompressedMatrix:
    points = np.tile(nodes, (3, 1))
    return CompressedMatrix(flows.reshape(len(points), -1), None, points, _NEGLIGIBLE, _FLOOR)


def _rigid_motion(modes: list[Array]) -> Array:
    """Return the body's velocity and spin in the mesh's axes, by parity, m = 0 or 1, and drive."""
    matrix = np.zeros((2, 3, 2, 2, modes[0].shape[1]))
    for row, (parities, orders) in enumerate([ALONG, _ABOUT]):
        matrix[row, range(3), parities, orders] = [modes[m][row] for m in orders]
    matrix[1, ::2] *= -1  # the sines turn the body backward about x and z
    return matrix.reshape(6, 2, 2, -1)
