"""The transport terms cell by cell, as the tuned path needs them. All come from the UFL forms."""

import functools

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from numpy.typing import NDArray

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.algebra.jit import Singles
from phoretic_fem.forms import transport
from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import Array
from phoretic_fem.transport.changing import ChangingTerms
from phoretic_fem.transport.tuned.zone import Zone


class CellTerms:
    """`storage` is a matrix by cell, at Pe = 1, where it is also the sink at k = 1."""

    def __init__(self, model: Particle) -> None:
        self.model, domain = model, model.domain
        # On the discontinuous twin of the space, a form's matrix is its cell matrices.
        broken = domain.lagrange_space(discontinuous=True)
        self._cell_dofs = broken.dofmap.list
        c, q = ufl.TrialFunction(broken), ufl.TestFunction(broken)
        f = model.transport_fields(c, q, c)
        forms = [transport.storage(f, 1), transport.diffusion(f), transport.kinetics(f, 1)]
        storage, diffusion, self._kinetics = compiled(forms, domain.comm)
        blocks = fem.create_matrix(storage)
        self.storage, self._constant = (
            self._cell_matrices(blocks, x) for x in (storage, diffusion)
        )
        self._damkohler = 0.0
        self.added = None
        if model.script.terms:
            self.added, self._blocks = ChangingTerms(model, broken, correcting=True), blocks

        rule = basix.ufl.quadrature_element(
            domain.mesh.basix_cell(), degree=domain.quadrature_degree
        )
        self.points = rule.custom_quadrature()[0]
        self.weights = _weights(model, fem.functionspace(domain.mesh, rule))

    def constant(self) -> Array:
        """The cell matrices of diffusion and of the surface's kinetics."""
        if change := self.model.numbers["damkohler"] - self._damkohler:
            self._damkohler = self.model.numbers["damkohler"]
            self._constant[self._touching[0]] += change * self._touching[1]
        return self._constant

    @functools.cached_property
    def _touching(self) -> tuple[NDArray[np.bool_], Array]:
        """The cells on the particle, and their matrices of the kinetics at Da = 1."""
        domain, n = self.model.domain, self._cell_dofs.shape[1]
        cells = np.isin(domain.cell_nodes, domain.nodes_on("particle")).any(axis=1)
        matrix = fem.assemble_matrix(self._kinetics).to_scipy(ghosted=True)
        blocks = [matrix[dofs][:, dofs].toarray() for dofs in self._cell_dofs[cells]]
        return cells, np.reshape(blocks, (-1, n, n))

    def slope(self, zone: Zone, concentration: Array, psi: Array) -> Singles:
        """The cell matrices of the advection in this flow, with the slope of a script's terms."""
        if self.added is not None:
            form = self.added.slope(concentration, psi)
            return self._cell_matrices(self._blocks, form).astype(np.float32)
        psi_xi, psi_eta = psi[zone.cell_nodes] @ self._tables[1:].transpose(0, 2, 1)
        weight = self.model.numbers["peclet"] * self.weights[1][zone.cells]
        carrying = np.hstack([weight * psi_eta, -weight * psi_xi], dtype=np.float32)
        return (carrying @ self._products).reshape(-1, *self.storage.shape[1:])

    @functools.cached_property
    def _tables(self) -> Array:
        """The basis functions, their ∂/∂ξ and their ∂/∂η, at the quadrature points."""
        return self.model.domain.space.element.basix_element.tabulate(1, self.points)[..., 0]

    @functools.cached_property
    def _products(self) -> Singles:
        values, slopes = np.split(self._tables.astype(np.float32), [1])
        return (values[..., None] * slopes[:, :, None]).reshape(2 * len(self.points), -1)

    def _cell_matrices(self, blocks: la.MatrixCSR, form: fem.Form) -> Array:
        blocks.data[:] = 0
        fem.assemble_matrix(blocks, form)
        n = self._cell_dofs.shape[1]
        return blocks.data.reshape(-1, n, n)[self._cell_dofs[:, 0] // n]


def _weights(model: Particle, pointwise: fem.FunctionSpace) -> list[Array]:
    """The kernel's S, W, Gξξ, Gξη and Gηη, by cell and quadrature point, at Pe = 1.

    With c, q and ψ each set to 1, ξ or η in every cell, a form's integrand is one such weight.
    """
    domain = model.domain
    linear = fem.functionspace(domain.mesh, ("DG", 1))
    c, q, psi = probes = [fem.Function(linear) for _ in range(3)]
    fields = model.transport_fields(c, q, psi)
    terms = (
        transport.storage(fields, 1),
        transport.advection(fields, 1),
        transport.diffusion(fields),
    )
    integrands = [sum(integral.integrand() for integral in term.integrals()) for term in terms]
    storage, advection, diffusion = compiled(
        [integrand * ufl.TestFunction(pointwise) * domain.dx for integrand in integrands],
        domain.comm,
    )

    def weight(form: fem.Form, *values: Array | float) -> Array:
        for probe, value in zip(probes, values, strict=True):
            probe.x.array[linear.dofmap.list] = value
        return fem.assemble_vector(form).array[pointwise.dofmap.list]

    xi, eta = linear.element.basix_element.points.T
    return [
        weight(storage, 1, 1, 0),
        weight(advection, xi, 1, eta),
        weight(diffusion, xi, xi, 0),
        weight(diffusion, xi, eta, 0),
        weight(diffusion, eta, eta, 0),
    ]


def row_by_row(points: Array) -> NDArray[np.intp]:
    """The order that lays a tensor grid out with its second coordinate running fastest."""
    xi, eta = points.round(10).T
    return np.lexsort((eta, xi))
