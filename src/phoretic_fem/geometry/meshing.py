"""Gmsh meshes the half annulus, and DOLFINx divides it among the ranks."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

from mpi4py import MPI

import gmsh
import numpy as np
from dolfinx import graph
from dolfinx.io import gmsh as gmshio

from phoretic_fem.case.schema import Mesh
from phoretic_fem.errors import InputError
from phoretic_fem.parallel import together


@contextmanager
def _annulus(settings: Mesh) -> Iterator[None]:
    """Make the meshed annulus Gmsh's current model, leaving a caller's own Gmsh work alone."""
    with ExitStack() as cleanup:
        if gmsh.isInitialized():
            cleanup.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        else:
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


def write_mesh(settings: Mesh, path: Path) -> None:
    """Write the mesh to a new `.msh` file."""
    if path.suffix != ".msh":
        raise InputError(f"{path}: the name of a mesh file must end in .msh")
    with _annulus(settings):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(exist_ok=False)
        except OSError as error:
            raise InputError(f"cannot write a new file {path}: {error.strerror}") from None
        gmsh.write(str(path))


def distributed_mesh(settings: Mesh, comm: MPI.Comm) -> gmshio.MeshData:
    """Mesh on rank 0, and give each rank its share of the cells."""
    cells = settings.rings * settings.angular_cells
    if comm.size > cells:
        raise InputError(
            f"{comm.size} ranks cannot share {cells} cells: use fewer ranks, "
            "or raise mesh.radial_cells or mesh.angular_cells"
        )
    with ExitStack() as model:
        points = np.empty((0, 3))
        with together(comm):
            if comm.rank == 0:
                model.enter_context(_annulus(settings))
                points = gmshio.extract_geometry(gmsh.model)

        def wedges(_comm: MPI.Comm, ranks: int, _types: Any, topology: Any) -> Any:
            # Equal wedges, so that no rank is empty and all share the costly cells at the surface.
            z, rho, _ = points[np.reshape(topology[0], (-1, 4))].mean(axis=1).T
            order = np.lexsort((np.hypot(z, rho), np.arctan2(rho, z).round(6)))
            owners = np.empty((len(order), 1), dtype=np.int32)
            owners[order, 0] = np.arange(len(order)) * ranks // cells
            return graph.adjacencylist(owners)._cpp_object

        return gmshio.model_to_mesh(gmsh.model, comm, 0, gdim=2, partitioner=wedges)
