"""The size of a tube, measured on its mesh."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from phoretic_fem.fields.reference import Array, gauss

# A rule across a tube's end ignores the edges of the cells, so it needs many points.
_SECTION_POINTS = 100
# A node is on the +z end if its z falls short by less than this share.
_END_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Bore:
    """The inside of a tube, with its wall at ρ = `radius` and its ends at z = `rear`, `front`."""

    radius: float
    rear: float
    front: float

    @classmethod
    def of(cls, points: Array) -> Self:
        """Measure a tube, given points (…, 2) of its mesh that reach its wall and both its ends."""
        z, rho = points.reshape(-1, 2).T
        return cls(radius=_rounded(rho.max()), rear=_rounded(z.min()), front=_rounded(z.max()))

    def section(self) -> tuple[Array, Array]:
        """Return points across the +z end, and their relative weights in a mean over its area."""
        shares, weights = gauss(_SECTION_POINTS)
        points = np.column_stack([np.full_like(shares, self.front), self.radius * shares])
        return points, shares * weights

    def speed(self, points: Array, psi: Array) -> float:
        """Return the particle's speed U, given the streamfunction ψ at the points of the mesh.

        On the +z end, ψ is fitted with (W − U/2) ρ² − W ρ⁴/2b², where b is the tube's radius and W
        the mean speed of the imposed flow.
        """
        on_end = points[..., 0] > self.front * (1 - _END_TOLERANCE)
        squares = (points[on_end, 1] / self.radius) ** 2
        uniform_flow = -squares / 2
        poiseuille_flow = squares - squares**2 / 2
        profiles = np.column_stack([uniform_flow, poiseuille_flow])
        amplitudes = np.linalg.lstsq(profiles, psi[on_end])[0]
        return float(amplitudes[0] / self.radius**2)


def _rounded(length: float) -> float:
    """Round a length to 12 digits, which undoes the round-off of meshing."""
    return float(f"{length:.12g}")
