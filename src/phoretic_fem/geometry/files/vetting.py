"""Makes a user's cells consistent, or says why they are not the fluid around a particle."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.errors import InputError
from phoretic_fem.geometry.body import located
from phoretic_fem.geometry.cells import BOUNDARY_TAGS, SHARES, Cells, edge_keys, shape_nodes
from phoretic_fem.geometry.session import tagged
from phoretic_fem.results.fields.outline import walk
from phoretic_fem.results.fields.reference import SQUARE, TRIANGLE, Array, Indices, nearest

type Boundaries = Mapping[str, Indices]

# A vertex this near to the axis or to a circle, for its radius, is meant to lie on it.
_ON_AXIS, _ON_CIRCLE = 1e-7, 2e-5
# A straight edge stands for an arc of at most this angle.
_OUTER_ARC, _PARTICLE_ARC = np.radians(46), np.radians(31)


def vetted(blocks: list[Cells], boundaries: Boundaries, vertices: Array) -> Cells:
    """Anticlockwise cells of one kind, with tagged sides, and with circles made exact."""
    boundaries = _named(boundaries)
    _check_half_plane(blocks, vertices[boundaries["axis"]].reshape(-1, 2))
    blocks = [_anticlockwise(_distinct(block)) for block in blocks]
    if len({block.cell for block in blocks}) > 1:
        blocks = [_split(block) if block.cell == SQUARE else block for block in blocks]
    corners, points = zip(*((block.corners, block.points) for block in blocks), strict=True)
    cells = tagged(Cells.untagged(np.vstack(corners), np.vstack(points)), boundaries)
    _check_overlap(cells)
    _check_groups(cells, boundaries, vertices)
    if "outer" in boundaries:
        radius = _outer_radius(cells, vertices)
        _check_particle(cells, vertices)
        cells = cells.rounded("outer", radius)
        _refuse(cells, cells.folded(), "is inverted once its edge is bent onto the outer circle")
    else:
        _check_particle(cells, vertices)
        _straighten_tube(cells)
    if _follows_circle(cells, "particle", 1.0, _PARTICLE_ARC).all():
        sphere = cells.rounded("particle", 1.0)
        # Cells that are thinner than the bulge of their arcs have to stay as they are.
        cells = cells if sphere.folded().any() else sphere
    cells.points[_beside_axis(cells.points), 1] = 0
    return cells


def _beside_axis(points: Array) -> NDArray[np.bool_]:
    return np.abs(points[..., 1]) <= _ON_AXIS * np.abs(points[..., 0])


def _refuse(cells: Cells, faulty: NDArray[np.bool_], fault: str) -> None:
    if faulty.any():
        raise InputError(f"the cell at {located(cells.points[faulty][0].mean(axis=0))} {fault}")


def _named(boundaries: Boundaries) -> Boundaries:
    """Those that count. Beside `outer`, a group may have any other name."""
    is_tube = "outer" not in boundaries and ("wall" in boundaries or "ends" in boundaries)
    names = ["particle", *(["wall", "ends"] if is_tube else ["outer"]), "axis"]
    for name in names:
        if name not in boundaries:
            present = ", ".join(repr(other[:40]) for other in boundaries if other) or "none"
            raise InputError(
                f"the physical curve {name!r} is missing, or has no edges. It needs 'particle', "
                f"'outer' and 'axis', or for a tube 'wall' and 'ends' in place of 'outer', and "
                f"has: {present}. In MSH 2.2, Mesh.SaveAll drops them all"
            )
    return {name: boundaries[name] for name in names}


def _check_half_plane(blocks: list[Cells], axis: Array) -> None:
    if _beside_axis(axis[:, ::-1]).all():
        raise InputError(
            "its axes are swapped: the curve 'axis' lies on x = 0, but Gmsh's x must be z, "
            "and its y must be rho"
        )
    for block in blocks:
        corners = block.points[:, : block.corners.shape[1]]
        below = (corners[..., 1] < 0) & ~_beside_axis(corners)
        _refuse(block, below.any(axis=1), "has a negative rho: mesh only the half plane y ≥ 0")
    if (off := ~_beside_axis(axis)).any():
        raise InputError(
            f"the curve 'axis' must lie on rho = 0, but reaches {located(axis[off][0])}"
        )


def _distinct(cells: Cells) -> Cells:
    """MSH 2.2 repeats a cell for each physical surface that has it."""
    first = np.sort(np.unique(np.sort(cells.corners, axis=1), axis=0, return_index=True)[1])
    return Cells.untagged(cells.corners[first], cells.points[first])


def _anticlockwise(cells: Cells) -> Cells:
    area = cells.determinants().mean(axis=1)
    sides = np.linalg.norm(cells.curves[:, :, -1] - cells.curves[:, :, 0], axis=-1)
    longest = sides.max(axis=1)
    flat = (np.abs(area) <= 1e-10 * longest**2) | (sides.min(axis=1) <= 1e-10 * longest)
    _refuse(cells, flat, "is degenerate: it has no area, or a side of no length")
    _refuse(cells, cells.folded(), "is inverted: its sides cross, or it is not convex")
    nodes, count = shape_nodes(cells.cell), cells.corners.shape[1]
    mirror = nearest(nodes[:, ::-1], nodes)
    return Cells.untagged(
        np.where(area[:, None] < 0, cells.corners[:, mirror[:count]], cells.corners),
        np.where(area[:, None, None] < 0, cells.points[:, mirror], cells.points),
    )


def _split(cells: Cells) -> Cells:
    """Two triangles for each quadrilateral, cut through its flattest corner."""
    rising = np.isin(cells.determinants()[:, :4].argmin(axis=1), [0, 3])
    linear = TRIANGLE.basis(TRIANGLE.corners)(shape_nodes(TRIANGLE))
    corners, points = [], []
    for chosen, halves in (rising, [[0, 1, 3], [0, 3, 2]]), (~rising, [[0, 1, 2], [1, 3, 2]]):
        for half in halves:
            corners.append(cells.corners[chosen][:, half])
            places = linear @ SQUARE.corners[half]
            points.append(cells.points[chosen][:, nearest(places, shape_nodes(SQUARE))])
    halved = Cells.untagged(np.vstack(corners), np.vstack(points))
    _refuse(halved, halved.folded(), "is inverted once its quadrilateral is split in two")
    return halved


def _check_overlap(cells: Cells) -> None:
    """Anticlockwise neighbours run along their edge in opposite ways, unless one is turned over."""
    edges, ends = cells.edges(), cells.ends
    ways = np.sign(ends[..., 1] - ends[..., 0]) * (-1) ** np.arange(edges.shape[1])
    clashes = (np.abs(np.bincount(edges.ravel(), ways.ravel())) > 1)[edges].sum(axis=1)
    _refuse(cells, clashes >= clashes.max(initial=1), "is inverted: it overlaps its neighbours")


def _check_groups(cells: Cells, boundaries: Boundaries, vertices: Array) -> None:
    """Each edge on the boundary is in just one group, and no other edge is in any."""
    boundary = cells.on_boundary()
    keys, tags = edge_keys(cells.ends[boundary]), cells.tags[boundary]
    if not tags.all():
        middle = vertices[cells.ends[boundary][tags == 0][0]].mean(axis=0)
        names = ", ".join(map(repr, list(boundaries)[:-1]))
        raise InputError(
            f"the boundary edge at {located(middle)} is in no group: put it in {names} "
            "or 'axis', or if it lies within the fluid, merge the duplicate nodes there"
        )
    count = "three" if "outer" in boundaries else "four"
    for name in boundaries:
        listed, tag = edge_keys(boundaries[name]), BOUNDARY_TAGS[name]
        for allowed, fault in [
            (keys, "is not on the boundary of the cells: mesh the fluid, and nothing else"),
            (keys[tags == tag], f"is in another of the {count} groups too"),
        ]:
            if (stray := ~np.isin(listed, allowed)).any():
                middle = vertices[boundaries[name][stray][0]].mean(axis=0)
                raise InputError(f"the edge of {name!r} at {located(middle)} {fault}")


def _poles(cells: Cells, name: str, vertices: Array) -> Array | None:
    """The z of a boundary's two ends, if it is one curve that meets the axis only there."""
    ends = cells.ends[cells.tags == BOUNDARY_TAGS[name]]
    numbers, counts = np.unique(ends, return_counts=True)
    tips = numbers[counts != 2]
    if len(tips) != 2 or (_beside_axis(vertices[numbers]) != (counts == 1)).any():
        return None
    return np.sort(vertices[tips, 0]) if len(walk(ends, tips[0])[0]) == len(ends) else None


