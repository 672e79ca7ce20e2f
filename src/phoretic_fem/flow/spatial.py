"""The flow around a particle that moves in three dimensions: a table for each azimuthal mode.

Arrays of drives and flows are indexed first by parity, for cos mφ and sin mφ, and then by m. The
sines are the cosines turned by π/2m, so both parities share a mode's table.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.algebra.patches import CompressedMatrices, CompressedMatrix
from phoretic_fem.fields.pose import ORIENTATION, PLACE, to_laboratory
from phoretic_fem.flow.balance import STOKES_DRAG, Unbalanced, balanced_speed
from phoretic_fem.flow.offaxis.balanced import ModeFlows
from phoretic_fem.flow.slip import Slip
from phoretic_fem.models import symmetry
from phoretic_fem.models.frames import BodyFrame
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array

# The tables' tolerance, and the floor under it for entries in single precision.
_NEGLIGIBLE = 1e-7
_FLOOR = 3e-6
# A flow is made anew once the changes that were added to it sum to this multiple of its drive.
_MOST_CHANGE = 3.0
# The parities and the m that move the particle along x, y and z, and that turn it about them.
_ALONG = ([0, 1, 0], [1, 1, 0])
_ABOUT = ([1, 0, 1], [1, 1, 0])
_AROUND = 2  # the velocity's component along φ


@dataclass(frozen=True)
class Movement:
    """How a particle moves at one moment. Vectors are (x, y, z), in the laboratory.

    Attributes:
        drives: By parity and m, the slip and then the force, in the body's frame.
        own_spin: The spin in the body's frame.
    """

    drives: Array
    quaternion: Array
    displacement: Array
    velocity: Array
    force: Array
    own_spin: Array

    @property
    def axis(self) -> Array:
        """The body's own z."""
        return to_laboratory(self.quaternion)[:, 2]

    @property
    def spin(self) -> Array:
        return to_laboratory(self.quaternion) @ self.own_spin


@dataclass(frozen=True)
class SpatialMotion:
    """A movement with its `flows`: by place, and then by harmonic, component (z, ρ, φ) and node."""

    movement: Movement
    flows: dict[str, Array]


