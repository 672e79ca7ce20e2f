"""Gmsh: a model of our own in it, and that model's mesh as arrays."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import resources

import gmsh
import numpy as np
from numpy.typing import ArrayLike

from phoretic_fem import signals
from phoretic_fem.geometry.cells import BOUNDARY_TAGS, Cells, edge_keys, shape_nodes
from phoretic_fem.geometry.reference import SQUARE, TRIANGLE, Array, Indices


@contextmanager
def empty_model() -> Iterator[None]:
    """Make a new model Gmsh's current one, leaving a caller's own Gmsh work alone."""
    with ExitStack() as cleanup:
        if gmsh.isInitialized():
            cleanup.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        else:
            cleanup.enter_context(signals.shielded())
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            cleanup.callback(gmsh.finalize)
        for option in ("General.Terminal", "Mesh.ElementOrder"):
            cleanup.callback(gmsh.option.setNumber, option, gmsh.option.getNumber(option))
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.add("phoretic-fem")
        cleanup.callback(gmsh.model.remove)
        yield


@contextmanager
def meshed(geometry: str, parameters: Mapping[str, ArrayLike]) -> Iterator[None]:
    """Make the mesh of one of the package's `.geo` files Gmsh's current model."""
    with empty_model(), ExitStack() as cleanup:
        for name, value in parameters.items():
            gmsh.parser.setNumber(name, np.atleast_1d(value).astype(float))
            cleanup.callback(gmsh.parser.clear, name)
        with resources.as_file(resources.files(__package__) / geometry) as path:
            gmsh.merge(str(path))
        gmsh.model.mesh.generate(2)
        yield


def model_nodes() -> tuple[Indices, Array]:
    """The tags of the current model's nodes in rising order, and their (x, y, z)."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    return tags[order].astype(np.int64), coordinates.reshape(-1, 3)[order]


def model_cells() -> list[Cells]:
    """Its cells, kind by kind, whatever their order. DOLFINx's own reader stops at cubic ones.

    Vertices are numbered as in `model_nodes`.
    """
    tags, coordinates = model_nodes()
    blocks = []
    for kind, names, nodes in zip(*gmsh.model.mesh.getElements(2), strict=True):
        cell = SQUARE if gmsh.model.mesh.getElementProperties(kind)[5] == 4 else TRIANGLE
        places = 2 * shape_nodes(cell) - 1 if cell == SQUARE else shape_nodes(cell)
        padded = np.pad(places, [(0, 0), (0, 1)]).ravel()
        weights = gmsh.model.mesh.getBasisFunctions(kind, padded, "Lagrange")[1]
        weights = weights.reshape(len(places), -1)
        # Where one of our nodes is one of Gmsh's, it is copied to the last bit.
        weights = np.where(np.abs(weights - weights.round()) < 1e-9, weights.round(), weights)
        nodes = np.searchsorted(tags, nodes.astype(np.int64)).reshape(len(names), -1)
        corners = nodes[:, weights[: len(cell.corners)].argmax(axis=1)]
        blocks.append(Cells.untagged(corners, weights @ coordinates[nodes, :2]))
    return blocks


def model_boundaries() -> dict[str, Indices]:
    """The edges of each of its physical curves, as pairs of vertices, by lower-case name."""
    tags = model_nodes()[0]
    groups: dict[str, list[Indices]] = {}
    for group in gmsh.model.getPhysicalGroups(1):
        name = gmsh.model.getPhysicalName(*group).strip().lower()
        for curve in gmsh.model.getEntitiesForPhysicalGroup(*group):
            for _, names, nodes in zip(*gmsh.model.mesh.getElements(1, curve), strict=True):
                ends = nodes.reshape(len(names), -1)[:, :2].astype(np.int64)
                groups.setdefault(name, []).append(np.searchsorted(tags, ends))
    return {name: np.vstack(edges) for name, edges in groups.items()}


def tagged(cells: Cells, boundaries: Mapping[str, Indices]) -> Cells:
    """With the sides marked that are edges of those boundaries."""
    keys, tags = edge_keys(cells.ends), np.zeros_like(cells.tags)
    for name, tag in BOUNDARY_TAGS.items():
        tags[np.isin(keys, edge_keys(boundaries[name]))] = tag
    return replace(cells, tags=tags)
