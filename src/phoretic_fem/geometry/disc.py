"""The inside of a drop, meshed to fit the cells outside."""

from dataclasses import replace

import numpy as np

from phoretic_fem.geometry.cells import BOUNDARY_TAGS, Cells, shape_nodes
from phoretic_fem.geometry.recipe import Recipe
from phoretic_fem.results.fields.reference import TRIANGLE, Array, Indices


def disc_cells(angles: Array) -> Cells:
    """Curved triangles in the unit half disc, with its rim's vertices at these polar angles."""
    # A lopsided mesh would nudge a symmetric flow into swimming.
    if np.allclose(angles, np.pi - angles[::-1], rtol=0, atol=1e-7):
        vertices, corners = _mirrored(angles)
    else:
        vertices, corners = _triangles(angles)
    # Gmsh has set the outer mesh's vertices a little off their ideal angles.
    rim = np.flatnonzero(np.hypot(*vertices.T) > 1 - 1e-9)
    rim = rim[np.argsort(np.arctan2(np.abs(vertices[rim, 1]), vertices[rim, 0]))]
    vertices[rim] = np.column_stack([np.cos(angles), np.sin(angles)])
    vertices[rim[[0, -1]], 1] = 0

    linear = TRIANGLE.basis(TRIANGLE.corners)(shape_nodes(TRIANGLE))
    cells = Cells.untagged(corners, linear @ vertices[corners])
    on_axis = (vertices[cells.ends, 1] == 0).all(axis=-1)
    tags = np.where(on_axis, BOUNDARY_TAGS["axis"], BOUNDARY_TAGS["particle"])
    tags = (tags * cells.on_boundary()).astype(np.int32)
    return replace(cells, tags=tags).rounded("particle", 1.0)


def _triangles(angles: Array, **parameters: float) -> tuple[Array, Indices]:
    cells, vertices = Recipe("disc.geo", {"angles": angles, **parameters}).meshed(curved=False)
    return vertices, cells.corners


def _mirrored(angles: Array) -> tuple[Array, Indices]:
    """The triangles with z > 0 and their mirror images. An odd count of arcs needs one more."""
    half = angles[: (len(angles) + 1) // 2].copy()
    notched = len(angles) % 2 == 0
    if not notched:
        half[-1] = np.pi / 2
    tip = np.array([np.cos(half[-1]), np.sin(half[-1])])
    apex = tip[1] * max(0.4, 1 - 1.6 * tip[0])
    vertices, corners = _triangles(half, apex=apex)
    own = np.arange(len(vertices))
    image = np.where(np.abs(vertices[:, 0]) < 1e-12, own, own + len(vertices))
    both = [corners, image[corners[:, ::-1]]]
    if notched:
        top, bottom = (np.hypot(*(vertices - place).T).argmin() for place in (tip, [0, apex]))
        both.append(np.array([[bottom, top, image[top]]]))
    used, corners = np.unique(np.vstack(both), return_inverse=True)
    return np.vstack([vertices, vertices * [-1, 1]])[used], corners.reshape(-1, 3)
