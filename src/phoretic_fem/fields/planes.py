"""The places of plane walls, measured on the mesh between them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from phoretic_fem.fields.geometry import Geometry
from phoretic_fem.fields.reference import Array, gauss

# A rule along the outer cylinder ignores the edges of the cells, so it needs many points.
_RIM_POINTS = 100


@dataclass(frozen=True)
class Planes:
    """The cylinder of fluid over a floor, measured from the particle's centre.

    Attributes:
        geometry: Whether the floor is solid or a mirror, and whether there is a ceiling.
        floor: The z of the floor, which is negative.
        top: The z of the ceiling, or of the distant lid that closes the fluid over a lone floor.
        radius: The radius of the outer cylinder.
    """

    geometry: Geometry
    floor: float
    top: float
    radius: float

    @classmethod
    def of(cls, geometry: Geometry, points: Array) -> Self:
        """Measure the walls, given all points (…, 2) of the mesh."""
        z, rho = points.reshape(-1, 2).T
        return cls(geometry, floor=float(z.min()), top=float(z.max()), radius=float(rho.max()))

    @property
    def is_mirror(self) -> bool:
        return self.geometry is Geometry.MIRROR

    @property
    def has_ceiling(self) -> bool:
        return self.geometry is Geometry.CELL

    def gap(self, outline: Array) -> float:
        """Return the distance from the floor to a particle with this outline of points (z, ρ)."""
        return float(outline[:, 0].min() - self.floor)

    def rim(self) -> tuple[Array, Array]:
        """Return points along the outer cylinder, and their weights in a mean over its area."""
        shares, weights = gauss(_RIM_POINTS)
        z = self.floor + (self.top - self.floor) * shares
        return np.column_stack([z, np.full_like(z, self.radius)]), weights

    def speed(self, psi: float) -> float:
        """Return the particle's speed U, given ψ on the outer cylinder, where it is −U ρ²/2."""
        return -2 * psi / self.radius**2

    def magnified(self, factor: float) -> Self:
        """Return the walls with all lengths multiplied by a factor."""
        return replace(
            self, floor=factor * self.floor, top=factor * self.top, radius=factor * self.radius
        )
