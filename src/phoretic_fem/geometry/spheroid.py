"""The shape of the built-in particle, which is a sphere or a spheroid."""

from dataclasses import dataclass

import numpy as np

from phoretic_fem.fields.outline import turned
from phoretic_fem.fields.reference import Array


@dataclass(frozen=True)
class Spheroid:
    """A spheroid with the unit sphere's volume, and with this ratio of length to width."""

    aspect_ratio: float

    @property
    def semi_axes(self) -> Array:
        """The semi-axes along z and along ρ."""
        return self.aspect_ratio ** np.array([2 / 3, -1 / 3])

    def surface(self, angles: Array) -> tuple[Array, Array]:
        """Return the points and the normals at eccentric angles, which on a sphere are θ."""
        cos = np.cos(angles)
        sin = np.sin(angles)
        points = self.semi_axes * np.stack([cos, sin], axis=-1)
        tangents = self.semi_axes * np.stack([-sin, cos], axis=-1)
        return points, turned(tangents)
