"""Merge a file's blocks of cells into one of anticlockwise cells, and refuse faulty cells."""

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.errors import InputError
from phoretic_fem.fields.reference import SQUARE, TRIANGLE, nearest
from phoretic_fem.geometry.body import located
from phoretic_fem.geometry.cells import Cells, corner_weights, shape_nodes

# A cell is degenerate if a side, or its area, is below this in units of its longest side.
_DEGENERATE = 1e-10
# The corners of a quadrilateral's two triangles, for a cut from corner 0 to 3 and from 1 to 2.
_RISING_CUT = ([0, 1, 3], [0, 3, 2])
_FALLING_CUT = ([0, 1, 2], [1, 3, 2])


def merge_blocks(blocks: list[Cells]) -> Cells:
    """Return the blocks' cells, untagged, each once and anticlockwise.

    If there are triangles among them, the quadrilaterals are split into triangles too.
    """
    blocks = [_anticlockwise(_without_repeats(block)) for block in blocks]
    if len({block.cell for block in blocks}) > 1:
        blocks = [_triangulated(block) if block.cell == SQUARE else block for block in blocks]
    cells = Cells.untagged(
        np.vstack([block.corners for block in blocks]),
        np.vstack([block.points for block in blocks]),
    )
    _check_overlap(cells)
    return cells


def refuse_cells(cells: Cells, is_faulty: NDArray[np.bool_], fault: str) -> None:
    """Raise `InputError` with the place of the first faulty cell and its fault, if there is one."""
    if is_faulty.any():
        centre = cells.points[is_faulty][0].mean(axis=0)
        raise InputError(f"the cell at {located(centre)} {fault}")


def _without_repeats(cells: Cells) -> Cells:
    """Keep the first copy of each cell: MSH 2.2 repeats it for each physical surface it is in."""
    _, first = np.unique(np.sort(cells.corners, axis=1), axis=0, return_index=True)
    first = np.sort(first)
    return Cells.untagged(cells.corners[first], cells.points[first])


def _anticlockwise(cells: Cells) -> Cells:
    """Renumber the clockwise cells, and refuse those that are degenerate or folded."""
    area = cells.determinants().mean(axis=1)
    lengths = np.linalg.norm(cells.curves[:, :, -1] - cells.curves[:, :, 0], axis=-1)
    longest = lengths.max(axis=1)
    is_degenerate = np.abs(area) <= _DEGENERATE * longest**2
    is_degenerate |= lengths.min(axis=1) <= _DEGENERATE * longest
    refuse_cells(cells, is_degenerate, "is degenerate: it has no area, or a side of no length")
    refuse_cells(cells, cells.folded(), "is inverted: its sides cross, or it is not convex")

    # Swapping the two reference coordinates reverses a cell.
    nodes = shape_nodes(cells.cell)
    swapped_nodes = nearest(nodes[:, ::-1], nodes)
    swapped_corners = swapped_nodes[: cells.corners.shape[1]]
    is_clockwise = area < 0
    return Cells.untagged(
        np.where(is_clockwise[:, None], cells.corners[:, swapped_corners], cells.corners),
        np.where(is_clockwise[:, None, None], cells.points[:, swapped_nodes], cells.points),
    )


def _triangulated(cells: Cells) -> Cells:
    """Split each quadrilateral into two triangles, by a cut through its flattest corner."""
    flattest_corner = cells.determinants()[:, :4].argmin(axis=1)
    is_rising = np.isin(flattest_corner, [0, 3])
    corners = []
    points = []
    for chosen, halves in [(is_rising, _RISING_CUT), (~is_rising, _FALLING_CUT)]:
        for half in halves:
            places = corner_weights(TRIANGLE) @ SQUARE.corners[half]
            corners.append(cells.corners[chosen][:, half])
            points.append(cells.points[chosen][:, nearest(places, shape_nodes(SQUARE))])
    triangles = Cells.untagged(np.vstack(corners), np.vstack(points))
    fault = "is inverted once its quadrilateral is split in two"
    refuse_cells(triangles, triangles.folded(), fault)
    return triangles


def _check_overlap(cells: Cells) -> None:
    """Refuse a cell that is turned over onto its neighbours.

    Two anticlockwise cells run along their common edge in opposite directions, unless they
    overlap. The cell with the most edges on which that fails is blamed.
    """
    edges = cells.edges()
    ends = cells.ends
    side_senses = (-1) ** np.arange(edges.shape[1])  # Basix's odd sides run clockwise
    directions = np.sign(ends[..., 1] - ends[..., 0]) * side_senses
    edge_clashes = np.abs(np.bincount(edges.ravel(), directions.ravel())) > 1
    clashes = edge_clashes[edges].sum(axis=1)
    is_worst = clashes >= clashes.max(initial=1)
    refuse_cells(cells, is_worst, "is inverted: it overlaps its neighbours")
