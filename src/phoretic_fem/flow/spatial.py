"""The balanced flow around a particle that moves in three dimensions, read from `ModeTables`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.fields.pose import ORIENTATION, PLACE, to_laboratory
from phoretic_fem.flow.balance import STOKES_DRAG, Unbalanced, balanced_speed
from phoretic_fem.flow.slip import Slip
from phoretic_fem.flow.spatial_tables import ALONG, ModeTables, Tabulator
from phoretic_fem.models.frames import SpatialFrame
from phoretic_fem.models.gap_lattice import KEPT_IN_3D, over_shapes
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array

type Drives = list[tuple[Array, ModeTables]]
"""A flow as a sum over shapes of the mesh: each one's share of the drives, with its tables."""


@dataclass(frozen=True)
class Movement:
    """How a particle moves at one moment. Vectors are (x, y, z), in the laboratory.

    Attributes:
        drives: What makes its flow, in the mesh's axes.
        force: ε, without any `holding_force`.
        holding_force: The further force along z that holds the gap, or else 0.
        own_spin: The spin in the body's axes.
    """

    drives: Drives
    quaternion: Array
    displacement: Array
    velocity: Array
    force: Array
    holding_force: float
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
    """A movement with its `flows`: by place, and then by component (z, ρ, φ), node and harmonic."""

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
        model: Model[SpatialFrame],
        solvers: LinearSolvers,
        moments: Callable[[Array], list[Array]],
        pulse: Callable[[], None],
    ) -> None:
        self._model = model
        self._moments = moments
        self._slip = Slip(model)
        tabulate = Tabulator(model, self._slip, solvers, pulse)
        self._to_speeds = tabulate.to_speeds
        self._shapes = over_shapes(model, tabulate, KEPT_IN_3D)
        homes = {unknown.lives for unknown in model.layout.own.values()}
        self._carrying = [place for place in tabulate.places if place in homes]

    def movement(self, state: Array) -> Movement:
        """Balance the forces and torques in a state, without making its flow."""
        frame = self._model.frame
        table = self._model.table(state)
        pose = frame.pose(table)
        quaternion = [pose[name] for name in ORIENTATION]
        drives = self._unforced_drives(table)
        if not math.isfinite(drives.sum() + sum(quaternion)):
            raise Unbalanced("the force balance has no solution: the flow is not finite")
        stencil = self._shapes.stencil(state)
        to_rigid = _mixed([(weight, tables.to_rigid) for weight, tables in stencil])
        mobilities = _mixed([(weight, tables.mobilities) for weight, tables in stencil])

        rotation = to_laboratory(quaternion)
        axes = frame.axes(rotation)
        rigid = to_rigid.dot(drives[:, :2].ravel())
        force = self._force(pose, axes, rigid[:3], mobilities)
        holding_force = -rigid[2] / mobilities[2] - force[2] if frame.is_pinned else 0.0
        if holding_force or force.any():
            drives[*ALONG, -1] = np.add(force, [0, 0, holding_force]) @ axes
            rigid = to_rigid.dot(drives[:, :2].ravel())
        if frame.is_pinned:
            rigid[2] = 0  # to the last bit
        return Movement(
            [(weight * drives, tables) for weight, tables in stencil],
            quaternion=np.divide(quaternion, math.hypot(*quaternion)),
            displacement=np.array([pose[name] for name in PLACE]),
            velocity=axes.dot(rigid[:3]),
            force=force,
            holding_force=float(holding_force) + 0.0,  # never −0
            own_spin=rigid[3:] if frame.turns else rigid[3:] @ rotation,
        )

    def speed(self, state: Array) -> float:
        """Return the particle's speed along the laboratory's z."""
        return float(self.movement(state).velocity[2])

    def motion(self, state: Array) -> SpatialMotion:
        """Return the movement, with the flow in each place where it carries a species."""
        movement = self.movement(state)
        flows = {place: self.flow(movement, place) for place in self._carrying}
        return SpatialMotion(movement, flows)

    def flow(self, movement: Movement, place: str) -> Array:
        """Return a place's velocity in the mesh's frame, by component, node and harmonic."""
        model = self._model
        flow = np.empty((3, len(model.layout.meshes[place].nodes), model.width))
        by_parity = flow.reshape(-1, 2, model.harmonics.highest + 1)
        for k, (share, tables) in enumerate(movement.drives):
            tables.flows[place].multiply(share, by_parity, adds=k > 0)
        flow[..., model.harmonics.empty_columns] = 0
        return flow

    def _unforced_drives(self, table: Array) -> Array:
        """Return the drives of a state's slip and of any ambient flow, with the force still 0."""
        model = self._model
        if self._slip.is_linear:
            slips = self._slip.weighted(table)
            slips[:, 0] -= slips[0, 0]  # a uniform c drives no flow
        else:
            along, around = self._moments(table)
            cosines, sines = np.split(around, 2, axis=1)
            slips = self._to_speeds @ np.vstack([along, np.hstack([sines, -cosines])])
        count = len(slips) + (2 if model.surroundings.crossing else 1)
        drives = np.zeros((slips.shape[1], count))
        drives[:, : len(slips)] = slips.T
        if model.surroundings.crossing:
            drives[1, -2] = model.cross_speed  # in cos φ
        return drives.reshape(2, -1, count)

    def _force(
        self, pose: dict[str, float], axes: Array, free_velocity: Array, mobilities: Array
    ) -> Array:
        """Return ε in the laboratory, given the velocity without it in the mesh's `axes`."""
        given = self._model.coefficients
        if not given.numbers["force_on"]:
            return np.array([0.0, 0.0, given.weight])
        if given.field.frozen_at is not None:
            pose = dict(zip(PLACE, given.field.frozen_at.tolist(), strict=True))
        restraint = given.restraint([pose[name] for name in PLACE])
        if restraint and self._model.frame.is_pinned:
            in_plane = np.array([1.0, 1.0, 0.0])
            free_velocity = in_plane * free_velocity
            mobilities = in_plane * mobilities

        def force_at(speed: float) -> Array:
            if restraint:
                mobility = axes * mobilities @ axes.T
                return restraint.force(speed, axes @ free_velocity, mobility)
            variables = given.variables | pose | {"speed": speed}
            return np.array([formula.at(variables) for formula in given.forces])

        speed = free_speed = float(axes[2].dot(free_velocity))
        if "speed" in given.feels:
            mobility_along_z = axes[2] * mobilities @ axes.T
            speed = balanced_speed(
                lambda trial: STOKES_DRAG * (free_speed - trial),
                lambda trial: float(mobility_along_z @ force_at(trial)),
            )
        force = force_at(speed)
        if not math.isfinite(force.sum()):
            raise Unbalanced("the force balance has no solution: physics.force is not finite")
        return force


def _mixed(parts: list[tuple[float, Array]]) -> Array:
    """Return the weighted sum of some arrays, whose weights add up to 1."""
    if len(parts) == 1:
        return parts[0][1]
    return np.sum([weight * array for weight, array in parts], axis=0)
