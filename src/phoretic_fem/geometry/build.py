"""A case's mesh: built or read on one rank, and divided among all by DOLFINx."""

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import graph, mesh

from phoretic_fem.case.schema import Case
from phoretic_fem.errors import InputError
from phoretic_fem.geometry.annulus import annulus_cells
from phoretic_fem.geometry.cells import SHAPE_DEGREE, Cells, shape_nodes
from phoretic_fem.geometry.tube import tube_cells


def case_cells(case: Case) -> Cells:
    """The fluid around the case's particle."""
    if not case.mesh.file:
        return tube_cells(case) if case.tube.radius else annulus_cells(case)
    from phoretic_fem.geometry.files.reading import read_cells  # with Gmsh, which is slow to load

    cells, tube = read_cells(case.mesh.file, case.mesh.degree), case.tube
    if not (bore := cells.shapes.bore) and (tube.radius or tube.flow):
        raise InputError(
            f"tube.{'radius' if tube.radius else 'flow'}: mesh.file is no tube, "
            "since it has the curve 'outer' in place of 'wall' and 'ends'"
        )
    if bore and tube.radius and abs(tube.radius / bore.radius - 1) > 1e-6:
        raise InputError(f"tube.radius: mesh.file already gives it, as {bore.radius:.7g}")
    return cells


def distributed_mesh(cells: Cells | None, comm: MPI.Comm) -> tuple[mesh.Mesh, mesh.MeshTags]:
    """Give each rank its share of the cells that rank 0 holds, and of the tagged facets."""
    cell, tags = comm.bcast(None if cells is None else (cells.cell, cells.tags))
    if comm.size > len(tags):
        raise InputError(
            f"{comm.size} ranks cannot share {len(tags)} cells: use fewer ranks, "
            "or raise mesh.radial_cells or mesh.angular_cells, or refine mesh.file"
        )
    points, nodes = np.empty((0, 2)), np.empty((0, len(shape_nodes(cell))), dtype=np.int64)
    if cells is not None:
        points, nodes = cells.numbered()

    # Equal wedges, so that no rank is empty and all share the costly cells at the surface.
    z, rho = points[nodes].mean(axis=1).T
    order = np.lexsort((np.hypot(z, rho), np.arctan2(rho, z).round(6)))
    owners = np.empty((len(nodes), 1), dtype=np.int32)
    owners[order, 0] = np.arange(len(nodes)) * comm.size // len(tags)
    element = basix.ufl.element(
        "Lagrange", cell.name, SHAPE_DEGREE, basix.LagrangeVariant.equispaced, shape=(2,)
    )
    shared = mesh.create_mesh(
        comm, nodes, ufl.Mesh(element), points, lambda *_: graph.adjacencylist(owners)._cpp_object
    )

    topology = shared.topology
    topology.create_connectivity(1, 2)
    topology.create_connectivity(2, 1)
    facets, tags = topology.connectivity(2, 1).array, tags[topology.original_cell_index].ravel()
    marked = np.flatnonzero(tags)
    marked = marked[np.argsort(facets[marked])]
    return shared, mesh.meshtags(shared, 1, facets[marked], tags[marked])
