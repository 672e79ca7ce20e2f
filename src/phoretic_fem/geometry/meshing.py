"""Gmsh meshes the half annulus, and DOLFINx divides it among the ranks."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import resources
from pathlib import Path

from mpi4py import MPI

import basix
import basix.ufl
import gmsh
import numpy as np
import ufl
from dolfinx import graph, mesh
from dolfinx.io.utils import distribute_entity_data
from numpy.typing import NDArray

from phoretic_fem import signals
from phoretic_fem.case.schema import Case, Mesh
from phoretic_fem.errors import InputError
from phoretic_fem.parallel import together

BOUNDARY_TAGS = {"particle": 1, "outer": 2, "axis": 3}
# Cubic cells leave ripples of 1e-6 on the sphere. At Pe = 80 the flow amplifies those enough to
# hold still a particle that should be chaotic.
_SHAPE_DEGREE = 6


@contextmanager
def _annulus(settings: Mesh) -> Iterator[None]:
    """Make the meshed annulus Gmsh's current model, leaving a caller's own Gmsh work alone."""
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
        gmsh.parser.setNumber("outer_radius", [settings.outer_radius])
        gmsh.parser.setNumber("first_cell", [settings.first_cell])
        gmsh.parser.setNumber("radial_cells", [settings.rings])
        gmsh.parser.setNumber("angular_cells", [settings.angular_cells])
        with resources.as_file(resources.files(__package__) / "annulus.geo") as geometry:
            gmsh.merge(str(geometry))
        gmsh.model.mesh.generate(2)
        yield


def write_mesh(case: Case, path: Path) -> dict[str, int]:
    """Write the mesh to a new `.msh` file. Returns the numbers of `cells` and of `dofs`."""
    settings = case.mesh
    if path.suffix != ".msh":
        raise InputError(f"{path}: the name of a mesh file must end in .msh")
    with _annulus(settings):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(exist_ok=False)
        except OSError as error:
            raise InputError(f"cannot write a new file {path}: {error.strerror}") from None
        gmsh.write(str(path))
    return {"cells": settings.rings * settings.angular_cells, "dofs": settings.nodes}


def distributed_mesh(settings: Mesh, comm: MPI.Comm) -> tuple[mesh.Mesh, mesh.MeshTags]:
    """Mesh on rank 0, and give each rank its share of the cells and the tagged facets."""
    count = settings.rings * settings.angular_cells
    if comm.size > count:
        raise InputError(
            f"{comm.size} ranks cannot share {count} cells: use fewer ranks, "
            "or raise mesh.radial_cells or mesh.angular_cells"
        )
    element = basix.ufl.element(
        "Lagrange", "quadrilateral", _SHAPE_DEGREE, basix.LagrangeVariant.equispaced, shape=(2,)
    )
    places = element.basix_element.points
    points, cells = np.empty((0, 2)), np.empty((0, len(places)), dtype=np.int64)
    facets, tags = np.empty((0, _SHAPE_DEGREE + 1), dtype=np.int64), np.empty(0, dtype=np.int32)
    with together(comm):
        if comm.rank == 0:
            with _annulus(settings):
                gmsh.model.mesh.setOrder(_SHAPE_DEGREE)
                points, cells, facets, tags = _arrays(places)

    # Equal wedges, so that no rank is empty and all share the costly cells at the surface.
    z, rho = points[cells].mean(axis=1).T
    order = np.lexsort((np.hypot(z, rho), np.arctan2(rho, z).round(6)))
    owners = np.empty((len(cells), 1), dtype=np.int32)
    owners[order, 0] = np.arange(len(cells)) * comm.size // count
    shared = mesh.create_mesh(
        comm, cells, ufl.Mesh(element), points, lambda *_: graph.adjacencylist(owners)._cpp_object
    )
    facets, tags = distribute_entity_data(shared, 1, facets, tags)
    shared.topology.create_connectivity(1, 2)
    return shared, mesh.meshtags_from_entities(shared, 1, graph.adjacencylist(facets), tags)


def _arrays(places: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The current model's points, its cells with a node at each of `places`, and tagged facets.

    DOLFINx's own reader stops at cubic cells.
    """
    (kind,), (names,), (nodes,) = gmsh.model.mesh.getElements(2)
    theirs = (gmsh.model.mesh.getElementProperties(kind)[4].reshape(-1, 2) + 1) / 2
    order = np.linalg.norm(places[:, None] - theirs, axis=-1).argmin(axis=1)
    cells = nodes.reshape(len(names), -1)[:, order]

    facets, tags = [], []
    for group in gmsh.model.getPhysicalGroups(1):
        for curve in gmsh.model.getEntitiesForPhysicalGroup(*group):
            _, (names,), (nodes,) = gmsh.model.mesh.getElements(1, curve)
            facets.append(nodes.reshape(len(names), -1))
            tags += [BOUNDARY_TAGS[gmsh.model.getPhysicalName(*group)]] * len(names)

    # DOLFINx needs the points numbered without gaps, and none that no cell uses.
    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    used, rows, _ = np.intersect1d(numbers, cells, return_indices=True)
    points = coordinates.reshape(-1, 3)[rows, :2]
    cells, edges = (np.searchsorted(used, nodes) for nodes in (cells, np.vstack(facets)))
    return points, cells, edges, np.array(tags, dtype=np.int32)
