"""Check the shapes of a file's boundary curves, and make its circles and lines exact."""

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.errors import InputError
from phoretic_fem.fields.outline import walk
from phoretic_fem.fields.reference import Array
from phoretic_fem.geometry.body import located
from phoretic_fem.geometry.cells import SHARES, Cells

# A point this near to a straight line or to a circle, for their size, is meant to lie on it.
_ON_LINE = 1e-7
_ON_CIRCLE = 2e-5
# A straight edge stands for an arc of at most this angle.
_OUTER_ARC = np.radians(46)
_PARTICLE_ARC = np.radians(31)
# A curved edge stands for an arc if it strays from it by less than this share of the arc's bulge.
_BULGE_SHARE = 0.1


def is_on_axis(points: Array) -> NDArray[np.bool_]:
    """Return whether each (z, ρ) lies on the axis but for round-off."""
    return np.abs(points[..., 1]) <= _ON_LINE * np.abs(points[..., 0])


def check_particle(cells: Cells, vertices: Array) -> None:
    """Check that the particle is one curve around the origin, from the axis to the axis."""
    poles = _poles(cells, "particle", vertices)
    if poles is None:
        raise InputError(
            "the curve 'particle' must be one curve from the axis to the axis, "
            "with no other point on it"
        )
    rear, front = poles
    if not rear < 0 < front:
        raise InputError(
            "the origin must be inside the particle, which meets the axis at "
            f"z = {rear:.6g} and {front:.6g}"
        )


def round_unit_sphere(cells: Cells) -> Cells:
    """Return the cells with the particle made exactly round, if it stands for the unit sphere."""
    if not _follows_circle(cells, "particle", 1.0, _PARTICLE_ARC).all():
        return cells
    rounded = cells.rounded("particle", 1.0)
    # Cells that are thinner than the bulge of their arcs have to stay as they are.
    return cells if rounded.folded().any() else rounded


def outer_radius(cells: Cells, vertices: Array) -> float:
    """Return the radius of the curve `outer`, which must be a half circle about the origin."""
    ends = vertices[cells.ends[cells.sides_on("outer")]]
    radii = np.linalg.norm(ends, axis=-1)
    radius = float(np.median(radii))
    demand = "the curve 'outer' must be a half circle about the origin"
    if np.ptp(radii) > 2 * _ON_CIRCLE * radius:
        raise InputError(
            f"{demand}, but its distance from the origin ranges "
            f"from {radii.min():.6g} to {radii.max():.6g}"
        )
    if _poles(cells, "outer", vertices) is None:
        raise InputError(f"{demand}, but it is not one curve from the axis to the axis")
    is_arc = _follows_circle(cells, "outer", radius, _OUTER_ARC)
    if not is_arc.all():
        start = located(ends[~is_arc][0, 0])
        raise InputError(f"{demand}, but its edge from {start} is no arc, nor a short chord")
    return radius


def straighten_tube(cells: Cells) -> None:
    """Check that a tube's wall and ends are straight, and remove their round-off in place."""
    z = cells.points[..., 0]
    rho = cells.points[..., 1]
    radius = rho.max()
    rear = z.min()
    front = z.max()
    slack = _ON_LINE * radius

    wall_rho = cells.curves[cells.sides_on("wall")][..., 1]
    if np.ptp(wall_rho) > slack or wall_rho[0, 0] < radius - slack:
        raise InputError(
            "the curve 'wall' must be straight, along the axis and outermost, but its rho ranges "
            f"from {wall_rho.min():.8g} to {wall_rho.max():.8g}"
        )
    ends = cells.curves[cells.sides_on("ends")]
    falls_short = np.maximum(ends[..., 0] / rear, ends[..., 0] / front) < 1 - _ON_LINE
    if falls_short.any():
        raise InputError(
            f"the curve 'ends' must be two straight lines across the tube, at z = {rear:.8g} and "
            f"{front:.8g}, but reaches {located(ends[falls_short][0])}"
        )

    rho[rho > radius - slack] = radius
    for end in (rear, front):
        z[z / end > 1 - _ON_LINE] = end


def _poles(cells: Cells, boundary: str, vertices: Array) -> Array | None:
    """Return the z of a boundary's two ends, in rising order.

    Return None unless the boundary is one curve that meets the axis at its ends and nowhere else.
    """
    edges = cells.ends[cells.sides_on(boundary)]
    numbers, edge_counts = np.unique(edges, return_counts=True)
    tips = numbers[edge_counts != 2]
    if len(tips) != 2:
        return None
    if (is_on_axis(vertices[numbers]) != (edge_counts == 1)).any():
        return None
    connected, _ = walk(edges, tips[0])
    if len(connected) != len(edges):
        return None
    return np.sort(vertices[tips, 0])


def _follows_circle(
    cells: Cells, boundary: str, radius: float, longest_arc: float
) -> NDArray[np.bool_]:
    """Return whether each edge of a boundary follows a circle about the origin.

    It does if it is an arc of that circle, or a chord that spans at most the angle `longest_arc`.
    """
    # As complex numbers z + iρ, in units of the radius.
    edges = cells.curves[cells.sides_on(boundary)] @ np.array([1, 1j]) / radius
    first = edges[:, 0]
    last = edges[:, -1]
    distances = np.abs(np.abs(edges) - 1)
    angle = np.abs(np.angle(last * first.conj()))
    chord = first[:, None] + np.outer(last - first, SHARES)
    bulge = 1 - np.cos(angle / 2)

    ends_on_circle = (distances[:, [0, -1]] <= _ON_CIRCLE).all(axis=1)
    is_arc = distances.max(axis=1) <= _ON_CIRCLE + _BULGE_SHARE * bulge
    is_straight = np.abs(edges - chord).max(axis=1) <= _ON_CIRCLE
    is_short_chord = is_straight & (angle <= longest_arc)
    return ends_on_circle & (is_arc | is_short_chord)
