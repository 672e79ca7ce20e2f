"""Fields as one polynomial per curved cell: free of any partition, and of DOLFINx."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.spatial import KDTree

type Array = NDArray[np.float64]

# Two meshes of one body differ at a curved boundary by up to this share of its radius.
_SLIVER = 5e-3


@dataclass(frozen=True)
class CellFields:
    """Each cell is the image of the unit square, and each field a polynomial on that square."""

    shape_nodes: Array  # (m, 2): places in the unit square
    points: Array  # (cells, m, 2): their images (z, ρ)
    field_nodes: Array  # (n, 2): places in the unit square
    values: dict[str, Array]  # (cells, n): each field there

    @property
    def degree(self) -> int:
        return math.isqrt(len(self.field_nodes)) - 1

    @property
    def shape_degree(self) -> int:
        return math.isqrt(len(self.shape_nodes)) - 1

    def spectrum(self, name: str) -> Array:
        """A field's Legendre coefficients, by cell and by degree in each direction."""
        coefficients = self.values[name] @ _to_legendre(self.field_nodes).T
        return coefficients.reshape(-1, self.degree + 1, self.degree + 1)

    def positions(self, places: Array) -> Array:
        """(z, ρ) at the same places in every cell."""
        return _cardinal(self.shape_nodes, places) @ self.points

    def sample(self, name: str, places: Array) -> Array:
        """A field at the same places in every cell."""
        return self.values[name] @ _cardinal(self.field_nodes, places).T

    def gradient(self, name: str, places: Array) -> Array:
        """A field's (∂/∂z, ∂/∂ρ) at the same places in every cell."""
        jacobian = np.einsum("dpm,cmx->cpdx", _slopes(self.shape_nodes, places), self.points)
        slopes = np.einsum("dpn,cn->cpd", _slopes(self.field_nodes, places), self.values[name])
        return np.linalg.solve(jacobian, slopes[..., None])[..., 0]

    def fit(self, places: Array, samples: Array) -> Array:
        """The values of the field that has these samples, at as many places as there are nodes."""
        return samples @ _cardinal(places, self.field_nodes).T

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
            jacobian = np.einsum("dpm,pmx->pxd", _slopes(self.shape_nodes, places), shape)
            change = np.linalg.solve(jacobian, (points - image(places))[..., None])
            before, places = places, np.clip(places + change[..., 0], 0, 1)
            if np.abs(places - before).max(initial=0) < 1e-7:
                break
        here = image(places)
        return places, np.hypot(*(here - points).T) / np.hypot(*here.T)


def grid(side: Array) -> Array:
    """The places with both coordinates from `side`, the second running fastest."""
    return np.stack(np.meshgrid(side, side, indexing="ij"), axis=-1).reshape(-1, 2)


def _log_polar(points: Array) -> Array:
    z, rho = points.T
    return np.column_stack([np.log(np.hypot(z, rho) + 1e-300), np.arctan2(np.abs(rho), z)])


def _vandermonde(count: int, places: Array) -> NDArray:
    degree = math.isqrt(count) - 1
    return legendre.legvander2d(2 * places[:, 0] - 1, 2 * places[:, 1] - 1, [degree, degree])


def _to_legendre(nodes: Array) -> Array:
    """The matrix that takes values at these nodes to Legendre coefficients."""
    return _inverse_vandermonde(nodes.tobytes())


@functools.lru_cache(maxsize=32)
def _inverse_vandermonde(packed_nodes: bytes) -> Array:
    nodes = np.frombuffer(packed_nodes).reshape(-1, 2)
    return np.linalg.inv(_vandermonde(len(nodes), nodes))


def _cardinal(nodes: Array, places: Array) -> Array:
    """The Lagrange polynomials of these nodes, at each place."""
    return _vandermonde(len(nodes), places) @ _to_legendre(nodes)


def _slopes(nodes: Array, places: Array) -> Array:
    """The derivatives of those polynomials in both directions."""
    identity = np.eye(math.isqrt(len(nodes)))
    derivative = np.pad(legendre.legder(identity, scl=2), [(0, 1), (0, 0)])
    both = np.stack([np.kron(derivative, identity), np.kron(identity, derivative)])
    return _vandermonde(len(nodes), places) @ (both @ _to_legendre(nodes))
