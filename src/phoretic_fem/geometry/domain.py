"""The fluid domain: its mesh, its Lagrange space, its boundaries and its quadrature."""

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from phoretic_fem.case.schema import Case, Mesh
from phoretic_fem.geometry.cellwise import CellFields
from phoretic_fem.geometry.meshing import BOUNDARY_TAGS, distributed_mesh
from phoretic_fem.parallel import Array


class Domain:
    """The half plane (z, ρ) outside the particle, divided among the ranks of `comm`.

    A nodal array holds a field at this rank's nodes: the `owned` ones, then up-to-date copies
    of those that it shares with their owners.
    """

    def __init__(self, settings: Mesh, comm: MPI.Comm) -> None:
        self.mesh, self._facets = distributed_mesh(settings, comm)
        self.comm = comm
        self.degree = settings.degree
        self.outer_radius = settings.outer_radius
        self.space = self.lagrange_space()
        self.nodes: Array = self.space.tabulate_dof_coordinates()[:, :2]
        self.cell_nodes: NDArray[np.int32] = self.space.dofmap.list
        self.owned: int = self.space.dofmap.index_map.size_local
        self.total_nodes: int = self.space.dofmap.index_map.size_global

        # UFL's own estimate is far too high, and Gauss–Lobatto points would put 1/ρ on the axis.
        self.quadrature_degree = 2 * self.degree + 2
        rule = {"quadrature_degree": self.quadrature_degree, "quadrature_rule": "default"}
        self.dx = ufl.Measure("dx", self.mesh, metadata=rule)
        self._ds = ufl.Measure("ds", self.mesh, subdomain_data=self._facets, metadata=rule)
        self.z, self.rho = ufl.SpatialCoordinate(self.mesh)
        self.normal = -ufl.FacetNormal(self.mesh)  # into the fluid

    @classmethod
    def around(cls, case: Case, comm: MPI.Comm) -> "Domain":
        """The fluid around the case's particle."""
        return cls(case.mesh, comm)

    def lagrange_space(self, discontinuous: bool = False) -> fem.FunctionSpace:
        element = basix.ufl.element(
            "Lagrange",
            self.mesh.basix_cell(),
            self.degree,
            lagrange_variant=basix.LagrangeVariant.gll_warped,
            discontinuous=discontinuous,
        )
        return fem.functionspace(self.mesh, element)

    def ds(self, boundary: str) -> ufl.Measure:
        """The line element on `particle`, `outer` or `axis`."""
        return self._ds(BOUNDARY_TAGS[boundary])

    def nodes_on(self, *boundaries: str) -> NDArray[np.int32]:
        """This rank's nodes on the named boundaries, shared ones included."""
        facets = np.concatenate([self._facets.find(BOUNDARY_TAGS[name]) for name in boundaries])
        return np.unique(fem.locate_dofs_topological(self.space, 1, facets))

    def constant(self, value: Any) -> fem.Constant:
        """A number that enters a form without the form being compiled again for each value."""
        return fem.Constant(self.mesh, np.asarray(value, dtype=np.float64))

    def function(self, values: Array) -> fem.Function:
        function = fem.Function(self.space)
        function.x.array[:] = values
        return function

    def cell_fields(self, fields: Mapping[str, Array]) -> CellFields:
        """Nodal arrays on this rank's cells."""
        geometry = self.mesh.geometry
        return CellFields(
            shape_nodes=self.mesh.ufl_domain().ufl_coordinate_element().basix_element.points,
            points=geometry.x[geometry.dofmaps[0], :2],
            field_nodes=self.space.element.basix_element.points,
            values={name: values[self.cell_nodes] for name, values in fields.items()},
        )

    def take_over(self, fields: CellFields, name: str) -> Array:
        """A gathered field as a nodal array: bit for bit from this very mesh, else interpolated.

        Beyond the other mesh's outer sphere it is 0.
        """
        values = np.zeros(len(self.nodes))
        cells, mine = self.mesh.topology.original_cell_index, self.cell_fields({})
        if (
            cells.max() < len(fields.points)
            and _same(fields.field_nodes, mine.field_nodes)
            and _same(fields.points[cells], mine.points)
        ):
            values[self.cell_nodes] = fields.values[name][cells]
        else:
            inside = np.hypot(*self.nodes.T) < np.linalg.norm(fields.points, axis=-1).max()
            values[inside] = fields.evaluate(name, self.nodes[inside])
        return values

    def gather(self, fields: Mapping[str, Array]) -> CellFields | None:
        """Nodal arrays on rank 0, with the cells in Gmsh's order whatever the partition."""
        mine = self.cell_fields(fields)
        parts = self.comm.gather((self.mesh.topology.original_cell_index, mine))
        if parts is None:
            return None
        order = np.argsort(np.concatenate([cells for cells, _ in parts]))
        points = np.concatenate([part.points for _, part in parts])[order]
        values = {
            name: np.concatenate([part.values[name] for _, part in parts])[order] for name in fields
        }
        return CellFields(mine.shape_nodes, points, mine.field_nodes, values)


def _same(these: Array, those: Array) -> bool:
    return these.shape == those.shape and np.allclose(these, those, rtol=1e-12, atol=1e-12)
