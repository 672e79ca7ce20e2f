"""Fields as one polynomial per curved cell: free of any partition, and of DOLFINx."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.spatial import KDTree

type Array = NDArray[np.float64]


@dataclass(frozen=True)
class CellFields:
    """Each cell is the image of the unit square, and each field a polynomial on that square."""

    shape_nodes: Array  # (m, 2): places in the unit square
    points: Array  # (cells, m, 2): their images (z, ρ)
    field_nodes: Array  # (n, 2): places in the unit square
    values: dict[str, Array]  # (cells, n): each field there

    def spectrum(self, name: str) -> Array:
        """A field's Legendre coefficients, by cell and by degree in each direction."""
        side = math.isqrt(len(self.field_nodes))
        return _coefficients(self.field_nodes, self.values[name]).reshape(-1, side, side)

    def positions(self, places: Array) -> Array:
        """(z, ρ) at the same places in every cell."""
        return _cardinal(self.shape_nodes, places) @ self.points

    def sample(self, name: str, places: Array) -> Array:
        """A field at the same places in every cell."""
        return self.values[name] @ _cardinal(self.field_nodes, places).T

    def evaluate(self, name: str, points: Array) -> Array:
        """A field at points (z, ρ), and NaN outside the mesh."""
        result = np.empty(len(points))
        for start in range(0, len(points), 20_000):
            part = slice(start, start + 20_000)
            cells, places = self._locate(points[part])
            weights = _cardinal(self.field_nodes, places)
            result[part] = np.einsum("pn,pn->p", weights, self.values[name][cells])
        return result

    def _locate(self, points: Array) -> tuple[NDArray[np.intp], Array]:
        """The cell that holds each point, and the place in it."""
        centres = self.positions(np.array([[0.5, 0.5]]))[:, 0]
        # In (log r, θ) the cells are about as wide as they are long, so near centres are good bets.
        tree = KDTree(_log_polar(centres))
        cells = np.zeros(len(points), dtype=np.intp)
        places = np.full((len(points), 2), np.nan)
        miss = np.full(len(points), np.inf)
        lost = np.arange(len(points))
        for nearest in range(1, min(len(centres), 200) + 1):
            candidates = tree.query(_log_polar(points[lost]), k=[nearest])[1][:, 0]
            found, distance = self._pull_back(candidates, points[lost])
            better = distance < miss[lost]
            cells[lost[better]], places[lost[better]] = candidates[better], found[better]
            miss[lost[better]] = distance[better]
            lost = lost[miss[lost] > 1e-10]
            # Two meshes of one body differ slightly at a curved boundary.
            if nearest >= 6:
                lost = lost[miss[lost] > _SLIVER]
            if not len(lost):
                break
        places[miss > _SLIVER] = np.nan
        return cells, places

    def _pull_back(self, cells: NDArray[np.intp], points: Array) -> tuple[Array, Array]:
        """The place in each cell nearest to each point, and their distance over the radius."""
        shape = self.points[cells]

        def image(places: Array) -> Array:
            return np.einsum("pm,pmx->px", _cardinal(self.shape_nodes, places), shape)

        places = np.full((len(cells), 2), 0.5)
        for _ in range(10):
            here = image(places)
            slopes = [(image(places + 1e-6 * step) - here) / 1e-6 for step in np.eye(2)]
            change = np.linalg.solve(np.stack(slopes, axis=-1), (points - here)[..., None])
            places = np.clip(places + change[..., 0], 0, 1)
        here = image(places)
        return places, np.hypot(*(here - points).T) / np.hypot(*here.T)


_SLIVER = 5e-3


def _log_polar(points: Array) -> Array:
    z, rho = points.T
    return np.column_stack([np.log(np.hypot(z, rho) + 1e-300), np.arctan2(np.abs(rho), z)])


def _vandermonde(count: int, places: Array) -> Array:
    degree = math.isqrt(count) - 1
    return legendre.legvander2d(2 * places[:, 0] - 1, 2 * places[:, 1] - 1, [degree, degree])


def _coefficients(nodes: Array, values: Array) -> Array:
    return values @ np.linalg.inv(_vandermonde(len(nodes), nodes)).T


def _cardinal(nodes: Array, places: Array) -> Array:
    """The Lagrange polynomials of these nodes, at each place."""
    return _vandermonde(len(nodes), places) @ np.linalg.inv(_vandermonde(len(nodes), nodes))
