"""A run's snapshots, read back from the Lagrange cells that were written for ParaView."""

import base64
import functools
import math
import zlib
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from matplotlib.tri import Triangulation
from numpy.polynomial.legendre import legvander2d
from numpy.typing import NDArray
from scipy.spatial import KDTree

from phoretic_fem.analysis.series import Array
from phoretic_fem.errors import InputError
from phoretic_fem.plots.scene import Region, Scene, View

_TRIANGLE = 69  # VTK's number for it
_CORNERS = {3: np.array([[0, 0], [1, 0], [0, 1]]), 4: np.array([[0, 0], [1, 0], [1, 1], [0, 1]])}
# About how many points a frame has.
_POINTS = 12_000


def index(folder: Path) -> list[tuple[float, Path]]:
    """The time and the file of each snapshot."""
    if not (path := folder / "fields.pvd").is_file():
        return []
    try:
        entries = [entry.attrib for entry in ElementTree.parse(path).iter("DataSet")]
        return [(float(entry["timestep"]), folder / entry["file"]) for entry in entries]
    except (OSError, ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None


@dataclass(frozen=True)
class Grid:
    """Cells of one kind. Each array holds the nodes of each cell, in VTK's order."""

    corners: int
    degree: int
    points: Array
    concentration: Array
    streamfunction: Array

    @classmethod
    def read(cls, path: Path) -> "Grid":
        try:
            texts = {a.get("Name"): a for a in ElementTree.parse(path).iter("DataArray")}
            types = _array(texts["types"])
            cells = _array(texts["connectivity"]).reshape(len(types), -1)
            triangles, nodes = types[0] == _TRIANGLE, cells.shape[1]
            return cls(
                3 if triangles else 4,
                math.isqrt(2 * nodes if triangles else nodes) - 1,
                _array(texts["points"]).reshape(-1, 3)[cells, :2],
                *(_array(texts[name])[cells] for name in ("concentration", "streamfunction")),
            )
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (ElementTree.ParseError, KeyError, ValueError, IndexError, zlib.error):
            raise InputError(f"{path} is damaged") from None

    @property
    def outer_radius(self) -> float:
        return float(np.linalg.norm(self.points, axis=-1).max())

    def far_speed(self, force: float) -> float:
        """U, from the stream and the Stokeslet at the top of the outer boundary."""
        top = np.unravel_index(self.points[..., 1].argmax(), self.streamfunction.shape)
        rho = self.points[top][1]
        return float(-2 * self.streamfunction[top] / rho**2 + 1.5 * force / self.outer_radius)

    def scene(self, speed: float) -> Scene:
        wet = np.isfinite(self.concentration).all(axis=1)
        outline = self._outline(wet)
        view = View.about(outline, self.outer_radius)
        seen = view.holds(self.points[..., 0], self.points[..., 1], margin=1.1).any(axis=1)
        divisions = max(2, min(24, math.isqrt(_POINTS // int(seen.sum()))))
        places = _places(self.corners, divisions)
        weights, local = self._weights(places), Triangulation(*places.T).triangles

        def region(cells: NDArray[np.bool_], *fields: Array) -> Region:
            z, rho = (weights @ self.points[cells]).reshape(-1, 2).T
            triangles = local + len(places) * np.arange(cells.sum())[:, None, None]
            kept, mesh = _welded(z, np.abs(rho), triangles.reshape(-1, 3))
            return Region(mesh, *((field[cells] @ weights.T).ravel()[kept] for field in fields))

        fluid = region(wet & seen, self.streamfunction, self.concentration)
        inside = None if wet.all() else region(~wet, self.streamfunction)
        return Scene(fluid, inside, outline, view, speed)

    def _weights(self, places: Array) -> Array:
        """The matrix that takes a cell's nodal values to these places."""
        orders = np.add.outer(*[np.arange(self.degree + 1)] * 2).ravel()
        used = (orders <= self.degree) | (self.corners == 4)
        nodes, wanted = (
            legvander2d(2 * x[:, 0] - 1, 2 * x[:, 1] - 1, [self.degree] * 2)[:, used]
            for x in (_places(self.corners, self.degree), places)
        )
        return np.asarray(np.linalg.solve(nodes.T, wanted.T).T, dtype=float)

    def _outline(self, wet: NDArray[np.bool_]) -> Array:
        """The fluid's free edges, less those on the axis and the outer circle, end to end."""
        starts = _CORNERS[self.corners]
        along = np.linspace(0, 1, 13)[:, None, None]
        places = (starts + along * (np.roll(starts, -1, axis=0) - starts)).swapaxes(0, 1)
        edges = (self._weights(places.reshape(-1, 2)) @ self.points[wet]).reshape(-1, 13, 2)
        middles = edges[:, 6]
        free = KDTree(middles).query(middles, k=[2])[0][:, 0] > 1e-7
        free &= edges[..., 1].max(axis=1) > 1e-7
        free &= np.linalg.norm(edges[:, [0, -1]], axis=-1).min(axis=1) < 0.999 * self.outer_radius
        left = [*edges[free], *edges[free, ::-1]]
        chain = [min(left, key=lambda edge: edge[0, 1])[:1]]
        for _ in range(free.sum()):
            edge = min(left, key=lambda edge: np.abs(edge[0] - chain[-1][-1]).sum())
            left = [other for other in left if (other[6] != edge[6]).any()]
            chain.append(edge[1:])
        return np.vstack(chain)


def _welded(z: Array, rho: Array, triangles: NDArray) -> tuple[NDArray[np.intp], Triangulation]:
    """Join the cells at their common points, so that streamlines run on from cell to cell."""
    points = np.column_stack([z, rho])
    pairs = KDTree(points).query_pairs(1e-7, output_type="ndarray")
    first = np.arange(len(points))
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    kept, renumbered = np.unique(first, return_inverse=True)
    return kept, Triangulation(z[kept], rho[kept], renumbered[triangles])


@functools.cache
def _places(corners: int, degree: int) -> Array:
    return np.array(_steps(corners, degree)) / degree


def _steps(corners: int, p: int) -> list[tuple[int, int]]:
    """VTK's order: the corners, then each edge's inner nodes, then the interior."""
    inner = range(1, p)
    if corners == 4:
        steps = [(0, 0), (p, 0), (p, p), (0, p), *((i, 0) for i in inner), *((p, j) for j in inner)]
        steps += [(i, p) for i in inner] + [(0, j) for j in inner]
        return steps + [(i, j) for j in inner for i in inner]
    if p <= 0:
        return [(0, 0)] * (p == 0)
    steps = [(0, 0), (p, 0), (0, p), *((i, 0) for i in inner), *((p - i, i) for i in inner)]
    return steps + [(0, p - i) for i in inner] + [(i + 1, j + 1) for i, j in _steps(3, p - 3)]


def _array(element: ElementTree.Element) -> NDArray:
    """One compressed block, after a header of four 64-bit numbers that is encoded apart."""
    packed = base64.b64decode((element.text or "").strip()[44:])
    return np.frombuffer(zlib.decompress(packed), dtype=element.attrib["type"].lower())
