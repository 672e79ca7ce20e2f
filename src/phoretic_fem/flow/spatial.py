"""The flow around a particle that moves in three dimensions: a table for each azimuthal mode."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.flow.balance import Unbalanced, balanced_speed
from phoretic_fem.flow.offaxis.balanced import ModeFlow
from phoretic_fem.flow.offaxis.terms import ModeTerms
from phoretic_fem.flow.slip import Slip
from phoretic_fem.flow.tabulated import Table
from phoretic_fem.models import symmetry
from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import Array
from phoretic_fem.results.fields.pose import ORIENTATION, PLACE, to_laboratory

_NEGLIGIBLE, _FLOOR = 1e-7, 3e-6
# A flow is made anew once the changes that were added to it sum to this multiple of its drive.
_LONGEST_WAY = 3.0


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
        self._tables: list[dict[str, Table]] = []
        self._rigid = []  # the speed and the spin for each drive, of m = 0 and 1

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
            rigid, tables = solvers.stocked(comm, make, "mode", m, slips, ratios, turns, *mesh)
            self._rigid += [rigid] * (m < 2)
            self._tables.append(tables)

    def movement(self, state: Array) -> Movement:
        model, table = self._model, state.reshape(-1, self._model.width)
        pose = {name: scale * table[k, 0] for name, (k, scale) in model.layout.pose.items()}
        quaternion = np.array([pose[name] for name in ORIENTATION])
        drives = self._drives(table)
        if not np.isfinite([drives.sum(), quaternion.sum()]).all():
            raise Unbalanced("the force balance has no solution: the flow is not finite")
        rotation = to_laboratory(quaternion)
        # Along x, y and z, the modes m = 1, 1 and 0 act.
        ways = [(self._rigid[m], drives[parity, m]) for parity, m in ((0, 1), (1, 1), (0, 0))]
        free = np.array([rows[0] @ drive for rows, drive in ways])
        mobilities = np.array([rows[0, -1] for rows, _ in ways])
        force = self._force(pose, rotation[2] @ free, rotation[2] * mobilities @ rotation.T)
        for (_, drive), part in zip(ways, force @ rotation, strict=True):
            drive[-1] = part
        spins = [self._rigid[m][1] @ drives[parity, m] for parity, m in ((1, 1), (0, 1), (1, 0))]
        return Movement(
            drives, quaternion / np.linalg.norm(quaternion), np.array([pose[x] for x in PLACE]),
            rotation @ (free + mobilities * (force @ rotation)), force,
            np.multiply(spins, [-1, 1, -1]),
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
        flow: Array = np.zeros((2, len(self._tables), 3, len(self._points[place])))
        for m, tables in enumerate(self._tables):
            for parity in 0, 1:
                tables[place].add(drives[parity, m], flow[parity, m].ravel())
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

    def _force(self, pose: dict[str, float], free: float, mobility: Array) -> Array:
        """ε, given the speed along z without it, and what each of its parts adds to that."""
        given = self._model.coefficients

        def force(speed: float) -> Array:
            variables = given.variables | pose | {"speed": speed}
            return np.array([one.at(variables) for one in given.forces])

        if not given.numbers["force_on"]:
            return np.zeros(3)
        if "speed" in given.feels:
            still = free
            free = balanced_speed(
                lambda speed: 6 * np.pi * (still - speed),
                lambda speed: float(mobility @ force(speed)),
            )
        if not np.isfinite(found := force(free)).all():
            raise Unbalanced("the force balance has no solution: physics.force is not finite")
        return found
