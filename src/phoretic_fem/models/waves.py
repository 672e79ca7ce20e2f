"""Fourier series in the azimuth φ, and the grid of angles on which they are multiplied."""

import numpy as np

from phoretic_fem.parallel import Array
from phoretic_fem.results.fields.cellwise import harmonics


class Waves:
    """Up to the `highest` m. A field has `count` factors: of each cos mφ, and then of each sin mφ.

    The `angles` are so many that a product of two fields leaves no alias, or `fineness` times
    that. Those of the second half are minus those of the first.
    """

    def __init__(self, highest: int, fineness: int = 1) -> None:
        self.highest, self.count = highest, 2 * (highest + 1)
        self.orders = np.tile(np.arange(highest + 1.0), 2)
        half = fineness * (3 * highest // 2 + 1)
        self.angles = np.outer([1, -1], np.pi * (np.arange(half) + 0.5) / half).ravel()
        self.to_angles = harmonics(self.angles, self.count)
        self.from_angles = (self.to_angles * (1 + (self.orders > 0)) / len(self.angles)).T.copy()

    def turned(self, factors: Array) -> Array:
        """Those of −∂/∂φ of a field. The last index is that of the factors."""
        cosines, sines = np.split(self.orders * factors, 2, axis=-1)
        return np.concatenate([-sines, cosines], axis=-1)
