"""A case's mesh: built or read on one rank, and divided among all by DOLFINx."""

from pathlib import Path

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import graph, mesh
from numpy.typing import NDArray

from phoretic_fem.case.schema import Case
from phoretic_fem.case.walls import has_walls
from phoretic_fem.errors import InputError
from phoretic_fem.geometry.annulus import annulus_cells, write_annulus
from phoretic_fem.geometry.cells import SHAPE_DEGREE, Cells, shape_nodes
from phoretic_fem.geometry.tube import tube_cells, write_tube
from phoretic_fem.geometry.walls import wall_cells, write_walls
from phoretic_fem.parallel import Array

# tube.radius may differ from that of a user's mesh by this share.
_SAME_RADIUS = 1e-6


def case_cells(case: Case) -> Cells:
    """Return the whole mesh of the fluid around a case's particle."""
    if case.mesh.file:
        # This loads Gmsh, which is slow.
        from phoretic_fem.geometry.files.reading import read_cells

        cells = read_cells(case.mesh.file, case.mesh.degree, case.mesh.scale)
        _check_tube_keys(case, cells)
        return cells
    if has_walls(case):
        return wall_cells(case)
    if case.tube.radius:
        return tube_cells(case)
    return annulus_cells(case)


def write_built_in_mesh(case: Case, path: Path) -> None:
    """Write the mesh that the package makes for a case as a Gmsh file."""
    if has_walls(case):
        write_walls(case, path)
    elif case.tube.radius:
        write_tube(case, path)
    else:
        write_annulus(case, path)


def distributed_mesh(cells: Cells | None, comm: MPI.Comm) -> tuple[mesh.Mesh, mesh.MeshTags]:
    """Give each rank its share of the cells that rank 0 holds, and of the tagged facets."""
    cell, tags = comm.bcast(None if cells is None else (cells.cell, cells.tags))
    if comm.size > len(tags):
        raise InputError(
            f"{comm.size} ranks cannot share {len(tags)} cells: use fewer ranks, "
            "or raise mesh.radial_cells or mesh.angular_cells, or refine mesh.file"
        )
    if cells is None:
        points = np.empty((0, 2))
        nodes = np.empty((0, len(shape_nodes(cell))), dtype=np.int64)
    else:
        points, nodes = cells.numbered()

    owners = _wedge_owners(points[nodes].mean(axis=1), comm.size, len(tags))
    element = basix.ufl.element(
        "Lagrange", cell.name, SHAPE_DEGREE, basix.LagrangeVariant.equispaced, shape=(2,)
    )
    shared = mesh.create_mesh(
        comm, nodes, ufl.Mesh(element), points, lambda *_: graph.adjacencylist(owners)._cpp_object
    )

    topology = shared.topology
    topology.create_connectivity(1, 2)
    topology.create_connectivity(2, 1)
    facets = topology.connectivity(2, 1).array
    side_tags = tags[topology.original_cell_index].ravel()
    marked = np.flatnonzero(side_tags)
    marked = marked[np.argsort(facets[marked])]
    return shared, mesh.meshtags(shared, 1, facets[marked], side_tags[marked])


def _wedge_owners(centres: Array, ranks: int, cell_count: int) -> NDArray[np.int32]:
    """Return a column with the rank of each cell, given their centres.

    The ranks get equal wedges, so that none is empty and all share the costly cells at the surface.
    """
    z, rho = centres.T
    order = np.lexsort((np.hypot(z, rho), np.arctan2(rho, z).round(6)))
    owners = np.empty((len(centres), 1), dtype=np.int32)
    owners[order, 0] = np.arange(len(centres)) * ranks // cell_count
    return owners


def _check_tube_keys(case: Case, cells: Cells) -> None:
    """Refuse keys of `tube` that contradict the user's own mesh."""
    tube = case.tube
    bore = cells.shapes.bore
    if bore is None and (tube.radius or tube.flow):
        key = "tube.radius" if tube.radius else "tube.flow"
        raise InputError(
            f"{key}: mesh.file is no tube, "
            "since it has the curve 'outer' in place of 'wall' and 'ends'"
        )
    if bore and tube.radius and abs(tube.radius / bore.radius - 1) > _SAME_RADIUS:
        raise InputError(
            f"tube.radius: mesh.file already gives it, as {bore.radius:.7g} "
            f"with mesh.scale = {case.mesh.scale:.7g}"
        )
