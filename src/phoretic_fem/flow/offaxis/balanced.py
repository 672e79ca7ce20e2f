"""One azimuthal mode's flow around a particle that is free to move and to turn."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.flow.balance import STOKES_DRAG
from phoretic_fem.flow.offaxis.stokes import ModeStokes
from phoretic_fem.flow.offaxis.terms import ModeTerms
from phoretic_fem.forms import azimuthal, drop
from phoretic_fem.models.frames import Frame
from phoretic_fem.models.model import Model
from phoretic_fem.models.particles import Drop
from phoretic_fem.parallel import Array

# A rigid motion has these two parts. Only the modes m = 0 and 1 have one.
_SPEED = 0
_SPIN = 1

type Profile = Callable[[Array], tuple[Array, Array]]
"""A function from heights z to the speed of a Stokes flow along x, and to its slope along z."""


class _Stream(NamedTuple):
    """An ambient flow on the particle's surface, with a column for each drive.

    Attributes:
        velocity: Its nodal values.
        slope: Those of its derivative along the normal.
    """

    velocity: Array
    slope: Array


@dataclass(frozen=True)
class ModeMotion:
    """The response to some drives. Each array has a last index for them.

    Attributes:
        flows: By place, the velocity in the particle's frame, by component and node. That of the
            `surface` is a drop's inner fluid's or a solid's own, at the nodes of the fluid outside.
        speed: The particle's speed along x, or for m = 0 along z.
        spin: Its spin about y, or for m = 0 about z. A drop's is the mean spin of its surface.
    """

    flows: dict[str, Array]
    speed: Array
    spin: Array


class ModeFlow(ABC):
    """Balances the forces and torques of the mode m. A subclass has the surface's conditions.

    Speeds along the surface are the nodal values toward growing θ, and then those toward φ.
    Unless the particle `turns`, a symmetry is known to make its spin 0. The flows are those in the
    `frame`, which moves with the particle, and may turn with it.
    """

    def __init__(
        self, m: int, terms: ModeTerms, frame: Frame, solvers: LinearSolvers, turns: bool
    ) -> None:
        self._places = frame.node_places()
        self._followed = np.array([[1.0], [1.0 if frame.turns else 0.0]])
        self._m = m
        self._terms = terms
        self._turns = turns
        self._moves = m <= 1
        self._circle = 2 * np.pi if m == 0 else np.pi  # ∮ cos² mφ dφ
        self._outer = ModeStokes(terms, m, solvers)
        self._regular = _regular_speeds(terms.surface.size, m)
        self._mass = self._regular.T @ np.kron(np.eye(2), terms.mass) @ self._regular
        self._to_velocity = terms.slip @ self._regular
        self._rigid = self._rigid_motions(terms.surface.points).reshape(-1, 2)

    def __call__(self, drives: Array) -> ModeMotion:
        """Solve for each column of `drives`, which has the slip's moments, and last the force ε."""
        slip = np.linalg.solve(self._mass, self._regular.T @ drives[:-1])
        still = np.zeros((len(self._rigid), drives.shape[1]))
        return self._motion(slip, STOKES_DRAG * drives[-1], _Stream(still, still))

    def carried(self, profile: Profile) -> ModeMotion:
        """Solve for a passive particle in a flow along x. The mode has to be m = 1."""
        points = self._terms.surface.points
        z = points[:, 0]
        along_x = self._rigid_motions(points)[..., _SPEED]
        speed, shear = profile(z)
        stream = _Stream((speed * along_x).reshape(-1, 1), (z * shear * along_x).reshape(-1, 1))
        motion = self._motion(np.zeros((len(self._mass), 1)), np.zeros(1), stream)
        speed, _ = profile(self._places[:, 0])
        motion.flows["fluid"][..., 0] += speed * self._rigid_motions(self._places)[..., _SPEED]
        return motion

    def _motion(self, slip: Array, force: Array, stream: _Stream) -> ModeMotion:
        """Balance the particle. The flow in the fluid lacks the ambient one."""
        on_surface, motion, flows = self._balance(slip, force, stream)
        flows["fluid"] = self._outer.velocity(on_surface - stream.velocity)
        if self._moves:
            flows["fluid"] -= self._rigid_motions(self._places) @ (self._followed * motion)
        return ModeMotion(flows, motion[_SPEED], motion[_SPIN])

    @abstractmethod
    def _balance(
        self, slip: Array, force: Array, stream: _Stream
    ) -> tuple[Array, Array, dict[str, Array]]:
        """Return the outer fluid's velocity on the surface, the rigid motion, and other flows."""

    def _along_surface(self, velocities: Array) -> Array:
        """Return velocities on the surface at the outer fluid's nodes, and 0 off the surface."""
        surface = self._terms.surface
        nodal = np.zeros((3, len(surface.domain.nodes), velocities.shape[1]))
        nodal[:, surface.nodes] = np.array(np.split(velocities, 3))[:, surface.numbers]
        return nodal

    def _rigid_motions(self, points: Array) -> Array:
        """Return the velocities of a unit speed and spin, by component, point and those two."""
        motions = azimuthal.rigid_motions(points[:, 0], points[:, 1], self._m)
        return np.moveaxis(np.array(motions), 0, -1)


