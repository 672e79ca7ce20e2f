"""The particle's surface, as the chain of curved cell edges from θ = 0 to π."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.spatial import KDTree

from phoretic_fem.errors import InputError
from phoretic_fem.results.fields.reference import Array, Indices

# Points nearer than this, for their distance from the origin, are one.
_SAME = 1e-10


class Outline:
    """`edges` is (k, nodes, 2), evenly spaced along each edge. Edge i spans i ≤ s ≤ i + 1."""

    def __init__(self, edges: Array) -> None:
        self.edges = edges
        nodes = np.linspace(-1, 1, edges.shape[1])
        self._series = np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1), edges)

    def __call__(self, s: Array) -> tuple[Array, Array]:
        """The points at these s, and the normals out of the particle."""
        edge = np.clip(s.astype(int), 0, len(self.edges) - 1)
        series, within = self._series[edge].T, 2 * (s - edge) - 1
        series = series.swapaxes(0, 1)
        points = chebyshev.chebval(within, series, tensor=False).T
        tangents = chebyshev.chebval(within, chebyshev.chebder(series), tensor=False).T
        return points, turned(tangents)

    def at_angles(self, theta: Array) -> tuple[Array, Array]:
        """The points and the normals at polar angles."""

        def angles(s: Array) -> Array:
            z, rho = self(s)[0].T
            return np.arctan2(np.abs(rho), z)

        if (np.diff(angles(np.linspace(0, len(self.edges), 20 * len(self.edges)))) <= 0).any():
            raise InputError("some rays from the origin meet this particle twice: use evaluate")
        s, step = np.full(len(theta), len(self.edges) / 2), len(self.edges) / 4
        for _ in range(52):
            s, step = s + step * np.sign(theta - angles(s)), step / 2
        return self(s)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The points of the surface that lie nearest to these, and the normals there."""
        line, end = self.polyline(), len(self.edges)
        step = end / (len(line) - 1)
        s = step * KDTree(line).query(points)[1]
        for _ in range(45 if len(points) else 0):
            feet, normals = self(s)
            ahead = ((points - feet) * normals[:, ::-1] * [-1, 1]).sum(axis=1)
            s, step = np.clip(s + step / 2 * np.sign(ahead), 0, end), step / 2
        return self(s)

    @property
    def vertices(self) -> Array:
        return np.vstack([self.edges[:, 0], self.edges[-1:, -1]])

    @property
    def radius(self) -> float:
        """That of the sphere with the particle's volume."""
        z, rho = self.polyline().T
        return float(np.cbrt(-0.75 * np.trapezoid(rho**2, z)))

    def polyline(self) -> Array:
        """Points close enough to draw, the vertices among them."""
        steps = max(4, 1000 // len(self.edges))
        places = np.linspace(0, len(self.edges), steps * len(self.edges) + 1)
        return self(places)[0]

    def turns(self) -> Array:
        """The angle by which the surface turns at each vertex, as seen beside its mirror image."""
        starts = np.arange(len(self.edges), dtype=np.float64)
        after, before = (self(starts + share)[1] @ [1, 1j] for share in (0.0, 1 - 1e-9))
        return np.angle(np.r_[after, before[-1].conj()] / np.r_[after[0].conj(), before])


def turned(tangents: Array) -> Array:
    """The unit normals on the right of these tangents."""
    return tangents[..., ::-1] * [1, -1] / np.linalg.norm(tangents, axis=-1, keepdims=True)


def walk(ends: Indices, start: int) -> tuple[list[int], list[bool]]:
    """The edges that lead on from a vertex, one after another, and which of them run backward."""
    touching: dict[int, list[int]] = {}
    for edge, pair in enumerate(ends.tolist()):
        for vertex in pair:
            touching.setdefault(vertex, []).append(edge)
    chain, backward = [], []
    while touching[start]:
        edge = touching[start].pop()
        chain.append(edge)
        backward.append(ends[edge, 1] == start)
        start = int(ends[edge].sum() - start)
        touching[start].remove(edge)
    return chain, backward


def first_copies(points: Array) -> Indices:
    """For each point, the index of the first at the same place. Round-off may have parted them."""
    sizes, first = np.hypot(*points.T), np.arange(len(points))
    pairs = KDTree(points).query_pairs(_SAME * sizes.max(), output_type="ndarray")
    gaps = np.hypot(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T)
    # A drop's centre has no size of its own.
    pairs = pairs[gaps <= _SAME * np.maximum(sizes[pairs[:, 0]], 1e-3 * sizes.max())]
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    return first


def innermost(edges: Array) -> Outline:
    """The outline among all the edges (k, nodes, 2) on the boundary of a mesh."""
    on_axis = edges[..., 1] <= 1e-9 * np.linalg.norm(edges, axis=-1).max(axis=1, keepdims=True)
    curved = ~on_axis.all(axis=1)
    edges, on_axis = edges[curved], on_axis[curved][:, [0, -1]]
    tips = edges[:, [0, -1]]
    ends = first_copies(tips.reshape(-1, 2)).reshape(-1, 2)
    front = np.where(on_axis & (tips[..., 0] > 0), tips[..., 0], np.inf).argmin()
    chain, backward = walk(ends, int(ends.flat[front]))
    return Outline(np.where(np.reshape(backward, (-1, 1, 1)), edges[chain, ::-1], edges[chain]))