def _follows_circle(cells: Cells, name: str, radius: float, arc: float) -> NDArray[np.bool_]:
    """Which of a boundary's edges are arcs of a circle about the origin, or short chords of it."""
    edges = cells.curves[cells.tags == BOUNDARY_TAGS[name]] @ np.array([1, 1j]) / radius
    first, last, off = edges[:, 0], edges[:, -1], np.abs(np.abs(edges) - 1)
    angle = np.abs(np.angle(last * first.conj()))
    chord = first[:, None] + np.outer(last - first, SHARES)
    straight = np.abs(edges - chord).max(axis=1) <= _ON_CIRCLE
    curved = off.max(axis=1) <= _ON_CIRCLE + 0.1 * (1 - np.cos(angle / 2))
    return (off[:, [0, -1]] <= _ON_CIRCLE).all(axis=1) & (curved | straight & (angle <= arc))


def _outer_radius(cells: Cells, vertices: Array) -> float:
    corners = vertices[cells.ends[cells.tags == BOUNDARY_TAGS["outer"]]]
    radii = np.linalg.norm(corners, axis=-1)
    radius, poles = float(np.median(radii)), _poles(cells, "outer", vertices)
    if np.ptp(radii) > 2 * _ON_CIRCLE * radius:
        fault = f"its distance from the origin ranges from {radii.min():.6g} to {radii.max():.6g}"
    elif poles is None:
        fault = "it is not one curve from the axis to the axis"
    elif not (arcs := _follows_circle(cells, "outer", radius, _OUTER_ARC)).all():
        fault = f"its edge from {located(corners[~arcs][0, 0])} is no arc, nor a short chord"
    else:
        return radius
    raise InputError(f"the curve 'outer' must be a half circle about the origin, but {fault}")


