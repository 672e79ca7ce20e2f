"""The particle's surface, as the chain of curved cell edges from θ = 0 to π."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.spatial import KDTree

from phoretic_fem.errors import InputError
from phoretic_fem.fields.reference import Array, Indices

# Two points are one if their gap is below this share of their distance from the origin.
_SAME_POINT = 1e-10
# A drop's centre has no such distance, so none counts as less than this share of the largest.
_SMALLEST_SCALE = 1e-3
# A node is on the axis if its ρ is below this share of its edge's distance from the origin.
_ON_AXIS = 1e-9
# So many bisections reach round-off: from the whole outline, and from one step of its polyline.
_ANGLE_BISECTIONS = 52
_NEAREST_BISECTIONS = 45
# The polar angle is checked for growth at so many points of each edge.
_ANGLE_SAMPLES_PER_EDGE = 20
# A polyline has about so many steps in all, and at least so many on each edge.
_POLYLINE_STEPS = 1000
_MIN_STEPS_PER_EDGE = 4
# An edge's own end, as a share of its length. At exactly 1 the next edge would take over.
_EDGE_END = 1 - 1e-9


class Outline:
    """A chain of curved edges with a parameter s, of which edge i spans i ≤ s ≤ i + 1.

    Attributes:
        edges: Points (z, ρ) that are evenly spaced in s along each edge, as (edges, nodes, 2).
    """

    def __init__(self, edges: Array) -> None:
        self.edges = edges
        nodes = np.linspace(-1, 1, edges.shape[1])
        self._coefficients = np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1), edges)

    def __call__(self, s: Array) -> tuple[Array, Array]:
        """Return the points at these values of s, and the unit normals out of the particle."""
        edge = np.clip(s.astype(int), 0, len(self.edges) - 1)
        along_edge = 2 * (s - edge) - 1
        coefficients = self._coefficients[edge].transpose(1, 2, 0)  # by term, coordinate and point
        points = chebyshev.chebval(along_edge, coefficients, tensor=False).T
        tangents = chebyshev.chebval(along_edge, chebyshev.chebder(coefficients), tensor=False).T
        return points, turned(tangents)

    @property
    def vertices(self) -> Array:
        """The ends of the edges, in order from θ = 0 to π."""
        return np.vstack([self.edges[:, 0], self.edges[-1:, -1]])

    @property
    def radius(self) -> float:
        """The radius of the sphere that has the particle's volume."""
        z, rho = self.polyline().T
        # The volume is −π ∫ρ² dz, since z falls along the outline.
        return float(np.cbrt(-0.75 * np.trapezoid(rho**2, z)))

    def at_angles(self, theta: Array) -> tuple[Array, Array]:
        """Return the points and the normals at these polar angles.

        Raise `InputError` if the particle has more than one point at some angle.
        """
        end = len(self.edges)
        sampled_angles = self._polar_angles(np.linspace(0, end, _ANGLE_SAMPLES_PER_EDGE * end))
        if (np.diff(sampled_angles) <= 0).any():
            raise InputError("some rays from the origin meet this particle twice: use evaluate")
        s = np.full(len(theta), end / 2)
        step = end / 4
        for _ in range(_ANGLE_BISECTIONS):
            s = s + step * np.sign(theta - self._polar_angles(s))
            step /= 2
        return self(s)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """Return the point of the surface that lies nearest to each of these, and its normal."""
        if len(points) == 0:
            return self(np.empty(0))
        end = len(self.edges)
        polyline = self.polyline()
        step = end / (len(polyline) - 1)
        _, nearest_indices = KDTree(polyline).query(points)
        s = step * nearest_indices
        for _ in range(_NEAREST_BISECTIONS):
            feet, normals = self(s)
            tangents = normals[:, ::-1] * [-1, 1]
            distances_ahead = ((points - feet) * tangents).sum(axis=1)
            step /= 2
            s = np.clip(s + step * np.sign(distances_ahead), 0, end)
        return self(s)

    def polyline(self) -> Array:
        """Return points (n, 2) that are close enough to draw, with the vertices among them."""
        end = len(self.edges)
        steps_per_edge = max(_MIN_STEPS_PER_EDGE, _POLYLINE_STEPS // end)
        points, _ = self(np.linspace(0, end, steps_per_edge * end + 1))
        return points

    def turns(self) -> Array:
        """Return the angle by which the surface turns at each vertex.

        At the two poles, it turns into its own mirror image across the axis.
        """
        starts = np.arange(len(self.edges), dtype=np.float64)
        at_starts = self._complex_normals(starts)
        at_ends = self._complex_normals(starts + _EDGE_END)
        before = np.r_[at_starts[0].conj(), at_ends]
        after = np.r_[at_starts, at_ends[-1].conj()]
        return np.angle(after / before)

    def _polar_angles(self, s: Array) -> Array:
        points, _ = self(s)
        z, rho = points.T
        return np.arctan2(np.abs(rho), z)

    def _complex_normals(self, s: Array) -> np.ndarray:
        """Return the normals at these values of s, each as the complex number n_z + i n_ρ."""
        _, normals = self(s)
        return normals @ [1, 1j]


def innermost(edges: Array) -> Outline:
    """Pick the particle's outline from all the edges (k, nodes, 2) on the boundary of a mesh.

    It is the chain off the axis that begins nearest to the origin on the +z axis.
    """
    distances = np.linalg.norm(edges, axis=-1).max(axis=1, keepdims=True)
    is_node_on_axis = edges[..., 1] <= _ON_AXIS * distances
    leaves_axis = ~is_node_on_axis.all(axis=1)
    edges = edges[leaves_axis]

    is_end_on_axis = is_node_on_axis[leaves_axis][:, [0, -1]]
    end_z = edges[:, [0, -1], 0]
    front_pole = np.where(is_end_on_axis & (end_z > 0), end_z, np.inf).argmin()
    ends = end_vertices(edges)
    chain, backward = walk(ends, int(ends.flat[front_pole]))
    is_backward = np.reshape(backward, (-1, 1, 1))
    return Outline(np.where(is_backward, edges[chain, ::-1], edges[chain]))


def walk(ends: Indices, start: int) -> tuple[list[int], list[bool]]:
    """Follow a chain of edges from the vertex `start`, given the two vertices of each edge.

    Return the edges in the order of the walk, and whether each was walked from its second vertex.
    """
    unwalked_at: dict[int, list[int]] = {}
    for edge, pair in enumerate(ends.tolist()):
        for vertex in pair:
            unwalked_at.setdefault(vertex, []).append(edge)
    chain = []
    backward = []
    vertex = start
    while unwalked_at[vertex]:
        edge = unwalked_at[vertex].pop()
        first, second = ends[edge].tolist()
        chain.append(edge)
        backward.append(vertex == second)
        vertex = first if vertex == second else second
        unwalked_at[vertex].remove(edge)
    return chain, backward


def end_vertices(edges: Array) -> Indices:
    """Number the ends of edges (k, nodes, 2) so that ends which meet share a number, as (k, 2)."""
    return first_copies(edges[:, [0, -1]].reshape(-1, 2)).reshape(-1, 2)


def first_copies(points: Array) -> Indices:
    """Return for each point the index of the first that coincides with it, up to round-off."""
    distances = np.hypot(*points.T)
    largest = distances.max()
    earlier, later = KDTree(points).query_pairs(_SAME_POINT * largest, output_type="ndarray").T
    gaps = np.hypot(*(points[earlier] - points[later]).T)
    is_same = gaps <= _SAME_POINT * np.maximum(distances[earlier], _SMALLEST_SCALE * largest)
    first = np.arange(len(points))
    np.minimum.at(first, later[is_same], earlier[is_same])
    return first


def turned(tangents: Array) -> Array:
    """Return the unit normals that point to the right of these tangents (…, 2)."""
    return tangents[..., ::-1] * [1, -1] / np.linalg.norm(tangents, axis=-1, keepdims=True)
