"""One mode's flow around a particle that is free to move and to turn."""

from dataclasses import dataclass

import numpy as np

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.flow.offaxis.stokes import ModeStokes
from phoretic_fem.flow.offaxis.terms import ModeTerms
from phoretic_fem.forms import azimuthal, drop
from phoretic_fem.parallel import Array


@dataclass(frozen=True)
class ModeMotion:
    """Each array has a last index for the drives.

    Attributes:
        flows: By place, the velocity in the particle's frame, by component and node. That of a
            drop's `surface` is its inner fluid's, at the nodes of the fluid outside.
        speed: Of the particle, along x, or for m = 0 along z.
        spin: About y, or for m = 0 about z. A drop's is the mean spin of its surface.
    """

    flows: dict[str, Array]
    speed: Array
    spin: Array


class ModeFlow:
    """Speeds along the surface are the nodal values toward growing θ, and then toward φ."""

    def __init__(
        self, m: int, outer: ModeTerms, inner: ModeTerms | None, solvers: LinearSolvers,
        turns: bool = True,
    ) -> None:  # fmt: skip
        """Unless the particle `turns`, a symmetry is known to make its spin 0."""
        self._m, self._terms, self._inner_terms, self._turns = m, outer, inner, turns
        self._circle = np.pi * (1 + (m == 0))  # ∮ cos² mφ dφ
        self._outer = ModeStokes(outer, m, solvers, is_outer=True)
        self._inner = ModeStokes(inner, m, solvers, is_outer=False) if inner else None
        self._regular = regular = _regular(outer.surface.size, m)
        self._mass = regular.T @ np.kron(np.eye(2), outer.mass) @ regular
        self._slip = outer.slip @ regular
        self._rigid = self._motions(outer.surface.points).reshape(-1, 2)

    def resistance(self) -> Array:
        """For m = 0 or 1: the force and the torque that a rigid particle's speed and spin take."""
        return self._exerted(self._rigid)

    def __call__(self, drives: Array, ratios: tuple[float, float] | None = None) -> ModeMotion:
        """Each column has the slip's moments, and last the force ε. A drop has η and m."""
        slip = np.linalg.solve(self._mass, self._regular.T @ drives[:-1])
        applied = np.outer([6 * np.pi, 0], drives[-1])
        motion, flows = np.zeros_like(applied), {}
        if ratios is None:
            given = self._slip @ slip
            if self._m <= 1:
                motion = np.linalg.solve(self.resistance(), applied - self._exerted(given))
                motion[1] *= self._turns
                given += self._rigid @ motion
        else:
            assert self._inner is not None
            assert self._inner_terms is not None
            outside, inside, motion = self._interface(slip, applied[0], *ratios)
            given = self._slip @ outside + np.outer(self._rigid[:, 0], motion[0])
            inside, surface = self._slip @ inside, self._terms.surface
            turning = self._motions(self._inner_terms.domain.nodes)[..., 1:] * motion[1]
            flows["interior"] = self._inner.velocity(inside) - turning
            inside -= np.outer(self._rigid[:, 1], motion[1])
            flows["surface"] = np.zeros((3, len(surface.domain.nodes), inside.shape[1]))
            flows["surface"][:, surface.nodes] = np.array(np.split(inside, 3))[:, surface.numbers]
        flows["fluid"] = self._outer.velocity(given)
        if self._m <= 1:
            flows["fluid"] -= self._motions(self._terms.domain.nodes) @ motion
        return ModeMotion(flows, *motion)

    def _interface(
        self, drive: Array, force: Array, viscosity_ratio: float, slip_ratio: float
    ) -> tuple[Array, Array, Array]:
        """The speeds on both sides and the motion, by `forms.drop`'s conditions in both directions.

        On the unit sphere the shear stress is ∂u/∂r − u, and the loads give ∂u/∂r.
        """
        assert self._inner is not None
        marangoni, phoretic = drop.strengths(viscosity_ratio, slip_ratio)
        count, moves = len(drive), self._m <= 1
        shapes = np.hstack([self._slip, self._rigid[:, : int(moves)]])
        matrix = shapes.T @ self._outer.loads(shapes)
        inner = viscosity_ratio * (self._slip.T @ self._inner.loads(self._slip) - self._mass)
        matrix[:count, :count] += self._mass + inner
        given = np.vstack(
            [(marangoni * self._mass + phoretic * inner) @ drive, force / self._circle]
        )
        found = np.linalg.solve(matrix, given[: len(matrix)])
        inside, motion = found[:count] - phoretic * drive, np.zeros((2, len(force)))
        if moves:
            turning = np.linalg.lstsq(self._slip, self._rigid[:, 1])[0]
            motion[:] = found[-1], turning @ self._mass @ inside / (turning @ self._mass @ turning)
            motion[1] *= self._turns
        return found[:count], inside, motion

    def _exerted(self, given: Array) -> Array:
        """The force and the torque on the fluid."""
        exerted = self._rigid.T @ self._outer.loads(given)
        exerted[1] += self._terms.torque_remainder(self._m) @ given
        return self._circle * exerted

    def _motions(self, points: Array) -> Array:
        """By component, point, and kind."""
        return np.moveaxis(
            np.array(azimuthal.rigid_motions(points[:, 0], points[:, 1], self._m)), 0, -1
        )


def _regular(size: int, m: int) -> Array:
    """A basis of the speeds along the surface that are one vector at each pole."""
    units, front, rear = np.eye(2 * size), 0, size - 1
    crossing = [units[front] - units[size + front], units[rear] + units[size + rear]] * (m == 1)
    return np.vstack([np.delete(units, [front, rear, size + front, size + rear], 0), *crossing]).T
