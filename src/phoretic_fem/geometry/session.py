"""Gmsh: a session of our own, and its mesh as arrays."""

import functools
import pickle
import subprocess
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from phoretic_fem import installation, signals
from phoretic_fem.errors import SolverError
from phoretic_fem.geometry.cells import BOUNDARY_TAGS, SHAPE_DEGREE, Cells, edge_keys, shape_nodes
from phoretic_fem.geometry.recipe import Parameters
from phoretic_fem.results.fields.reference import SQUARE, TRIANGLE, Array, Indices

gmsh = installation.load_gmsh()

# Within an installed package, or else at the top of a clone.
_MESHES = [Path(__file__).parents[up] / "meshes" for up in (1, 3)]
# Takes the caller's import path and a call, and gives its result or its error.
_HELPER = """
import os, pickle, sys
out = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = pickle.load(sys.stdin.buffer)
try:
    outcome = pickle.load(sys.stdin.buffer)()
except Exception as error:
    outcome = error
pickle.dump(outcome, out)
out.close()
"""


def in_fresh_gmsh[**P, T](task: Callable[P, T]) -> Callable[P, T]:
    """Have a function work in a Gmsh that nobody else has touched, or will see.

    A process has one Gmsh, with hundreds of options and a parser that remembers. So if the caller
    has it open, the work goes to another process.
    """

    @functools.wraps(task)
    def isolated(*arguments: P.args, **options: P.kwargs) -> T:
        if gmsh.isInitialized():
            return _elsewhere(functools.partial(isolated, *arguments, **options))
        with signals.shielded():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            _forget()
            return task(*arguments, **options)
        finally:
            _forget()
            with signals.shielded():
                gmsh.finalize()

    return isolated


def _forget() -> None:
    """These outlive a session."""
    gmsh.parser.clear()
    gmsh.onelab.clear()


def _elsewhere[T](call: Callable[[], T]) -> T:
    done = subprocess.run(
        [sys.executable, "-c", _HELPER], input=pickle.dumps(sys.path) + pickle.dumps(call),
        capture_output=True, start_new_session=True,
    )  # fmt: skip
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise SolverError(f"Gmsh ended with status {done.returncode}: {cause}")
    if isinstance(outcome := pickle.loads(done.stdout), Exception):
        raise outcome
    return outcome


@in_fresh_gmsh
def cells_of(geometry: str, parameters: Parameters, curved: bool) -> tuple[Cells, Array]:
    """With the places of the nodes that their corners name."""
    _generate(geometry, parameters)
    if curved:
        gmsh.model.mesh.setOrder(SHAPE_DEGREE)
    (cells,) = model_cells()
    return tagged(cells, model_boundaries()), model_nodes()[1][: cells.corners.max() + 1, :2].copy()


@in_fresh_gmsh
def write(
    geometry: str, parameters: Parameters, path: Path, move: Callable[[Array], Array] | None = None
) -> None:
    """Save the mesh, with cubic cells, and with its nodes moved."""
    _generate(geometry, parameters)
    if move:
        tags, points = model_nodes()
        off_centre = points.any(axis=1)
        for tag, point in zip(tags[off_centre], move(points[off_centre, :2]), strict=True):
            gmsh.model.mesh.setNode(tag, [*point, 0.0], [])
    gmsh.write(str(path))


def _generate(geometry: str, parameters: Parameters) -> None:
    """Make the mesh of one of the package's `.geo` files Gmsh's current model."""
    for name, value in parameters.items():
        gmsh.parser.setNumber(name, np.atleast_1d(value).astype(float))
    gmsh.merge(str(next(folder for folder in _MESHES if folder.is_dir()) / geometry))
    gmsh.model.mesh.generate(2)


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


def model_boundaries(by_entity: bool = False) -> dict[str, Indices]:
    """The edges of each of its physical curves, as pairs of vertices, by lower-case name.

    With `by_entity`, each curve has the number of its group.
    """
    tags, model = model_nodes()[0], gmsh.model
    groups: dict[str, list[Indices]] = {}
    for group in model.getEntities(1) if by_entity else model.getPhysicalGroups(1):
        name = model.getPhysicalName(*group).strip().lower()
        for curve in group[1:] if by_entity else model.getEntitiesForPhysicalGroup(*group):
            for _, names, nodes in zip(*model.mesh.getElements(1, curve), strict=True):
                ends = nodes.reshape(len(names), -1)[:, :2].astype(np.int64)
                groups.setdefault(name, []).append(np.searchsorted(tags, ends))
    return {name: np.vstack(edges) for name, edges in groups.items()}


def tagged(cells: Cells, boundaries: Mapping[str, Indices]) -> Cells:
    """With the sides marked that are edges of those boundaries."""
    keys, tags = edge_keys(cells.ends), np.zeros_like(cells.tags)
    for name in filter(boundaries.__contains__, BOUNDARY_TAGS):
        tags[np.isin(keys, edge_keys(boundaries[name]))] = BOUNDARY_TAGS[name]
    return replace(cells, tags=tags)
