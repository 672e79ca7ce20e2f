"""Place the cell edges of a built-in mesh on the particle, graded toward jumps and gaps."""

import itertools
import math

import numpy as np

from phoretic_fem.case.pattern import patterns
from phoretic_fem.case.schema import Case
from phoretic_fem.errors import InputError
from phoretic_fem.geometry.breaks import CLOSE, find_breaks
from phoretic_fem.geometry.spheroid import Spheroid

# The angles that need a cell edge, in rising order, and whether a pattern jumps at each.
type BreakAngles = dict[float, bool]

_MAX_BREAKS = 40
# Beside a jump, the cells and the first ring are split at this share of their width.
_SPLIT = 0.15
# Mirror images must round to the same count of cells, so a tie is moved by this much.
_TIE_BREAK = 1e-6
# With so many angular cells, the thinnest in a gap spans the angle within which the gap doubles.
_CELLS_PER_DOUBLING = 6
# The edges in a gap lie at these multiples of the thinnest cell's width from its narrowest point,
_GAP_OFFSETS = (1, 2, 4)
# but within this share of an ordinary cell's width.
_GAP_EXTENT = 0.75


def break_angles(case: Case, body: Spheroid) -> BreakAngles:
    """Return the angles between the poles at which the case's patterns jump or kink.

    Breaks that lie close together are merged into the first of them.
    """
    found = find_breaks(patterns(case), body.surface, math.pi)
    breaks: BreakAngles = {}
    angle = 0.0
    for one in found:
        if not CLOSE < one.place < math.pi - CLOSE:
            continue
        if one.place > angle + CLOSE:
            angle = one.place
        breaks[angle] = breaks.get(angle, False) or one.is_jump
    if len(breaks) > _MAX_BREAKS:
        keys = " and ".join(sorted({one.key for one in found}))
        raise InputError(
            f"{keys}: {len(breaks)} jumps and kinks "
            f"on the surface are too many for the mesh to follow; the limit is {_MAX_BREAKS}"
        )
    return breaks


def first_ring_split(breaks: BreakAngles) -> float:
    """Return the share of its width at which the first ring is split, or 0 if nothing jumps."""
    return _SPLIT if any(breaks.values()) else 0.0


def graded_toward_gap(
    breaks: BreakAngles, cells: int, relative_gap: float, narrowest: float
) -> BreakAngles:
    """Add edges at the angle where a gap is `narrowest` and beside it, unless a break is near.

    `relative_gap` is the gap over the particle's semi-axis toward it.
    """
    doubling_angle = math.sqrt(2 * relative_gap)  # the gap doubles within this of its narrowest
    thinnest = doubling_angle * _CELLS_PER_DOUBLING / cells
    extent = _GAP_EXTENT * math.pi / cells
    offsets = [thinnest * factor for factor in _GAP_OFFSETS if thinnest * factor < extent]
    graded = dict(breaks)
    for offset in [0, *offsets]:
        # An edge that is much nearer to another than to the narrowest point would leave a sliver.
        least_distance = max(CLOSE / 100, offset / 3)
        for angle in (narrowest - offset, narrowest + offset):
            is_apart = all(abs(angle - other) > least_distance for other in graded)
            if is_apart and 0 < angle < math.pi:
                graded[angle] = False
    return dict(sorted(graded.items()))


def edge_angles(breaks: BreakAngles, cells: int) -> list[float]:
    """Return the angles of all cell edges on the particle, from 0 to π."""
    bounds, counts = sectors(breaks, cells)
    angles = [0.0]
    for (start, end), count in zip(itertools.pairwise(bounds), counts, strict=True):
        angles += np.linspace(start, end, count + 1)[1:].tolist()
    return angles


def sectors(breaks: BreakAngles, cells: int) -> tuple[list[float], list[int]]:
    """Divide the half turn into sectors of even cells, which are about π/`cells` wide.

    Each break bounds a sector, and a jump has a sector of one thin cell on either side.

    Returns:
        The angles that bound the sectors, from 0 to π, and each sector's count of cells.
    """
    if not breaks:
        # Gmsh's arcs must be shorter than a half turn, so there are two sectors.
        front = cells // 2
        return [0, math.pi * front / cells, math.pi], [front, cells - front]

    width = math.pi / cells
    angles = [0.0]
    counts = []
    marks = [(0.0, False), *breaks.items(), (math.pi, False)]
    for (start, jumps_at_start), (end, jumps_at_end) in itertools.pairwise(marks):
        thin = min(width, end - start) * _SPLIT
        even_start = start + thin if jumps_at_start else start
        even_end = end - thin if jumps_at_end else end
        if jumps_at_start:
            angles.append(even_start)
            counts.append(1)
        angles.append(even_end)
        counts.append(max(1, round((even_end - even_start) / width - _TIE_BREAK)))
        if jumps_at_end:
            angles.append(end)
            counts.append(1)
    return angles, counts