class RigidModeFlow(ModeFlow):
    """The fluid slips along a solid, and the force and the torque on that balance."""

    def resistance(self) -> Array:
        """Return the force and the torque that a unit speed and a unit spin take, for m ≤ 1."""
        return self._exerted(self._rigid)

    def _balance(
        self, slip: Array, force: Array, stream: _Stream
    ) -> tuple[Array, Array, dict[str, Array]]:
        on_surface = self._to_velocity @ slip
        motion = np.zeros((2, len(force)))
        if self._moves:
            applied = np.array([force, np.zeros_like(force)])
            # The ambient flow's own stress adds up to no force and no torque.
            exerted = self._exerted(on_surface - stream.velocity)
            motion = np.linalg.solve(self.resistance(), applied - exerted)
            if not self._turns:
                motion[_SPIN] = 0
            on_surface += self._rigid @ motion
        if self._followed[_SPIN]:
            return on_surface, motion, {}
        rolling = np.outer(self._rigid[:, _SPIN], motion[_SPIN])
        return on_surface, motion, {"surface": self._along_surface(rolling)}

    def _exerted(self, on_surface: Array) -> Array:
        """Return the force and the torque on the fluid, for each of its velocities."""
        exerted = self._rigid.T @ self._outer.loads(on_surface)
        exerted[_SPIN] += self._terms.torque_remainder(self._m) @ on_surface
        return self._circle * exerted


class DropModeFlow(ModeFlow):
    """The conditions of `forms.drop` hold in both directions along the surface.

    `numbers` are the model's, from which the two ratios are read at each call.
    """

    def __init__(
        self,
        m: int,
        terms: ModeTerms,
        frame: Frame,
        solvers: LinearSolvers,
        turns: bool,
        inner_terms: ModeTerms,
        numbers: Mapping[str, float],
    ) -> None:
        super().__init__(m, terms, frame, solvers, turns)
        self._inner = ModeStokes(inner_terms, m, solvers)
        self._inner_nodes = inner_terms.domain.nodes
        self._numbers = numbers

    def _balance(
        self, slip: Array, force: Array, stream: _Stream
    ) -> tuple[Array, Array, dict[str, Array]]:
        outer_speeds, inner_speeds, motion = self._surface_speeds(slip, force, stream)
        outside = self._to_velocity @ outer_speeds
        outside += np.outer(self._rigid[:, _SPEED], motion[_SPEED])
        inside = self._to_velocity @ inner_speeds

        frame_spin = self._followed[_SPIN] * motion[_SPIN]
        turning = self._rigid_motions(self._inner_nodes)[..., _SPIN, None] * frame_spin
        interior = self._inner.velocity(inside) - turning
        inside -= np.outer(self._rigid[:, _SPIN], frame_spin)
        return outside, motion, {"interior": interior, "surface": self._along_surface(inside)}

    def _surface_speeds(
        self, slip: Array, force: Array, stream: _Stream
    ) -> tuple[Array, Array, Array]:
        """Return the speeds of the outer and the inner fluid along the surface, and the motion.

        On the unit sphere the shear stress is ∂u/∂r − u, and the loads give ∂u/∂r.
        """
        viscosity_ratio = self._numbers["viscosity_ratio"]
        marangoni, phoretic = drop.strengths(viscosity_ratio, self._numbers["slip_ratio"])
        count = len(slip)
        # The unknowns are the outer fluid's speeds, and then any speed of the drop.
        shapes = self._to_velocity
        if self._moves:
            shapes = np.column_stack([shapes, self._rigid[:, _SPEED]])
        matrix = shapes.T @ self._outer.loads(shapes)
        inner_loads = self._to_velocity.T @ self._inner.loads(self._to_velocity)
        inner_stress = viscosity_ratio * (inner_loads - self._mass)
        matrix[:count, :count] += self._mass + inner_stress
        stress = (marangoni * self._mass + phoretic * inner_stress) @ slip
        stress += self._to_velocity.T @ np.kron(np.eye(3), self._terms.mass) @ stream.slope
        right_side = np.vstack([stress, force / self._circle])[: len(matrix)]
        right_side += shapes.T @ self._outer.loads(stream.velocity)
        found = np.linalg.solve(matrix, right_side)

        outer_speeds = found[:count]
        inner_speeds = outer_speeds - phoretic * slip
        motion = np.zeros((2, len(force)))
        if self._moves:
            motion[_SPEED] = found[-1]
        if self._moves and self._turns:
            turning = np.linalg.lstsq(self._to_velocity, self._rigid[:, _SPIN])[0]
            moments = turning @ self._mass
            motion[_SPIN] = moments @ inner_speeds / (moments @ turning)
        return outer_speeds, inner_speeds, motion


class ModeFlows:
    """Makes the flow of any mode for one model, and keeps what all modes share. It suits one shape.

    Attributes:
        terms: Those of the outer fluid.
    """

    def __init__(self, model: Model) -> None:
        self._numbers = model.numbers
        self._frame = model.frame
        self.terms = ModeTerms(model.surface, list(model.surroundings))
        self._inner_terms = None
        if isinstance(model.particle, Drop):
            self._inner_terms = ModeTerms(model.particle.inner_surface, ())

    def factorise(self, m: int, solvers: LinearSolvers, turns: bool = True) -> ModeFlow:
        """Return the flow of the mode m, which lasts until the `solvers` are closed."""
        if self._inner_terms is None:
            return RigidModeFlow(m, self.terms, self._frame, solvers, turns)
        return DropModeFlow(
            m, self.terms, self._frame, solvers, turns, self._inner_terms, self._numbers
        )


def _regular_speeds(size: int, m: int) -> Array:
    """Return a basis of the speeds along the surface that make one vector at each pole."""
    units = np.eye(2 * size)
    front = 0
    rear = size - 1
    basis = list(np.delete(units, [front, rear, size + front, size + rear], axis=0))
    if m == 1:  # only this mode flows across the poles
        basis.append(units[front] - units[size + front])
        basis.append(units[rear] + units[size + rear])
    return np.array(basis).T
