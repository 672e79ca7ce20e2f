"""The unbounded fluid beyond the outer sphere, as a few more unknowns of the flow."""

import numpy as np
import ufl
from dolfinx import fem
from numpy.polynomial import legendre
from numpy.typing import NDArray
from petsc4py import PETSc

from phoretic_fem.algebra.assembly import compiled, nodal_vector
from phoretic_fem.flow.edges import Edges
from phoretic_fem.forms import stokes
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.particle import flow_fields
from phoretic_fem.parallel import Array, total

# What the mode n reflects comes back to a unit sphere weakened by about R⁻²ⁿ.
_MODES = 32


class Exterior:
    """Makes `stokeslet_far_field` exact for the first Gegenbauer modes on the outer sphere.

    Their amplitudes in ψ and Ω follow the last rank's own unknowns, which keeps the matrix sparse.
    """

    def __init__(self, domain: Domain, edges: Edges) -> None:
        self._comm, self._first = domain.comm, edges.first
        nodes = np.setdiff1d(domain.nodes_on("outer"), domain.nodes_on("axis"))
        self._nodes = nodes[nodes < domain.owned]
        count = min(_MODES, (self._comm.allreduce(len(self._nodes)) + 1) // 2)
        self.size = 2 * count * (self._comm.rank == self._comm.size - 1)
        self._numbers = edges.numbers[self._nodes].T.copy()
        self._extra = np.arange(edges.size, edges.size + 2 * count, dtype=PETSc.IntType).reshape(
            2, -1
        )

        cosine = domain.nodes[:, 0] / domain.outer_radius
        slopes = legendre.legder(np.eye(count + 1)[:, 1:])
        shapes = np.zeros((count, len(cosine)))
        shapes[:, nodes] = (1 - cosine[nodes] ** 2) * legendre.legval(cosine[nodes], slopes)
        shape, test = fem.Function(domain.space), ufl.TestFunction(domain.space)
        f = flow_fields(domain, *[test] * 4)
        form = compiled(stokes.outer_moment(f, shape), self._comm)

        def moments(values: Array) -> Array:
            shape.x.array[:] = values
            return nodal_vector(form)[self._nodes]

        rows, shapes = np.array([moments(one) for one in shapes]), shapes[:, self._nodes]
        # Orthonormal on this very mesh, so that a coarse one keeps the modes apart too.
        lower = np.linalg.cholesky(total(self._comm, rows @ shapes.T))
        self._moments, shapes = np.linalg.solve(lower, rows), np.linalg.solve(lower, shapes)
        self._slopes = np.array(
            [stokes.exterior_slopes(n + 2, domain.outer_radius) for n in range(count)]
        )
        stream = nodal_vector(compiled(stokes.outer_moment(f, domain.rho**2 / 2), self._comm))
        # The right side of the amplitudes' own equations, for U = 1.
        given = total(self._comm, shapes @ stream[self._nodes])
        self.stream = np.append(-given, 0 * given)[: self.size]

    def row_lengths(self, lengths: NDArray[np.int64]) -> NDArray[np.int64]:
        """This rank's, given those without the amplitudes."""
        lengths, across = lengths.copy(), self._comm.allreduce(len(self._nodes))
        lengths[self._numbers - self._first] += self._extra.size
        return np.pad(lengths, (0, self.size), constant_values=1 + across)

    def add_to(self, matrix: PETSc.Mat) -> None:
        """The amplitudes' columns and rows."""
        for j, extra in enumerate(self._extra):
            matrix.setValues(extra, self._numbers[j], self._moments.ravel(), addv=True)
            # φ tests the condition on ψ and has Ω's rows, and χ the other way round.
            for i, rows in enumerate(self._numbers[::-1]):
                values = self._moments.T * self._slopes[:, i, j]
                matrix.setValues(rows, extra, values.ravel(), addv=True)
        for row in self._extra.ravel()[: self.size]:
            matrix.setValue(row, row, -1.0, addv=True)