class SpatialFlow:
    """The `Flow` in three dimensions. All ranks make it and call it together.

    Args:
        model: The particle's model.
        solvers: Makes each mode's solver, which is closed once its table is made.
        moments: Gives a nonlinear slip's moments toward θ and φ, by surface node and harmonic.
        pulse: Is called before each mode's table is made, and may raise.
    """

    def __init__(
        self,
        model: Model[BodyFrame],
        solvers: LinearSolvers,
        moments: Callable[[Array], list[Array]],
        pulse: Callable[[], None],
    ) -> None:
        self._model = model
        self._moments = moments
        self._slip = Slip(model)
        self._points = {place: model.layout.meshes[place].nodes for place in model.particle.flowing}
        homes = {unknown.lives for unknown in model.layout.own.values()}
        self._carrying = [place for place in self._points if place in homes]
        self._flows: dict[str, Array] = {}
        self._last_drives = np.zeros(1)
        self._summed_change = math.inf

        modes = ModeFlows(model)
        self._to_speeds = np.kron(np.eye(2), np.linalg.inv(modes.terms.mass))
        rigid_motions, self._tables = self._tabulate(modes, solvers, pulse)
        rigid = _rigid_motion(rigid_motions[:2])
        self._mobilities = rigid[:3, ..., -1].sum(axis=(1, 2))
        self._to_rigid = rigid.reshape(6, -1)

    def movement(self, state: Array) -> Movement:
        """Balance the forces and torques in a state, without making its flow."""
        table = self._model.table(state)
        pose = self._model.frame.pose(table)
        quaternion = [pose[name] for name in ORIENTATION]
        drives = self._slip_drives(table)
        if not math.isfinite(drives.sum() + sum(quaternion)):
            raise Unbalanced("the force balance has no solution: the flow is not finite")

        rotation = to_laboratory(quaternion)
        rigid = self._to_rigid.dot(drives[:, :2].ravel())
        force = self._force(pose, rotation, rigid[:3])
        if force.any():
            drives[*_ALONG, -1] = force @ rotation
            rigid = self._to_rigid.dot(drives[:, :2].ravel())
        return Movement(
            drives,
            quaternion=np.divide(quaternion, math.hypot(*quaternion)),
            displacement=np.array([pose[name] for name in PLACE]),
            velocity=rotation.dot(rigid[:3]),
            force=force,
            own_spin=rigid[3:],
        )

    def speed(self, state: Array) -> float:
        """Return the particle's speed along the laboratory's z."""
        return float(self.movement(state).velocity[2])

    def motion(self, state: Array) -> SpatialMotion:
        """Return the movement, with the flow in each place where it carries a species.

        The tables hold singles. So they are applied to the change since the last flow, and their
        noise shrinks with that change as an iteration converges.
        """
        movement = self.movement(state)
        drives = movement.drives
        change = drives - self._last_drives
        self._summed_change += np.abs(change).max()
        if self._summed_change > _MOST_CHANGE * np.abs(drives).max():
            self._summed_change = 0.0
            self._flows = {place: self.flow(drives, place) for place in self._carrying}
        else:
            self._flows = {
                place: self.flow(change, place, base) for place, base in self._flows.items()
            }
        self._last_drives = drives
        return SpatialMotion(movement, self._flows)

    def flow(self, drives: Array, place: str, base: Array | None = None) -> Array:
        """Return a place's velocity in the body's frame, added to any `base`."""
        flow: Array = np.zeros((*drives.shape[:2], 3, len(self._points[place])))
        self._tables[place].add(drives, flow.reshape(*drives.shape[:2], -1))
        # A drive in cos mφ gives u_φ in sin mφ, and one in sin mφ gives it in −cos mφ.
        of_cosines = flow[0, :, _AROUND].copy()
        flow[0, :, _AROUND] = -flow[1, :, _AROUND]
        flow[1, :, _AROUND] = of_cosines
        flow[1, 0] = 0  # sin 0φ
        flow = flow.reshape(-1, *flow.shape[2:])
        return flow if base is None else np.add(flow, base, out=flow)

    def _tabulate(
        self, modes: ModeFlows, solvers: LinearSolvers, pulse: Callable[[], None]
    ) -> tuple[list[Array], dict[str, CompressedMatrices]]:
        """Return each mode's speed and spin for each drive, and each place's tables."""
        model = self._model
        turns = symmetry.can_turn(model, feels_flow=True)
        ratios = [model.numbers[name] for name in model.particle.flow_numbers]
        mesh = (model.domain.cell_nodes, *self._points.values())
        linear = self._slip.mode_matrices() if self._slip.is_linear else None

        def solve(m: int, slips: Array) -> tuple[Array, dict[str, CompressedMatrix]]:
            drives = np.pad(slips, [(0, 1), (0, 1)])
            drives[-1, -1] = 1  # the force
            own_solvers = solvers.branch()
            motion = modes.factorise(m, own_solvers, turns)(drives)
            own_solvers.close()
            tables = {place: self._table(place, motion.flows[place]) for place in self._points}
            return np.array([motion.speed, motion.spin]), tables

        rigid_motions = []
        by_place: dict[str, list[CompressedMatrix]] = {place: [] for place in self._points}
        for m in range(model.harmonics.highest + 1):
            pulse()
            if linear:
                slips = np.vstack([linear[0], m * linear[1]])
            else:
                slips = np.linalg.inv(self._to_speeds)
            inputs = ("mode", m, slips, ratios, turns, *mesh)
            rigid, tables = solvers.disk_cached(
                model.domain.comm, partial(solve, m, slips), *inputs
            )
            rigid_motions.append(rigid)
            for place, found in by_place.items():
                found.append(tables.pop(place))
        stacked = {place: CompressedMatrices(found) for place, found in by_place.items()}
        return rigid_motions, stacked

    def _table(self, place: str, flows: Array) -> CompressedMatrix:
        points = np.tile(self._points[place], (3, 1))
        return CompressedMatrix(flows.reshape(len(points), -1), None, points, _NEGLIGIBLE, _FLOOR)

    def _slip_drives(self, table: Array) -> Array:
        """Return the drives of a state's slip, with the force still 0."""
        if self._slip.is_linear:
            slips = self._slip.weighted(table)
            slips[:, 0] -= slips[0, 0]  # a uniform c drives no flow
        else:
            along, around = self._moments(table)
            cosines, sines = np.split(around, 2, axis=1)
            slips = self._to_speeds @ np.vstack([along, np.hstack([sines, -cosines])])
        drives = np.zeros((slips.shape[1], len(slips) + 1))
        drives[:, :-1] = slips.T
        return drives.reshape(2, -1, len(slips) + 1)

    def _force(self, pose: dict[str, float], rotation: Array, free_velocity: Array) -> Array:
        """Return ε in the laboratory, given the velocity without it in the body's frame."""
        given = self._model.coefficients
        if not given.numbers["force_on"]:
            return np.array([0.0, 0.0, given.weight])
        if given.field.frozen_at is not None:
            pose = dict(zip(PLACE, given.field.frozen_at.tolist(), strict=True))
        restraint = given.restraint([pose[name] for name in PLACE])

        def force_at(speed: float) -> Array:
            if restraint:
                mobility = rotation * self._mobilities @ rotation.T
                return restraint.force(speed, rotation @ free_velocity, mobility)
            variables = given.variables | pose | {"speed": speed}
            return np.array([formula.at(variables) for formula in given.forces])

        speed = free_speed = float(rotation[2].dot(free_velocity))
        if "speed" in given.feels:
            mobility_along_z = rotation[2] * self._mobilities @ rotation.T
            speed = balanced_speed(
                lambda trial: STOKES_DRAG * (free_speed - trial),
                lambda trial: float(mobility_along_z @ force_at(trial)),
            )
        force = force_at(speed)
        if not math.isfinite(force.sum()):
            raise Unbalanced("the force balance has no solution: physics.force is not finite")
        return force


def _rigid_motion(modes: list[Array]) -> Array:
    """Return the body's velocity and spin in its own frame, by parity, m = 0 or 1, and drive."""
    matrix = np.zeros((2, 3, 2, 2, modes[0].shape[1]))
    for row, (parities, orders) in enumerate([_ALONG, _ABOUT]):
        matrix[row, range(3), parities, orders] = [modes[m][row] for m in orders]
    matrix[1, ::2] *= -1  # the sines turn the body backward about x and z
    return matrix.reshape(6, 2, 2, -1)
