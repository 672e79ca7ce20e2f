"""Mesh the inside of a drop, so that it fits the cells outside."""

from dataclasses import replace

import numpy as np

from phoretic_fem.fields.reference import TRIANGLE, Array, Indices
from phoretic_fem.geometry.cells import BOUNDARY_TAGS, Cells, corner_weights
from phoretic_fem.geometry.recipe import Recipe

# Angles that mirror each other to within this get a mesh that is symmetric about the equator.
_SYMMETRY_TOLERANCE = 1e-7
# A vertex this near to the rim, or to the equatorial plane, lies on it.
_ON_RIM = 1e-9
_ON_EQUATOR = 1e-12
# The triangle across the equator is this many times as deep as half of its edge on the rim,
_NOTCH_DEPTH = 1.6
# but its apex keeps at least this share of that edge's distance from the axis.
_LOWEST_APEX = 0.4


def disc_cells(angles: Array) -> Cells:
    """Return curved triangles in the unit half disc, with the rim's vertices at these angles θ."""
    # A lopsided mesh would nudge a symmetric flow into swimming.
    if np.allclose(angles, np.pi - angles[::-1], rtol=0, atol=_SYMMETRY_TOLERANCE):
        vertices, corners = _mirrored_triangles(angles)
    else:
        vertices, corners = _triangles(angles)

    # Gmsh has set the outer mesh's vertices a little off their ideal angles.
    rim = np.flatnonzero(np.hypot(*vertices.T) > 1 - _ON_RIM)
    z, rho = vertices[rim].T
    rim = rim[np.argsort(np.arctan2(np.abs(rho), z))]
    vertices[rim] = np.column_stack([np.cos(angles), np.sin(angles)])
    poles = rim[[0, -1]]
    vertices[poles, 1] = 0

    cells = Cells.untagged(corners, corner_weights(TRIANGLE) @ vertices[corners])
    on_axis = (vertices[cells.ends, 1] == 0).all(axis=-1)
    tags = np.where(on_axis, BOUNDARY_TAGS["axis"], BOUNDARY_TAGS["particle"]).astype(np.int32)
    tags[~cells.on_boundary()] = 0
    return replace(cells, tags=tags).rounded("particle", 1.0)


def _triangles(angles: Array, **parameters: float) -> tuple[Array, Indices]:
    """Return the vertices and the corners of the straight triangles that `disc.geo` gives."""
    cells, vertices = Recipe("disc.geo", {"angles": angles, **parameters}).mesh(curved=False)
    return vertices, cells.corners


def _mirrored_triangles(angles: Array) -> tuple[Array, Indices]:
    """Mesh the quarter disc z > 0, add its mirror image, and return the vertices and corners.

    With an odd count of arcs, one of them straddles the equator. The quarter disc then has a
    notch, and one more triangle fills it.
    """
    front_angles = angles[: (len(angles) + 1) // 2].copy()
    has_notch = len(angles) % 2 == 0
    if not has_notch:
        front_angles[-1] = np.pi / 2
    last_z = np.cos(front_angles[-1])
    last_rho = np.sin(front_angles[-1])
    apex = last_rho * max(_LOWEST_APEX, 1 - _NOTCH_DEPTH * last_z)
    vertices, corners = _triangles(front_angles, apex=apex)

    numbers = np.arange(len(vertices))
    on_equator = np.abs(vertices[:, 0]) < _ON_EQUATOR
    images = np.where(on_equator, numbers, numbers + len(vertices))
    triangles = [corners, images[corners[:, ::-1]]]
    if has_notch:
        top = _nearest_vertex(vertices, last_z, last_rho)
        bottom = _nearest_vertex(vertices, 0, apex)
        triangles.append(np.array([[bottom, top, images[top]]]))

    all_vertices = np.vstack([vertices, vertices * [-1, 1]])
    used, renumbered = np.unique(np.vstack(triangles), return_inverse=True)
    return all_vertices[used], renumbered.reshape(-1, 3)


def _nearest_vertex(vertices: Array, z: float, rho: float) -> int:
    return int(np.hypot(vertices[:, 0] - z, vertices[:, 1] - rho).argmin())
