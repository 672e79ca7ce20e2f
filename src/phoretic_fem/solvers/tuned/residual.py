"""The transport forms applied to a field, with no matrix."""

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from phoretic_fem.models.rigid import RigidParticle
from phoretic_fem.parallel import Array
from phoretic_fem.solvers.assembly import compiled
from phoretic_fem.solvers.tuned.kernel import LANES, residual_kernel


class Residual:
    """Feeds the kernel, with weights that are read off the UFL forms themselves."""

    def __init__(self, model: RigidParticle) -> None:
        domain = model.domain
        degree = domain.quadrature_degree
        side = basix.create_element(
            basix.ElementFamily.P, basix.CellType.interval, domain.degree,
            basix.LagrangeVariant.gll_warped,
        )  # fmt: skip
        side_points = np.sort(basix.make_quadrature(basix.CellType.interval, degree)[0], axis=0)
        tables = side.tabulate(1, side_points)[:, :, np.argsort(side.points[:, 0]), 0]
        self._basis, self._slope = np.ascontiguousarray(tables)
        self._kernel = residual_kernel(side.dim, len(side_points))

        node_order = _row_by_row(domain.space.element.basix_element.points)
        self._nodes = _batched(domain.cell_nodes[:, node_order]).astype(np.uint32)
        self._weights = np.stack([_batched(weight) for weight in _weights(model)], axis=1)

        q = ufl.TestFunction(domain.space)
        emission = model.emission(model.transport_fields(q, q, q))
        self._load = -fem.assemble_vector(compiled(emission, domain.comm)).array

    def __call__(self, c: Array, psi: Array, old: Array, rate: float) -> Array:
        """Minus the sum of the built-in terms, integrated over this rank's cells."""
        out = self._load.copy()
        self._kernel(self._basis, self._slope, self._nodes, self._weights, psi, c, old, rate, out)
        return out


def _weights(model: RigidParticle) -> list[Array]:
    """The kernel's S, W, Gξξ, Gξη and Gηη, by cell and quadrature point.

    With c, q and ψ each set to 1, ξ or η in every cell, a form's integrand is one such weight.
    """
    domain = model.domain
    element = basix.ufl.quadrature_element(
        domain.mesh.basix_cell(), degree=domain.quadrature_degree
    )
    pointwise = fem.functionspace(domain.mesh, element)
    order = pointwise.dofmap.list[:, _row_by_row(element.custom_quadrature()[0])]
    linear = fem.functionspace(domain.mesh, ("DG", 1))
    c, q, psi = probes = [fem.Function(linear) for _ in range(3)]
    fields = model.transport_fields(c, q, psi)
    integrands = [
        sum(integral.integrand() for integral in term(fields).integrals())
        for term in (model.storage, model.advection, model.diffusion)
    ]
    storage, advection, diffusion = compiled(
        [integrand * ufl.TestFunction(pointwise) * domain.dx for integrand in integrands],
        domain.comm,
    )

    def weight(form: fem.Form, *values: Array | float) -> Array:
        for probe, value in zip(probes, values, strict=True):
            probe.x.array[linear.dofmap.list] = value
        return fem.assemble_vector(form).array[order]

    xi, eta = linear.element.basix_element.points.T
    return [
        weight(storage, 1, 1, 0),
        weight(advection, xi, 1, eta),
        weight(diffusion, xi, xi, 0),
        weight(diffusion, xi, eta, 0),
        weight(diffusion, eta, eta, 0),
    ]


def _row_by_row(points: Array) -> NDArray[np.intp]:
    """The order that lays a tensor grid out with its second coordinate running fastest."""
    xi, eta = points.round(10).T
    return np.lexsort((eta, xi))


def _batched[T: np.generic](by_cell: NDArray[T]) -> NDArray[T]:
    """(cells, k) as (batches, k·LANES), with the last batch padded by zeros."""
    padded = np.pad(by_cell, [(0, -len(by_cell) % LANES), (0, 0)])
    batches = padded.reshape(-1, LANES, by_cell.shape[1]).transpose(0, 2, 1)
    return np.ascontiguousarray(batches).reshape(len(batches), -1)
