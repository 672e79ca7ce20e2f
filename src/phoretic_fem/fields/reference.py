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
    """The unit square or triangle, numbered as in Basix: its even sides run anticlockwise."""

    name: str

    @property
    def corners(self) -> Array:
        """The places of the corners, as (corners, 2)."""
        return np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])[: len(self.sides)]

    @property
    def sides(self) -> Indices:
        """The corners at which each side begins and ends."""
        if self == SQUARE:
            return np.array([[0, 1], [0, 2], [1, 3], [2, 3]])
        return np.array([[1, 2], [0, 2], [0, 1]])

    def degree_of(self, node_count: int) -> int:
        """Return the degree p of the polynomials that so many nodes determine."""
        if self == SQUARE:
            return math.isqrt(node_count) - 1  # there are (p + 1)²
        return math.isqrt(2 * node_count) - 1  # there are (p + 1)(p + 2)/2

    def along(self, side: int, shares: Array) -> Array:
        """Return the places at these shares of a side's length, from its beginning."""
        start, end = self.corners[self.sides[side]]
        return start + np.outer(shares, end - start)

    def clip(self, places: Array) -> Array:
        """Return the nearest place within the cell to each of these."""
        if self == TRIANGLE:
            beyond_hypotenuse = np.maximum(places.sum(axis=-1, keepdims=True) - 1, 0)
            places = places - beyond_hypotenuse / 2
        return np.clip(places, 0, 1)

    def inner_places(self, degree: int) -> Array:
        """Return places off the sides that determine a polynomial of this degree.

        They are the Gauss points of the square. In the triangle, their barycentric coordinates are
        Gauss points too, shifted alike so as to sum to 1.
        """
        gauss_points, _ = gauss(degree + 1)
        if self == SQUARE:
            return grid(gauss_points)
        triples = [(i, j, degree - i - j) for i in range(degree + 1) for j in range(degree + 1 - i)]
        shares = gauss_points[np.array(triples)]
        barycentric = shares + (1 - shares.sum(axis=1, keepdims=True)) / 3
        return barycentric[:, :2]

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Return the places and the weights of a rule with so many Gauss points each way."""
        gauss_points, gauss_weights = gauss(count)
        places = grid(gauss_points)
        weights = grid(gauss_weights).prod(axis=1)
        if self == TRIANGLE:  # collapse the square's upper side into a corner
            widths = 1 - places[:, 1]
            places[:, 0] *= widths
            weights *= widths
        return places, weights

    def basis(self, nodes: Array) -> "Basis":
        """Return the Lagrange polynomials of these nodes (n, 2). Recent ones are cached."""
        return _cached_basis(self, nodes.tobytes())


SQUARE = ReferenceCell("quadrilateral")
TRIANGLE = ReferenceCell("triangle")


class Basis:
    """The Lagrange polynomials of some nodes in a reference cell.

    Attributes:
        degree: Their degree: in each direction on the square, and in total on the triangle.
        to_modes: The matrix that turns nodal values into coefficients of orthogonal polynomials.
        derivatives: Each one's derivatives at the nodes, by direction, node and polynomial.
    """

    def __init__(self, cell: ReferenceCell, nodes: Array) -> None:
        self.degree = cell.degree_of(len(nodes))
        self._modes = _legendre_modes if cell == SQUARE else _dubiner_modes
        self.to_modes: Array = np.linalg.inv(self._modes(nodes, self.degree))
        # A complex step differentiates to round-off: p′(x) is Im p(x + ih)/h for a tiny h.
        stepped = [self._modes(nodes + step, self.degree) for step in 1e-30j * np.eye(2)]
        self.derivatives: Array = 1e30 * np.imag(stepped) @ self.to_modes

    def __call__(self, places: Array) -> Array:
        """Return each polynomial at each place, as (places, nodes)."""
        return self._modes(places, self.degree) @ self.to_modes

    def slopes(self, places: Array) -> Array:
        """Return each polynomial's derivatives in both directions, as (2, places, nodes)."""
        return self(places) @ self.derivatives


def grid(side: Array) -> Array:
    """Return the places with both coordinates from `side`, the second running fastest."""
    return np.stack(np.meshgrid(side, side, indexing="ij"), axis=-1).reshape(-1, 2)


def gauss(count: int) -> tuple[Array, Array]:
    """Return so many Gauss–Legendre points between 0 and 1, and their weights."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def nearest(places: Array, nodes: Array) -> NDArray[np.intp]:
    """Return the index of the node nearest to each place."""
    return np.linalg.norm(places[:, None] - nodes, axis=-1).argmin(axis=1)


@functools.lru_cache(maxsize=32)
def _cached_basis(cell: ReferenceCell, packed_nodes: bytes) -> Basis:
    """Make a basis from the bytes of its nodes, which unlike an array can be a cache's key."""
    return Basis(cell, np.frombuffer(packed_nodes).reshape(-1, 2))


def _legendre_modes(places: NDArray, degree: int) -> NDArray:
    """Return the square's orthogonal polynomials Pᵢ Pⱼ at each place, with j running fastest."""
    along_x, along_y = legendre.legvander(2 * places.T - 1, degree)
    return (along_x[:, :, None] * along_y[:, None]).reshape(len(places), (degree + 1) ** 2)


def _dubiner_modes(places: NDArray, degree: int) -> NDArray:
    """Return the triangle's orthogonal polynomials (i, j) at each place, with j running fastest.

    For i + j ≤ degree, each is Pᵢ(across/width) widthⁱ times a Jacobi polynomial of degree j in the
    height. The recurrence of the first factor never divides by the width, which is 0 at a corner.
    """
    x, y = places.T
    across = 2 * x + y - 1
    width = 1 - y
    height = 2 * y - 1
    modes = []
    previous = np.zeros_like(x)
    current = np.ones_like(x)
    for i in range(degree + 1):
        modes += _times_jacobi(current, height, alpha=2 * i + 1, count=degree + 1 - i)
        following = ((2 * i + 1) * across * current - i * width**2 * previous) / (i + 1)
        previous = current
        current = following
    return np.stack(modes, axis=-1)


def _times_jacobi(factor: NDArray, x: NDArray, alpha: int, count: int) -> list[NDArray]:
    """Return a factor times each of the first `count` Jacobi polynomials (alpha, 0) at x."""
    products = [factor]
    previous = np.zeros_like(factor)
    for j in range(1, count):
        current = products[-1]
        s = 2 * j + alpha
        from_current = (s - 1) * (s * (s - 2) * x + alpha**2) * current
        from_previous = 2 * (j + alpha - 1) * (j - 1) * s * previous
        products.append((from_current - from_previous) / (2 * j * (j + alpha) * (s - 2)))
        previous = current
    return products
