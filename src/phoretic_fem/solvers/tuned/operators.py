"""The advection and storage forms applied to a field, with no matrix."""

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from phoretic_fem.models.rigid import RigidParticle
from phoretic_fem.parallel import Array
from phoretic_fem.solvers.assembly import compiled
from phoretic_fem.solvers.tuned.kernels import LANES, kernels


class CellOperators:
    """Each method adds the integrals over this rank's cells to a nodal array."""

    def __init__(self, model: RigidParticle) -> None:
        domain = model.domain
        cell, degree = domain.mesh.basix_cell(), domain.quadrature_degree
        points, weights = basix.make_quadrature(cell, degree)
        point_order = _row_by_row(points)
        node_order = _row_by_row(domain.space.element.basix_element.points)

        side = basix.create_element(
            basix.ElementFamily.P, basix.CellType.interval, domain.degree,
            basix.LagrangeVariant.gll_warped,
        )  # fmt: skip
        side_points = np.sort(basix.make_quadrature(basix.CellType.interval, degree)[0], axis=0)
        tables = side.tabulate(1, side_points)[:, :, np.argsort(side.points[:, 0]), 0]
        self._basis, self._slope = np.ascontiguousarray(tables)
        self._advection, self._storage = kernels(side.dim, len(side_points))
        self._nodes = _batched(domain.cell_nodes[:, node_order]).astype(np.uint32)

        # The storage form, tested at single quadrature points, gives its own weights.
        space = fem.functionspace(domain.mesh, basix.ufl.quadrature_element(cell, degree=degree))
        one = domain.constant(1.0)
        form = model.storage(model.transport_fields(one, ufl.TestFunction(space), one))
        stored = fem.assemble_vector(compiled(form, domain.comm)).array[space.dofmap.list]
        self._storage_weights = _batched(stored[:, point_order])

        # Advection has no metric terms: only each cell's orientation enters.
        corners = domain.cell_fields({}).positions(np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]))
        orientation = np.sign(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        self._advection_weights = _batched(
            float(model.peclet.value) * np.outer(orientation, weights[point_order])
        )

    def add_advection(self, out: Array, psi: Array, c: Array) -> None:
        self._advection(self._basis, self._slope, self._nodes, self._advection_weights, psi, c, out)

    def add_storage(self, out: Array, c: Array) -> None:
        self._storage(self._basis, self._nodes, self._storage_weights, c, out)


def _row_by_row(points: Array) -> NDArray[np.intp]:
    """The order that lays a tensor grid out with its second coordinate running fastest."""
    xi, eta = points.round(10).T
    return np.lexsort((eta, xi))


def _batched[T: np.generic](by_cell: NDArray[T]) -> NDArray[T]:
    """(cells, k) as (batches, k·LANES), with the last batch padded by zeros."""
    padded = np.pad(by_cell, [(0, -len(by_cell) % LANES), (0, 0)])
    batches = padded.reshape(-1, LANES, by_cell.shape[1]).transpose(0, 2, 1)
    return np.ascontiguousarray(batches).reshape(len(batches), -1)
