"""The transport forms applied to a field, with no matrix."""

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from phoretic_fem.forms import transport
from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import Array
from phoretic_fem.solvers.assembly import compiled
from phoretic_fem.solvers.tuned.kernel import LANES, residual_kernel


class AssembledResidual:
    """For cells that the kernel does not take."""

    def __init__(self, model: Particle) -> None:
        space = model.domain.space
        c, psi, change = self._fields = [fem.Function(space) for _ in range(3)]
        q = ufl.TestFunction(space)
        f = model.transport_fields(c, q, psi)
        form = model.advection(f) + model.bulk(f) + model.kinetics(f) + model.emission(f)
        form += model.storage(model.transport_fields(change, q, psi))
        self._form = compiled(form, model.domain.comm)

    def __call__(self, c: Array, psi: Array, old: Array, rate: float) -> Array:
        for field, values in zip(self._fields, (c, psi, rate * (c - old)), strict=True):
            field.x.array[:] = values
        return -fem.assemble_vector(self._form).array


class Residual:
    """Feeds the kernel, with weights that are read off the UFL forms themselves."""

    def __init__(self, model: Particle) -> None:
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
        f = model.transport_fields(ufl.TrialFunction(domain.space), q, q)
        self._load = -fem.assemble_vector(compiled(model.emission(f), domain.comm)).array
        self._peclet, self._sink = model.numbers["peclet"], model.numbers["sink"]
        self._surface, self._kinetics = domain.nodes_on("particle"), None
        if model.numbers["damkohler"]:
            matrix = fem.assemble_matrix(compiled(model.kinetics(f), domain.comm))
            self._kinetics = matrix.to_scipy(ghosted=True)[self._surface][:, : len(domain.nodes)]

    def __call__(self, c: Array, psi: Array, old: Array, rate: float) -> Array:
        """Minus the sum of the built-in terms, integrated over this rank's cells."""
        out = self._load.copy()
        tables = self._basis, self._slope, self._nodes, self._weights
        self._kernel(*tables, psi, c, old, self._peclet * rate, self._sink, out)
        if self._kinetics is not None:
            out[self._surface] -= self._kinetics @ c
        return out


def _weights(model: Particle) -> list[Array]:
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
    # The storage at Pe = 1 is also the sink at k = 1.
    terms = transport.storage(fields, 1), model.advection(fields), transport.diffusion(fields)
    integrands = [sum(integral.integrand() for integral in term.integrals()) for term in terms]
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
