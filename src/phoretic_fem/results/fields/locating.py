"""Which curved cell holds a point, and at which place."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from phoretic_fem.results.fields.reference import Array, ReferenceCell

type Found = tuple[NDArray[np.intp], Array]

# Cells follow a curved boundary to this share of their distance from the origin, or better.
_SLIVER = 1e-5


class Locator:
    """Searches cells of any size and slenderness, given as their nodes' places and images."""

    def __init__(self, cell: ReferenceCell, nodes: Array, points: Array) -> None:
        self._cell, self._nodes, self._points = cell, nodes, points
        self._basis = cell.basis(nodes)
        self._sliver = _SLIVER * np.linalg.norm(points, axis=-1).max(axis=1)
        # Each cell gets a disc, and a box in its own slanted frame, with room for bulges.
        self._centres = points.mean(axis=1)
        offsets = points - self._centres[:, None]
        self._radii = 1.1 * np.linalg.norm(offsets, axis=-1).max(axis=1) + self._sliver
        slopes = self._basis.derivatives.mean(axis=1)
        self._frames = np.linalg.inv(np.einsum("dm,cmx->cxd", slopes, points))
        self._boxes = 1.2 * np.abs(np.einsum("cdx,cmx->cmd", self._frames, offsets)).max(axis=1)
        self._boxes += self._sliver[:, None] * np.linalg.norm(self._frames, axis=-1)

    def within(self, points: Array) -> Found:
        """The cell that holds each point, and the place in it: NaN if there is none."""
        cells, places = np.zeros(len(points), dtype=np.intp), np.full((len(points), 2), np.nan)
        finite = np.flatnonzero((np.abs(points) < 1e100).all(axis=1))
        near = KDTree(points[finite]).query_ball_point(self._centres, self._radii)
        trials = np.repeat(np.arange(len(near)), [len(some) for some in near])
        asked = finite[np.concatenate(near).astype(np.intp)]
        framed = np.einsum(
            "pdx,px->pd", self._frames[trials], points[asked] - self._centres[trials]
        )
        depths = (np.abs(framed) / self._boxes[trials]).max(axis=1)
        boxed = np.argsort(depths)[: np.count_nonzero(depths <= 1)]
        trials, asked = trials[boxed], asked[boxed]

        # Most points lie in the cell whose box they are deepest in.
        first, found, miss = np.unique(asked, return_index=True)[1], framed[boxed], np.inf + asked
        found[first], miss[first] = self._pull_back(trials[first], points[asked[first]])
        is_open = ~np.isin(asked, asked[miss <= 1e-8 * self._sliver[trials]]) & (miss == np.inf)
        found[is_open], miss[is_open] = self._pull_back(trials[is_open], points[asked[is_open]])
        order = np.argsort(miss)
        order = order[miss[order] <= self._sliver[trials[order]]]
        best = order[np.unique(asked[order], return_index=True)[1]]
        cells[asked[best]], places[asked[best]] = trials[best], found[best]
        return cells, places

    def beside(self, points: Array) -> Found:
        """The nearest cell and place to each of some points outside the mesh."""
        distance, node = KDTree(self._points.reshape(-1, 2)).query(points)
        cells, node = np.divmod(node, len(self._nodes))
        places, miss = self._pull_back(cells, points)
        return cells, np.where((miss < distance)[:, None], places, self._nodes[node])

    def _pull_back(self, cells: NDArray[np.intp], points: Array) -> tuple[Array, Array]:
        """By Newton's method, the place in each cell for each point, and by how far it misses."""
        shape = self._points[cells] - points[:, None]
        start = self._nodes[(shape[..., 0] ** 2 + shape[..., 1] ** 2).argmin(axis=1)]
        # A corner with a straight angle has no inverse map.
        places = 0.99 * start + 0.01 * self._nodes.mean(axis=0)
        moving = np.arange(len(cells))
        for _ in range(25):
            weights, nodes = self._basis(places[moving]), shape[moving]
            rows = np.stack([weights, *(weights @ self._basis.derivatives)], axis=1)
            (z, a, b), (rho, c, d) = (rows @ nodes).T
            with np.errstate(all="ignore"):
                change = np.array([b * rho - d * z, c * z - a * rho]) / (a * d - b * c)
            before = places[moving]
            places[moving] = self._cell.clip(before + np.nan_to_num(change.T, posinf=0, neginf=0))
            moving = moving[np.abs(places[moving] - before).max(axis=1) > 1e-7]
            if not len(moving):
                break
        return places, np.hypot(*(self._basis(places)[:, None] @ shape)[:, 0].T)