def _straighten_tube(cells: Cells) -> None:
    """Check the wall and the ends, and take the round-off out of them."""
    wall, ends = (cells.curves[cells.tags == BOUNDARY_TAGS[name]] for name in ("wall", "ends"))
    z, rho = np.moveaxis(cells.points, -1, 0)
    radius, rear, front = rho.max(), z.min(), z.max()
    if np.ptp(wall[..., 1]) > (slack := _ON_AXIS * radius) or wall[0, 0, 1] < radius - slack:
        raise InputError(
            "the curve 'wall' must be straight, along the axis and outermost, but its rho ranges "
            f"from {wall[..., 1].min():.8g} to {wall[..., 1].max():.8g}"
        )
    if (off := np.maximum(ends[..., 0] / rear, ends[..., 0] / front) < 1 - _ON_AXIS).any():
        raise InputError(
            f"the curve 'ends' must be two straight lines across the tube, at z = {rear:.8g} and "
            f"{front:.8g}, but reaches {located(ends[off][0])}"
        )
    rho[rho > radius - slack] = radius
    for end in rear, front:
        z[z / end > 1 - _ON_AXIS] = end


def _check_particle(cells: Cells, vertices: Array) -> None:
    poles = _poles(cells, "particle", vertices)
    if poles is None:
        raise InputError(
            "the curve 'particle' must be one curve from the axis to the axis, "
            "with no other point on it"
        )
    if not poles[0] < 0 < poles[1]:
        raise InputError(
            "the origin must be inside the particle, which meets the axis at "
            f"z = {poles[0]:.6g} and {poles[1]:.6g}"
        )
