"""The unit square and the unit triangle, and the Lagrange polynomials on them."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Indices = NDArray[np.int64]


@dataclass(frozen=True)
class ReferenceCell:
    """Corners and sides are numbered as in Basix: the even sides run anticlockwise."""

    name: str

    @property
    def corners(self) -> Array:
        return np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])[: len(self.sides)]

    @property
    def sides(self) -> Indices:
        """The corners at which each side begins and ends."""
        if self == SQUARE:
            return np.array([[0, 1], [0, 2], [1, 3], [2, 3]])
        return np.array([[1, 2], [0, 2], [0, 1]])

    def along(self, side: int, shares: Array) -> Array:
        """The places at these shares of a side's length."""
        start, end = self.corners[self.sides[side]]
        return start + np.outer(shares, end - start)

    def clip(self, places: Array) -> Array:
        """The nearest places within the cell."""
        if self == TRIANGLE:
            places = places - np.maximum(places.sum(axis=-1, keepdims=True) - 1, 0) / 2
        return np.clip(places, 0, 1)

    def inner_places(self, degree: int) -> Array:
        """Gauss points, or their like in a triangle: off the sides, and as many as nodes."""
        side = gauss(degree + 1)[0]
        if self == SQUARE:
            return grid(side)
        steps = [(i, j, degree - i - j) for i in range(degree + 1) for j in range(degree + 1 - i)]
        shares = side[np.array(steps)]
        return (shares + (1 - shares.sum(axis=1, keepdims=True)) / 3)[:, :2]

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Places and weights, with so many Gauss points in each direction."""
        places, weights = map(grid, gauss(count))
        width = 1 - places[:, 1] * (self == TRIANGLE)
        places[:, 0] *= width
        return places, weights.prod(axis=1) * width

    def basis(self, nodes: Array) -> "Basis":
        return _basis(self, nodes.tobytes())


SQUARE, TRIANGLE = ReferenceCell("quadrilateral"), ReferenceCell("triangle")


class Basis:
    """The Lagrange polynomials of some nodes in a reference cell."""

    def __init__(self, cell: ReferenceCell, nodes: Array) -> None:
        count = len(nodes)
        self.degree = math.isqrt(count) - 1 if cell == SQUARE else math.isqrt(2 * count) - 1
        self._modes = _legendre_modes if cell == SQUARE else _dubiner_modes
        self.to_modes: Array = np.linalg.inv(self._modes(nodes, self.degree))
        # An imaginary step differentiates a polynomial to round-off.
        stepped = [self._modes(nodes + step, self.degree) for step in 1e-30j * np.eye(2)]
        self.derivatives: Array = 1e30 * np.imag(stepped) @ self.to_modes  # (2, nodes, nodes)

    def __call__(self, places: Array) -> Array:
        """Each polynomial at each place, as (places, nodes)."""
        return self._modes(places, self.degree) @ self.to_modes

    def slopes(self, places: Array) -> Array:
        """Their derivatives in both directions, as (2, places, nodes)."""
        return self(places) @ self.derivatives


def grid(side: Array) -> Array:
    """The places with both coordinates from `side`, the second running fastest."""
    return np.stack(np.meshgrid(side, side, indexing="ij"), axis=-1).reshape(-1, 2)


def gauss(count: int) -> tuple[Array, Array]:
    """The Gauss–Legendre points and weights between 0 and 1."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def nearest(places: Array, nodes: Array) -> NDArray[np.intp]:
    """The index of the node nearest to each place."""
    return np.linalg.norm(places[:, None] - nodes, axis=-1).argmin(axis=1)


@functools.lru_cache(maxsize=32)
def _basis(cell: ReferenceCell, packed_nodes: bytes) -> Basis:
    return Basis(cell, np.frombuffer(packed_nodes).reshape(-1, 2))


def _legendre_modes(places: NDArray, degree: int) -> NDArray:
    x, y = legendre.legvander(2 * places.T - 1, degree)
    return (x[:, :, None] * y[:, None]).reshape(len(places), (degree + 1) ** 2)


def _dubiner_modes(places: NDArray, degree: int) -> NDArray:
    """The triangle's orthogonal polynomials (i, j) with i + j ≤ degree, j running fastest."""
    x, y = places.T
    across, width, up = 2 * x + y - 1, 1 - y, 2 * y - 1
    modes = []
    lower, row = np.zeros_like(x), np.ones_like(x)  # Pᵢ(across/width) widthⁱ
    for i in range(degree + 1):
        a, before, mode = 2 * i + 1, np.zeros_like(x), row
        for j in range(1, degree + 2 - i):
            modes.append(mode)
            # The recurrence of the Jacobi polynomials with the exponents (a, 0).
            s = 2 * j + a
            grown = (s - 1) * (s * (s - 2) * up + a**2) * mode
            grown = grown - 2 * (j + a - 1) * (j - 1) * s * before
            before, mode = mode, grown / (2 * j * (j + a) * (s - 2))
        lower, row = row, ((2 * i + 1) * across * row - i * width**2 * lower) / (i + 1)
    return np.stack(modes, axis=-1)
