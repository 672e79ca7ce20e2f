"""Fourier series in the azimuth φ, and the grid of angles on which they are multiplied."""

import numpy as np

from phoretic_fem.fields.cellwise import harmonics
from phoretic_fem.parallel import Array


class Harmonics:
    """A series up to the `highest` m: the factors of each cos mφ, and then of each sin mφ.

    Attributes:
        count: The number of factors, which are the columns of a state's table.
        orders: The m of each column.
        directions: The names of those in which a field may be too rough for the series.
        empty_columns: That of sin 0φ, which is kept for a regular shape and is always 0.
        angles: So many that a product of two fields leaves no alias, or `fineness` times that.
            Those of the second half are minus those of the first.
        to_angles: The matrix from the factors to the values at the angles.
        from_angles: The matrix back.
    """

    def __init__(self, highest: int, fineness: int = 1) -> None:
        self.highest = highest
        self.count = 2 * (highest + 1)
        self.orders = np.tile(np.arange(highest + 1.0), 2)
        self.directions = ["azimuthal"]
        self.empty_columns = [highest + 1]
        half = fineness * (3 * highest // 2 + 1)
        self.angles = np.outer([1, -1], np.pi * (np.arange(half) + 0.5) / half).ravel()
        self.to_angles = harmonics(self.angles, self.count)
        weights = np.where(self.orders > 0, 2, 1)
        self.from_angles = (self.to_angles * weights / len(self.angles)).T.copy()

    def refined(self, fineness: int) -> "Harmonics":
        """Return the same series on so many times as many angles."""
        return Harmonics(self.highest, fineness)

    def sections(self, angles: Array) -> Array:
        """Return those of these azimuths at which a field has to be looked at."""
        return angles

    def at(self, angles: Array) -> Array:
        """Return the matrix from the factors to the values at these azimuths."""
        return harmonics(angles, self.count)

    def truncated(self, factors: Array) -> Array:
        """Return a table of this series, given factors by row, cosine or sine, and any m."""
        table = np.zeros((len(factors), 2, self.highest + 1))
        table[..., : factors.shape[2]] = factors[..., : self.highest + 1]
        return table.reshape(len(factors), -1)[:, : self.count]

    def turned(self, factors: Array) -> Array:
        """Return the factors of −∂/∂φ of a field. The last index is that of the factors."""
        cosines, sines = np.split(self.orders * factors, 2, axis=-1)
        return np.concatenate([-sines, cosines], axis=-1)


class MeanOnly(Harmonics):
    """The series of an axisymmetric field, which is its mean alone."""

    def __init__(self) -> None:
        self.highest = 0
        self.count = 1
        self.orders = np.zeros(1)
        self.directions = []
        self.empty_columns = []
        self.angles = np.zeros(1)
        self.to_angles = self.from_angles = np.ones((1, 1))

    def refined(self, fineness: int) -> Harmonics:
        return self

    def sections(self, angles: Array) -> Array:
        return self.angles

    def at(self, angles: Array) -> Array:
        return np.ones((len(angles), 1))

    def turned(self, factors: Array) -> Array:
        return np.zeros_like(factors)
