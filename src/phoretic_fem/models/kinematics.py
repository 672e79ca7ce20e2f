"""The particle's motion and the laboratory's axes, as the forms of a run in 3D find them."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.azimuth import AXES, SWEEP, VELOCITY
from phoretic_fem.parallel import Array


class Kinematics:
    """Holds vectors by their Cartesian components in the mesh's axes.

    Args:
        domain: The fluid's domain.
        phi: The symbol of the azimuth.
        speed: The symbol of the speed that the axisymmetric forms have.
        turns: Whether the mesh turns with the particle.

    Attributes:
        vectors: For each of the `MOTIONS`, what it has beyond its axisymmetric part, as (z, ρ, φ).
        constants: All that `orient` and `move` set.
    """

    def __init__(self, domain: Domain, phi: Expr, speed: Expr, turns: bool) -> None:
        self._phi = phi
        self._velocity = [domain.constant(0.0) for _ in range(3)]
        self._spin = [domain.constant(0.0) for _ in range(3)] if turns else []
        self._attitude = [domain.constant(entry) for entry in np.eye(3).flat] if turns else []
        self.constants = [*self._velocity, *self._spin, *self._attitude]

        entries = self._attitude or np.eye(3).ravel().tolist()
        self.vectors = {
            name: self._cylindrical(entries[3 * row : 3 * row + 3]) for row, name in enumerate(AXES)
        }
        self.vectors["z"][0] -= 1
        self.vectors[VELOCITY] = self._cylindrical(self._velocity)
        self.vectors[VELOCITY][0] -= speed
        # (z, ρ, φ) is right-handed.
        along, outward, around = self._cylindrical(self._spin or [0, 0, 0])
        z = domain.z
        rho = domain.rho
        self.vectors[SWEEP] = [-around * rho, around * z, along * rho - outward * z]

    def orient(self, attitude: Array) -> None:
        """Take the rotation from the mesh's axes to the laboratory's."""
        _fill(self._attitude, attitude)

    def move(self, velocity: Array, spin: Array) -> None:
        """Take the velocity and the spin of the mesh, in its own axes."""
        _fill(self._velocity, velocity)
        _fill(self._spin, spin)

    def _cylindrical(self, vector: Sequence[Expr]) -> list[Expr]:
        x, y, z = vector
        cosine = ufl.cos(self._phi)
        sine = ufl.sin(self._phi)
        return [z, x * cosine + y * sine, y * cosine - x * sine]


def _fill(constants: Sequence[fem.Constant], values: Array) -> None:
    for constant, value in zip(constants, values.flat, strict=False):
        constant.value = value
