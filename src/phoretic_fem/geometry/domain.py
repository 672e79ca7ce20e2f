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
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.geometry import Geometry
from phoretic_fem.fields.outline import turned
from phoretic_fem.fields.reference import gauss
from phoretic_fem.geometry.body import Body, boundary_curves
from phoretic_fem.geometry.build import case_cells, distributed_mesh
from phoretic_fem.geometry.cells import BOUNDARY_TAGS, Cells
from phoretic_fem.geometry.disc import disc_cells
from phoretic_fem.geometry.rigging import Rigging
from phoretic_fem.geometry.size import is_sphere, scale_advice
from phoretic_fem.geometry.walls import WallMesh
from phoretic_fem.parallel import Array, on_root, together

type SurfaceFunction = Callable[[Array, Array], Array]
"""A function of points (z, ρ) on the particle and of the normals there."""

type PointMapping = Callable[[Array], Array]
"""A function from rows of points (z, ρ) to their new places."""


class Domain:
    """A fluid in the half plane (z, ρ), divided among the ranks of `comm`.

    A nodal array holds a field at this rank's nodes: first those that it owns, and then its ghost
    nodes, which are up-to-date copies of other ranks' nodes.

    Attributes:
        nodes: The places (z, ρ) of this rank's nodes.
        owned: The number of nodes that this rank owns.
        total_nodes: The number of nodes on all ranks, each counted once.
        cell_nodes: The nodes of each of this rank's cells.
        edge_nodes: The number of a cell's nodes that lie on its edges. A cell lists them first.
        normal: The unit normal of a boundary, which points into the fluid.
        rigging: What lets the mesh follow a gap, if it lies between walls.
    """

    def __init__(self, cells: Cells | None, body: Body, degree: int, comm: MPI.Comm) -> None:
        """All ranks call it, and rank 0 alone brings the cells."""
        self.mesh, self._facets = distributed_mesh(cells, comm)
        self.geometry: Geometry = comm.bcast(None if cells is None else cells.geometry)
        self.comm = comm
        self.degree = degree
        self.body = body
        self.is_quadrilateral: bool = self.mesh.basix_cell() == basix.CellType.quadrilateral
        self.space = self.lagrange_space()
        self.nodes: Array = self.space.tabulate_dof_coordinates()[:, :2]
        self.cell_nodes: NDArray[np.int32] = self.space.dofmap.list
        interior = self.space.element.basix_element.entity_dofs[2][0]
        self.edge_nodes: int = self.cell_nodes.shape[1] - len(interior)
        self.owned: int = self.space.dofmap.index_map.size_local
        self.total_nodes: int = self.space.dofmap.index_map.size_global

        # UFL's own estimate is far too high, and Gauss–Lobatto points would put 1/ρ on the axis.
        self.quadrature_degree = 2 * self.degree + 2
        rule = {"quadrature_degree": self.quadrature_degree, "quadrature_rule": "default"}
        self.dx = ufl.Measure("dx", self.mesh, metadata=rule)
        self._ds = ufl.Measure("ds", self.mesh, subdomain_data=self._facets, metadata=rule)
        self.z, self.rho = ufl.SpatialCoordinate(self.mesh)
        self.normal = -ufl.FacetNormal(self.mesh)
        self.rigging: Rigging | None = None

    @classmethod
    def around(cls, case: Case, comm: MPI.Comm) -> "Domain":
        """Mesh the fluid around a case's particle. All ranks call it."""
        cells = body = None
        with together(comm):
            if comm.rank == 0:
                cells = case_cells(case)
                body = Body.of(cells, case)
        domain = cls(cells, comm.bcast(body), case.mesh.degree, comm)
        if domain.geometry.has_floor:
            mapping = None
            if cells is not None and cells.standard is not None:
                standard, _ = replace(cells, points=cells.standard).numbered()
                mapping = (WallMesh.of(case).wall_map, standard)
            wall_map, standard = comm.bcast(mapping)
            domain.rigging = Rigging(wall_map, standard, domain.space)
        return domain

    @property
    def outer_radius(self) -> float:
        return self.body.outer_radius

    @property
    def is_unit_sphere(self) -> bool:
        return self.body.is_unit_sphere

    @property
    def warnings(self) -> list[str]:
        return self.body.warnings

    def inside(self) -> "Domain":
        """Mesh the fluid within a drop, to fit the cells on its surface. Each rank has it whole."""
        outline = self.body.outline
        if not self.is_unit_sphere:
            radii = np.hypot(*outline.polyline().T)
            remedy = ""
            if is_sphere(outline) and not np.isclose(radii.max(), 1):
                remedy = f": {scale_advice(outline, self.body.scale)}"
            raise InputError(
                "a drop must be the unit sphere, but the surface of the particle in this mesh "
                f"lies between {radii.min():.6g} and {radii.max():.6g} from the origin{remedy}"
            )
        z, rho = outline.vertices.T
        cells = on_root(self.comm, lambda: disc_cells(np.arctan2(np.abs(rho), z)))
        body = replace(self.body, curves=boundary_curves(cells), warnings=[])
        return Domain(cells, body, self.degree, MPI.COMM_SELF)

    def move(self, mapping: PointMapping) -> None:
        """Move the mesh by a smooth mapping that leaves the particle in place.

        Functions and forms follow the mesh, but whatever was assembled from them is out of date.
        So call `Frame.move_mesh`, which tells its holders.
        """
        points = self.mesh.geometry.x
        points[:, :2] = mapping(points[:, :2].copy())
        self.nodes = self.space.tabulate_dof_coordinates()[:, :2]
        self.body = self.body.moved(mapping)
        vars(self).pop("_shapes", None)

    def displace(self, points: Array) -> None:
        """Give the cells' shape points other places for a while. `nodes` and `body` stay put.

        Functions and forms follow, but what was assembled does not. Only a `Frame` calls it.
        """
        self.mesh.geometry.x[:, :2] = points
        vars(self).pop("_shapes", None)

    def lagrange_space(self, discontinuous: bool = False, lower_by: int = 0) -> fem.FunctionSpace:
        """Return a scalar space on Gauss–Lobatto nodes, of the domain's degree or a lower one."""
        element = basix.ufl.element(
            "Lagrange",
            self.mesh.basix_cell(),
            self.degree - lower_by,
            lagrange_variant=basix.LagrangeVariant.gll_warped,
            discontinuous=discontinuous,
        )
        return fem.functionspace(self.mesh, element)

    def ds(self, boundary: str) -> ufl.Measure:
        """Return the line element on the boundary of this name, such as `particle`."""
        return self._ds(BOUNDARY_TAGS[boundary])

    def nodes_on(self, *boundaries: str) -> NDArray[np.int32]:
        """Return this rank's nodes on the named boundaries, ghost nodes included."""
        tags = [BOUNDARY_TAGS[name] for name in boundaries]
        facets = self._facets.indices[np.isin(self._facets.values, tags)]
        return np.unique(fem.locate_dofs_topological(self.space, 1, facets))

    def sides_on(self, boundary: str) -> NDArray[np.bool_]:
        """Return whether each side of each of this rank's cells lies on a boundary."""
        facets = self.mesh.topology.connectivity(2, 1).array.reshape(len(self.cell_nodes), -1)
        return np.isin(facets, self._facets.find(BOUNDARY_TAGS[boundary]))

    def constant(self, value: Any) -> fem.Constant:
        """Return a number that enters a form without the form being compiled for each value."""
        return fem.Constant(self.mesh, np.asarray(value, dtype=np.float64))

    def function(self, values: Array) -> fem.Function:
        """Return a DOLFINx function with a copy of a nodal array."""
        function = fem.Function(self.space)
        function.x.array[:] = values
        return function

    def surface_field(self, function: SurfaceFunction) -> fem.Function:
        """Return a coefficient for integrals over the particle. All ranks call it.

        It is fitted to each facet by itself, so that a jump between two of them is exact.
        """
        field = fem.Function(self.lagrange_space(discontinuous=True))
        nodes = field.function_space.dofmap.list
        on_particle = self.sides_on("particle")
        with together(self.comm):
            # A cell in a hollow of the surface may have two sides on it.
            for sides in np.unique(on_particle[on_particle.any(axis=1)], axis=0):
                cells = (on_particle == sides).all(axis=1)
                values = self._fitted(function, cells, np.flatnonzero(sides).tolist())
                field.x.array[nodes[cells]] = values
        return field

    def cell_fields(self, fields: Mapping[str, Array]) -> CellFields:
        """Return nodal arrays as polynomials on this rank's cells."""
        values = {name: values.take(self._cell_index, axis=0) for name, values in fields.items()}
        return replace(self._shapes, values=values)

    def is_mesh_of(self, fields: CellFields) -> bool:
        """Tell whether gathered fields lie on this very mesh and degree. All ranks call it."""
        return self.comm.allreduce(self._shares_cells_with(fields), op=MPI.LAND)

    def copied(self, fields: CellFields, name: str) -> Array | None:
        """Return a gathered field as a nodal array, or None unless it lies on this very mesh."""
        if not self._shares_cells_with(fields):
            return None
        values = np.zeros((len(self.nodes), *fields.values[name].shape[2:]))
        values[self.cell_nodes] = fields.values[name][self.mesh.topology.original_cell_index]
        return values

    def gather(self, fields: Mapping[str, Array]) -> CellFields | None:
        """Collect nodal arrays on rank 0, with the cells in Gmsh's order. Other ranks get None.

        An array with a column for each azimuthal harmonic goes among the result's `waves`.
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
        return replace(mine, points=points, values=values, waves=waves, geometry=self.geometry)

    def _fitted(
        self, function: SurfaceFunction, cells: NDArray[np.bool_], sides: list[int]
    ) -> Array:
        """Return the nodal values that fit a function best along these sides of these cells."""
        shapes = replace(self._shapes, points=self._shapes.points[cells])
        cell = shapes.cell
        shares, weights = gauss(2 * self.degree + 2)
        places = np.vstack([cell.along(side, shares) for side in sides])

        ends = [cell.along(side, np.array([(-1.0) ** side, 0])) for side in sides]
        anticlockwise = np.repeat([head - tail for head, tail in ends], len(shares), axis=0)
        jacobians = shapes.jacobians(places)
        tangents = np.einsum("pd,cpdx->cpx", anticlockwise, jacobians)
        normals = -np.sign(np.linalg.det(jacobians))[..., None] * turned(tangents)
        points = shapes.positions(places)
        samples = np.broadcast_to(function(points, normals), points.shape[:-1])

        root_weights = np.tile(np.sqrt(weights), len(sides))
        basis = cell.basis(shapes.field_nodes)(places)
        fit = np.linalg.pinv(root_weights[:, None] * basis, rcond=1e-8) * root_weights
        return samples @ fit.T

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

    def _shares_cells_with(self, fields: CellFields) -> bool:
        topology = self.mesh.topology
        return (
            len(fields.points) == topology.index_map(2).size_global
            and _same(fields.field_nodes, self._shapes.field_nodes)
            and _same(fields.points[topology.original_cell_index], self._shapes.points)
        )


def _same(these: Array, those: Array) -> bool:
    return these.shape == those.shape and np.allclose(these, those, rtol=1e-12, atol=1e-12)
