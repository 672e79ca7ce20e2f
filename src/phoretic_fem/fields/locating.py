"""Find the curved cell that holds a point, and the point's place in the reference cell."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from phoretic_fem.fields.reference import Array, ReferenceCell

type _Indices = NDArray[np.intp]

# Cells follow a curved boundary to this share of their distance from the origin, or better.
# A point that misses a cell by less is taken to lie in it.
_BOUNDARY_TOLERANCE = 1e-5
# A point that misses a cell by less than this share of that tolerance needs no further search.
_CERTAIN_HIT = 1e-8
# A curved cell may bulge beyond its nodes, so its bounding disc and box are widened by these.
_DISC_MARGIN = 1.1
_BOX_MARGIN = 1.2
# Larger coordinates could overflow in the search tree. They lie outside every mesh.
_LARGEST_COORDINATE = 1e100
_MAX_NEWTON_STEPS = 25
# Newton's method converges quadratically, so a step this small leaves only round-off.
_NEWTON_TOLERANCE = 1e-7


class CellLocator:
    """A search for points in cells of any size and slenderness.

    Each cell has a bounding disc, and a bounding box in its own slanted frame. Newton's method is
    tried only for the points that lie in both.

    Args:
        cell: The reference cell.
        nodes: The places of the shape nodes in it, as (m, 2).
        points: Their images in each cell, as (cells, m, 2).
    """

    def __init__(self, cell: ReferenceCell, nodes: Array, points: Array) -> None:
        self._cell = cell
        self._nodes = nodes
        self._points = points
        self._basis = cell.basis(nodes)
        self._tolerances = _BOUNDARY_TOLERANCE * np.linalg.norm(points, axis=-1).max(axis=1)

        self._centres = points.mean(axis=1)
        offsets = points - self._centres[:, None]
        self._radii = _DISC_MARGIN * np.linalg.norm(offsets, axis=-1).max(axis=1) + self._tolerances

        # A cell's frame is the inverse of its mean Jacobian.
        mean_slopes = self._basis.derivatives.mean(axis=1)
        self._frames = np.linalg.inv(np.einsum("dm,cmx->cxd", mean_slopes, points))
        framed_offsets = np.einsum("cdx,cmx->cmd", self._frames, offsets)
        self._half_widths = _BOX_MARGIN * np.abs(framed_offsets).max(axis=1)
        self._half_widths += self._tolerances[:, None] * np.linalg.norm(self._frames, axis=-1)

    def within(self, points: Array) -> tuple[_Indices, Array]:
        """Return the cell that holds each point, and the place in it, which is NaN if none does."""
        pair_cells, pair_points = self._candidates(points)
        pair_places = np.full((len(pair_cells), 2), np.nan)
        misses = np.full(len(pair_cells), np.inf)
        tolerances = self._tolerances[pair_cells]

        def try_pairs(chosen: NDArray) -> None:
            targets = points[pair_points[chosen]]
            pair_places[chosen], misses[chosen] = self._pull_back(pair_cells[chosen], targets)

        # Most points lie in their likeliest cell. Only the others are tried in the rest.
        try_pairs(_first_occurrences(pair_points))
        settled_points = pair_points[misses <= _CERTAIN_HIT * tolerances]
        is_untried = misses == np.inf
        try_pairs(is_untried & ~np.isin(pair_points, settled_points))

        by_miss = np.argsort(misses)
        hits = by_miss[misses[by_miss] <= tolerances[by_miss]]
        best = hits[_first_occurrences(pair_points[hits])]
        cells = np.zeros(len(points), dtype=np.intp)
        places = np.full((len(points), 2), np.nan)
        cells[pair_points[best]] = pair_cells[best]
        places[pair_points[best]] = pair_places[best]
        return cells, places

    def beside(self, points: Array) -> tuple[_Indices, Array]:
        """Return the nearest cell, and the nearest place in it, for points outside the mesh."""
        node_distances, flat_nodes = KDTree(self._points.reshape(-1, 2)).query(points)
        cells, nodes = np.divmod(flat_nodes, len(self._nodes))
        places, misses = self._pull_back(cells, points)
        is_nearer_than_node = misses < node_distances
        return cells, np.where(is_nearer_than_node[:, None], places, self._nodes[nodes])

    def _candidates(self, points: Array) -> tuple[_Indices, _Indices]:
        """Pair each point with the cells whose disc and box hold it, and return both indices.

        The pairs are sorted by how deep in the box the point lies, so the likeliest come first.
        """
        finite = np.flatnonzero((np.abs(points) < _LARGEST_COORDINATE).all(axis=1))
        in_discs = KDTree(points[finite]).query_ball_point(self._centres, self._radii)
        pair_cells = np.repeat(np.arange(len(in_discs)), [len(in_disc) for in_disc in in_discs])
        pair_points = finite[np.concatenate(in_discs).astype(np.intp)]

        offsets = points[pair_points] - self._centres[pair_cells]
        framed_offsets = np.einsum("pdx,px->pd", self._frames[pair_cells], offsets)
        # This is 0 at the centre of a box, and 1 on its sides.
        box_distances = (np.abs(framed_offsets) / self._half_widths[pair_cells]).max(axis=1)
        in_box = np.argsort(box_distances)[: np.count_nonzero(box_distances <= 1)]
        return pair_cells[in_box], pair_points[in_box]

    def _pull_back(self, cells: _Indices, points: Array) -> tuple[Array, Array]:
        """Return each point's place in its cell, and the distance by which that place misses it.

        Newton's method inverts the cell's map, and never leaves the reference cell.
        """
        offsets = self._points[cells] - points[:, None]
        nearest_nodes = self._nodes[(offsets[..., 0] ** 2 + offsets[..., 1] ** 2).argmin(axis=1)]
        # Start just within the cell, since a corner with a straight angle has no inverse map.
        places = 0.99 * nearest_nodes + 0.01 * self._nodes.mean(axis=0)
        moving = np.arange(len(cells))
        for _ in range(_MAX_NEWTON_STEPS):
            before = places[moving]
            after = self._cell.clip(before + self._newton_steps(before, offsets[moving]))
            places[moving] = after
            moving = moving[np.abs(after - before).max(axis=1) > _NEWTON_TOLERANCE]
            if len(moving) == 0:
                break
        residuals = (self._basis(places)[:, None] @ offsets)[:, 0]
        return places, np.hypot(*residuals.T)

    def _newton_steps(self, places: Array, offsets: Array) -> Array:
        """Return Newton's change of each place (ξ, η), which is 0 where the map is singular.

        `offsets` has the shape nodes of each place's cell, relative to the point that is sought.
        """
        weights = self._basis(places)
        weights_and_slopes = np.stack([weights, *(weights @ self._basis.derivatives)], axis=1)
        (z, z_xi, z_eta), (rho, rho_xi, rho_eta) = (weights_and_slopes @ offsets).T
        with np.errstate(all="ignore"):
            determinant = z_xi * rho_eta - z_eta * rho_xi
            steps = np.array([z_eta * rho - rho_eta * z, rho_xi * z - z_xi * rho]) / determinant
        return np.nan_to_num(steps.T, posinf=0, neginf=0)


def _first_occurrences(values: _Indices) -> _Indices:
    """Return the index at which each distinct value first occurs."""
    return np.unique(values, return_index=True)[1]
