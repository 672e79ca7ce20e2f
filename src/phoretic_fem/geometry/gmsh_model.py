"""Read Gmsh's current model as arrays. DOLFINx's own reader stops at cubic cells.

A vertex is numbered by its place in the arrays that `nodes` returns.
"""

import numpy as np

from phoretic_fem.fields.reference import SQUARE, TRIANGLE, Array, Indices, ReferenceCell
from phoretic_fem.geometry.cells import Cells, shape_nodes
from phoretic_fem.geometry.session import gmsh

# An interpolation weight this near to 0 or 1 differs from it only by round-off.
_WEIGHT_ROUND_OFF = 1e-9


def nodes() -> tuple[Indices, Array]:
    """Return the tags of the model's nodes in rising order, and their (x, y, z)."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    return tags[order].astype(np.int64), coordinates.reshape(-1, 3)[order]


def cell_blocks() -> list[Cells]:
    """Return the model's cells, untagged, in one block for each of Gmsh's element types."""
    node_tags, coordinates = nodes()
    blocks = []
    for element_type, elements, their_tags in zip(*gmsh.model.mesh.getElements(2), strict=True):
        *_, corner_count = gmsh.model.mesh.getElementProperties(element_type)
        cell = SQUARE if corner_count == 4 else TRIANGLE
        weights = _interpolation_weights(element_type, cell)
        cell_nodes = np.searchsorted(node_tags, their_tags.astype(np.int64))
        cell_nodes = cell_nodes.reshape(len(elements), -1)
        corners = cell_nodes[:, weights[:corner_count].argmax(axis=1)]
        blocks.append(Cells.untagged(corners, weights @ coordinates[cell_nodes, :2]))
    return blocks


def _interpolation_weights(element_type: int, cell: ReferenceCell) -> Array:
    """Return the matrix from the nodes of a Gmsh element, of any order, to our shape nodes."""
    places = shape_nodes(cell)
    if cell == SQUARE:
        places = 2 * places - 1  # Gmsh's reference square reaches from −1 to 1
    places_in_3d = np.pad(places, [(0, 0), (0, 1)])
    _, weights, _ = gmsh.model.mesh.getBasisFunctions(
        element_type, places_in_3d.ravel(), "Lagrange"
    )
    weights = weights.reshape(len(places), -1)
    # Where one of our nodes is one of Gmsh's, it is copied to the last bit.
    is_whole = np.abs(weights - weights.round()) < _WEIGHT_ROUND_OFF
    return np.where(is_whole, weights.round(), weights)


def boundaries(groups_are_entities: bool = False) -> dict[str, Indices]:
    """Return the edges of each physical curve, as pairs of vertices, by its name in lower case.

    With `groups_are_entities`, each group is the one curve that has the group's own tag.
    """
    node_tags, _ = nodes()
    model = gmsh.model
    groups = model.getEntities(1) if groups_are_entities else model.getPhysicalGroups(1)
    edges: dict[str, list[Indices]] = {}
    for _, group in groups:
        name = model.getPhysicalName(1, group).strip().lower()
        curves = [group] if groups_are_entities else model.getEntitiesForPhysicalGroup(1, group)
        for curve in curves:
            for _, elements, their_tags in zip(*model.mesh.getElements(1, curve), strict=True):
                ends = their_tags.reshape(len(elements), -1)[:, :2].astype(np.int64)
                edges.setdefault(name, []).append(np.searchsorted(node_tags, ends))
    return {name: np.vstack(parts) for name, parts in edges.items()}
