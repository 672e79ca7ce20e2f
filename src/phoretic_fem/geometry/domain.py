"""The fluid domain: its mesh, its Lagrange space, its boundaries and its quadrature."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from phoretic_fem.case.schema import Case
from phoretic_fem.errors import InputError
from phoretic_fem.geometry.body import Body
from phoretic_fem.geometry.build import case_cells, distributed_mesh
from phoretic_fem.geometry.cells import BOUNDARY_TAGS, Cells
from phoretic_fem.geometry.disc import disc_cells
from phoretic_fem.parallel import Array, on_root, together
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.outline import turned
from phoretic_fem.results.fields.reference import gauss

type SurfaceFunction = Callable[[Array, Array], Array]


class Domain:
    """A fluid in the half plane (z, ρ), divided among the ranks of `comm`.

    A nodal array holds a field at this rank's nodes: the `owned` ones, then up-to-date copies
    of those that it shares with their owners.
    """

    def __init__(self, cells: Cells | None, body: Body, degree: int, comm: MPI.Comm) -> None:
        """Rank 0 alone has the cells."""
        self.mesh, self._facets = distributed_mesh(cells, comm)
        self.comm = comm
        self.degree = degree
        self.body = body
        self.outer_radius = body.outer_radius
        self.is_unit_sphere = body.is_unit_sphere
        self.is_quadrilateral: bool = self.mesh.basix_cell() == basix.CellType.quadrilateral
        self.warnings = list(body.warnings)
        self.space = self.lagrange_space()
        self.nodes: Array = self.space.tabulate_dof_coordinates()[:, :2]
        self.cell_nodes: NDArray[np.int32] = self.space.dofmap.list
        interior = self.space.element.basix_element.entity_dofs[2][0]
        self.edge_nodes: int = self.cell_nodes.shape[1] - len(interior)  # which a cell lists first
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
        with together(comm):
            cells = case_cells(case) if comm.rank == 0 else None
            body = None if cells is None else Body.of(cells, case)
        return cls(cells, comm.bcast(body), case.mesh.degree, comm)

    def inside(self) -> "Domain":
        """The fluid within a drop, whole on every rank, with the same facets on the surface."""
        z, rho = self.body.outline.vertices.T
        if not self.is_unit_sphere:
            radii = np.hypot(*self.body.outline.polyline().T)
            raise InputError(
                "a drop must be the unit sphere, but the surface of the particle in this mesh "
                f"lies between {radii.min():.6g} and {radii.max():.6g} from the origin"
            )
        cells = on_root(self.comm, lambda: disc_cells(np.arctan2(np.abs(rho), z)))
        body = replace(self.body, outer_radius=1.0, bore=None, warnings=[])
        return Domain(cells, body, self.degree, MPI.COMM_SELF)

    def lagrange_space(self, discontinuous: bool = False, lower_by: int = 0) -> fem.FunctionSpace:
        element = basix.ufl.element(
            "Lagrange",
            self.mesh.basix_cell(),
            self.degree - lower_by,
            lagrange_variant=basix.LagrangeVariant.gll_warped,
            discontinuous=discontinuous,
        )
        return fem.functionspace(self.mesh, element)

    def ds(self, boundary: str) -> ufl.Measure:
        """The line element on `particle`, `axis`, `outer`, `wall` or `ends`."""
        return self._ds(BOUNDARY_TAGS[boundary])

    def nodes_on(self, *boundaries: str) -> NDArray[np.int32]:
        """This rank's nodes on the named boundaries, shared ones included."""
        tags = [BOUNDARY_TAGS[name] for name in boundaries]
        facets = self._facets.indices[np.isin(self._facets.values, tags)]
        return np.unique(fem.locate_dofs_topological(self.space, 1, facets))

    def sides_on(self, boundary: str) -> NDArray[np.bool_]:
        """By cell and side."""
        facets = self.mesh.topology.connectivity(2, 1).array.reshape(len(self.cell_nodes), -1)
        return np.isin(facets, self._facets.find(BOUNDARY_TAGS[boundary]))

    def constant(self, value: Any) -> fem.Constant:
        """A number that enters a form without the form being compiled again for each value."""
        return fem.Constant(self.mesh, np.asarray(value, dtype=np.float64))

    def function(self, values: Array) -> fem.Function:
        function = fem.Function(self.space)
        function.x.array[:] = values
        return function

    def surface_field(self, function: SurfaceFunction) -> fem.Function:
        """A coefficient for integrals over the particle, from `function(points, normals)`.

        It is fitted to each facet by itself, so that a jump between two of them is exact.
        """
        field = fem.Function(self.lagrange_space(discontinuous=True))
        shapes, nodes = self.cell_fields({}), field.function_space.dofmap.list
        cell, (shares, weights) = shapes.cell, gauss(2 * self.degree + 2)
        basis = cell.basis(field.function_space.element.basix_element.points)
        on_particle = self.sides_on("particle")
        with together(self.comm):
            # A cell in a hollow of the surface may have two sides on it.
            for which in np.unique(on_particle[on_particle.any(axis=1)], axis=0):
                chosen, sides = (on_particle == which).all(axis=1), np.flatnonzero(which).tolist()
                some = replace(shapes, points=shapes.points[chosen])
                places = np.vstack([cell.along(side, shares) for side in sides])
                ways = [cell.along(side, np.array([(-1.0) ** side, 0])) for side in sides]
                anticlockwise = np.repeat([a - b for a, b in ways], len(shares), axis=0)
                jacobians = some.jacobians(places)
                tangents = np.einsum("pd,cpdx->cpx", anticlockwise, jacobians)
                normals = -np.sign(np.linalg.det(jacobians))[..., None] * turned(tangents)
                points, scale = some.positions(places), np.tile(np.sqrt(weights), len(sides))
                samples = np.broadcast_to(function(points, normals), points.shape[:-1])
                fit = np.linalg.pinv(scale[:, None] * basis(places), rcond=1e-8) * scale
                field.x.array[nodes[chosen]] = samples @ fit.T
        return field

    def cell_fields(self, fields: Mapping[str, Array]) -> CellFields:
        """Nodal arrays on this rank's cells."""
        values = {name: values.take(self._cell_index, axis=0) for name, values in fields.items()}
        return replace(self._shapes, values=values)

    @functools.cached_property
    def _cell_index(self) -> NDArray[np.intp]:
        return self.cell_nodes.astype(np.intp)

    @functools.cached_property
    def _shapes(self) -> CellFields:
        geometry = self.mesh.geometry
        return CellFields(
            shape_nodes=self.mesh.ufl_domain().ufl_coordinate_element().basix_element.points,
            points=geometry.x[geometry.dofmaps[0], :2],
            field_nodes=self.space.element.basix_element.points,
            values={},
        )

    def is_mesh_of(self, fields: CellFields) -> bool:
        """Whether gathered fields lie on this very mesh, at this degree. All ranks call it."""
        return self.comm.allreduce(self._shares_cells_with(fields), op=MPI.LAND)

    def _shares_cells_with(self, fields: CellFields) -> bool:
        topology, mine = self.mesh.topology, self.cell_fields({})
        return (
            len(fields.points) == topology.index_map(2).size_global
            and _same(fields.field_nodes, mine.field_nodes)
            and _same(fields.points[topology.original_cell_index], mine.points)
        )

    def copied(self, fields: CellFields, name: str) -> Array | None:
        """A gathered field as a nodal array, if it lies on this very mesh."""
        if not self._shares_cells_with(fields):
            return None
        values = np.zeros((len(self.nodes), *fields.values[name].shape[2:]))
        values[self.cell_nodes] = fields.values[name][self.mesh.topology.original_cell_index]
        return values

    def gather(self, fields: Mapping[str, Array]) -> CellFields | None:
        """Nodal arrays on rank 0, with the cells in Gmsh's order whatever the partition.

        One that has a column for each azimuthal harmonic goes among the `waves`.
        """
        mine = self.cell_fields(fields)
        parts = self.comm.gather((self.mesh.topology.original_cell_index, mine))
        if parts is None:
            return None
        order = np.argsort(np.concatenate([cells for cells, _ in parts]))
        points = np.concatenate([part.points for _, part in parts])[order]
        values = {
            name: np.concatenate([part.values[name] for _, part in parts])[order] for name in fields
        }
        waves = {name: table for name, table in values.items() if table.ndim == 3}
        values |= {name: table[..., 0].copy() for name, table in waves.items()}
        return CellFields(mine.shape_nodes, points, mine.field_nodes, values, waves=waves)


def _same(these: Array, those: Array) -> bool:
    return these.shape == those.shape and np.allclose(these, those, rtol=1e-12, atol=1e-12)
