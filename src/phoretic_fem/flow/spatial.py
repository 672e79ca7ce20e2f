"""The flow around a particle that moves in three dimensions: a table for each azimuthal mode."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.algebra.patches import Table, Tables
from phoretic_fem.flow.balance import Unbalanced, balanced_speed
from phoretic_fem.flow.offaxis.balanced import ModeFlow
from phoretic_fem.flow.offaxis.terms import ModeTerms
from phoretic_fem.flow.slip import Slip
from phoretic_fem.models import symmetry
from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import Array
from phoretic_fem.results.fields.pose import ORIENTATION, PLACE, to_laboratory

_NEGLIGIBLE, _FLOOR = 1e-7, 3e-6
# A flow is made anew once the changes that were added to it sum to this multiple of its drive.
_LONGEST_WAY = 3.0
# The parities and the m that move the particle along x, y and z, and that turn it about them.
_ALONG, _ABOUT = ([0, 1, 0], [1, 1, 0]), ([1, 0, 1], [1, 1, 0])


@dataclass(frozen=True)
class Movement:
    """A particle's at one moment. The vectors are (x, y, z), in the laboratory but for the last.

    `drives` has, by parity and m, the slip and then the force in the body's frame.
    """

    drives: Array
    quaternion: Array
    displacement: Array
    velocity: Array
    force: Array
    own_spin: Array

    @property
    def axis(self) -> Array:
        return to_laboratory(self.quaternion)[:, 2]

    @property
    def spin(self) -> Array:
        return to_laboratory(self.quaternion) @ self.own_spin


@dataclass(frozen=True)
class SpatialMotion:
    """`flows` are by place, and then by harmonic, component (z, ρ, φ) and node."""

    movement: Movement
    flows: dict[str, Array]


class SpatialFlow:
    """The sines are the cosines turned by π/2m, so both parities share a mode's table.

    `moments` gives those of any slip toward growing θ and φ, by surface node and harmonic.
    """

    def __init__(
        self, model: Particle, solvers: LinearSolvers, moments: Callable[[Array], list[Array]],
        pulse: Callable[[], None],
    ) -> None:  # fmt: skip
        self._model, self._moments, self._slip = model, moments, Slip(model)
        layout, surface, numbers, comm = (
            model.layout,
            model.surface,
            model.numbers,
            model.domain.comm,
        )
        self._points = {"fluid": model.domain.nodes}
        if layout.inside:
            self._points |= {"interior": layout.inside.nodes, "surface": model.domain.nodes}
        self._carrying = {one.lives for one in layout.own.values()}.intersection(self._points)
        terms = ModeTerms(surface), ModeTerms(model.within) if model.within else None
        ratios = (numbers["viscosity_ratio"], numbers["slip_ratio"]) if model.within else None
        turns = symmetry.can_turn(model, feels_flow=True)
        linear = self._slip.mode_matrices() if self._slip.is_linear else None
        self._to_speeds = np.kron(np.eye(2), np.linalg.inv(terms[0].mass))
        self._flows: dict[str, Any] = {}
        self._last, self._way = np.zeros(1), np.inf
        by_place: dict[str, list[Table]] = {place: [] for place in self._points}
        rigid = []  # the speed and the spin for each drive, by m

        def solved(m: int, slips: Array) -> tuple[Array, dict[str, Table]]:
            drives, own = np.pad(slips, [(0, 1), (0, 1)]), solvers.branch()
            drives[-1, -1] = 1
            motion = ModeFlow(m, *terms, own, turns)(drives, ratios)
            own.close()
            tables = {place: self._table(place, motion.flows[place]) for place in self._points}
            return np.array([motion.speed, motion.spin]), tables

        mesh = model.domain.cell_nodes, *self._points.values()
        for m in range(model.width // 2):
            pulse()
            slips = (
                np.vstack([linear[0], m * linear[1]]) if linear else np.linalg.inv(self._to_speeds)
            )
            make = partial(solved, m, slips)
            rows, tables = solvers.stocked(comm, make, "mode", m, slips, ratios, turns, *mesh)
            rigid.append(rows)
            for place, some in by_place.items():
                some.append(tables.pop(place))
        self._tables = {place: Tables(some) for place, some in by_place.items()}
        self._rigid = _rigid_motion(*rigid[:2])
        self._mobilities = self._rigid[:3, ..., -1].sum(axis=(1, 2))
        self._rigid = self._rigid.reshape(6, -1)

    def movement(self, state: Array) -> Movement:
        model, table = self._model, state.reshape(-1, self._model.width)
        pose = {name: scale * table.item(k, 0) for name, (k, scale) in model.layout.pose.items()}
        quaternion, drives = [pose[name] for name in ORIENTATION], self._drives(table)
        if not math.isfinite(drives.sum() + sum(quaternion)):
            raise Unbalanced("the force balance has no solution: the flow is not finite")
        rotation, rigid = to_laboratory(quaternion), self._rigid.dot(drives[:, :2].ravel())
        force = self._force(pose, rotation, rigid[:3])
        if force.any():
            drives[*_ALONG, -1] = force @ rotation
            rigid = self._rigid.dot(drives[:, :2].ravel())
        return Movement(
            drives, np.divide(quaternion, math.hypot(*quaternion)),
            np.array([pose[x] for x in PLACE]), rotation.dot(rigid[:3]), force, rigid[3:],
        )  # fmt: skip

    def speed(self, state: Array) -> float:
        return float(self.movement(state).velocity[2])

    def motion(self, state: Array) -> SpatialMotion:
        """The tables hold singles. On the change since the last flow, their noise dies with it."""
        movement = self.movement(state)
        change = movement.drives - self._last
        self._way += np.abs(change).max()
        if self._way > _LONGEST_WAY * np.abs(movement.drives).max():
            self._way, change, self._flows = 0.0, movement.drives, dict.fromkeys(self._carrying)
        self._flows = {x: self.flow(change, x, flow) for x, flow in self._flows.items()}
        self._last = movement.drives
        return SpatialMotion(movement, self._flows)

    def flow(self, drives: Array, place: str, base: Array | None = None) -> Array:
        """In the body's frame, and added to any `base`."""
        flow: Array = np.zeros((*drives.shape[:2], 3, len(self._points[place])))
        self._tables[place].add(drives, flow.reshape(*drives.shape[:2], -1))
        flow[0, :, 2], flow[1, :, 2] = -flow[1, :, 2], flow[0, :, 2].copy()
        flow[1, 0] = 0
        flow = flow.reshape(-1, *flow.shape[2:])
        return flow if base is None else np.add(flow, base, out=flow)

    def _table(self, place: str, flows: Array) -> Table:
        points = np.tile(self._points[place], (3, 1))
        return Table(flows.reshape(len(points), -1), None, points, _NEGLIGIBLE, _FLOOR)

    def _drives(self, table: Array) -> Array:
        """With no force yet."""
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

    def _force(self, pose: dict[str, float], rotation: Array, free: Array) -> Array:
        """ε, given the velocity without it in the body's frame."""
        given = self._model.coefficients

        def force(speed: float) -> Array:
            variables = given.variables | pose | {"speed": speed}
            return np.array([one.at(variables) for one in given.forces])

        if not given.numbers["force_on"]:
            return np.zeros(3)
        along_z = still = float(rotation[2].dot(free))
        if "speed" in given.feels:
            mobility = rotation[2] * self._mobilities @ rotation.T
            along_z = balanced_speed(
                lambda speed: 6 * np.pi * (still - speed),
                lambda speed: float(mobility @ force(speed)),
            )
        if not math.isfinite((found := force(along_z)).sum()):
            raise Unbalanced("the force balance has no solution: physics.force is not finite")
        return found


def _rigid_motion(*modes: Array) -> Array:
    """The velocity and the spin in the body's frame, by parity, m = 0 and 1, and drive."""
    matrix = np.zeros((2, 3, 2, 2, modes[0].shape[1]))
    for row, (parities, orders) in enumerate([_ALONG, _ABOUT]):
        matrix[row, range(3), parities, orders] = [modes[m][row] for m in orders]
    matrix[1, ::2] *= -1
    return matrix.reshape(6, 2, 2, -1)
