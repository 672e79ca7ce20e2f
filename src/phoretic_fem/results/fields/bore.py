"""The inside of a tube, as it is read off a mesh."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from phoretic_fem.results.fields.reference import Array, gauss


@dataclass(frozen=True)
class Bore:
    """The wall is at ρ = `radius`, and the ends are at z = `rear` and `front`."""

    radius: float
    rear: float
    front: float

    @classmethod
    def of(cls, points: Array) -> Self | None:
        """From all points (…, 2) of a mesh. One that has no corner is within an outer sphere."""
        z, rho = points.reshape(-1, 2).T
        if (z / z.max() + rho / rho.max()).max() < 2 - 1e-9:
            return None
        return cls(*(float(f"{x:.12g}") for x in (rho.max(), z.min(), z.max())))

    def section(self) -> tuple[Array, Array]:
        """Points across the +z end, and their weights in a mean over its area."""
        shares, weights = gauss(100)
        return np.column_stack([0 * shares + self.front, self.radius * shares]), shares * weights

    def speed(self, points: Array, psi: Array) -> float:
        """U, from ψ at some points. At the ends ψ is (W − U/2) ρ² − W ρ⁴/2b²."""
        on_end = points[..., 0] > self.front * (1 - 1e-9)
        squares = (points[on_end, 1] / self.radius) ** 2
        shapes = np.column_stack([-squares / 2, squares - squares**2 / 2])
        return float(np.linalg.lstsq(shapes, psi[on_end])[0][0] / self.radius**2)
