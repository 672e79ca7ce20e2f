"""The unbounded fluid beyond the outer sphere, as a few more unknowns of the flow."""

import numpy as np
import ufl
from dolfinx import fem
from numpy.polynomial import legendre
from petsc4py import PETSc

from phoretic_fem.algebra.assembly import compiled, nodal_vector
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

    def __init__(self, domain: Domain) -> None:
        self._comm, self._owned = domain.comm, domain.owned
        nodes = np.setdiff1d(domain.nodes_on("outer"), domain.nodes_on("axis"))
        self._nodes = nodes[nodes < domain.owned]
        self._count = count = min(_MODES, (self._comm.allreduce(len(self._nodes)) + 1) // 2)
        self.size = 2 * count * (self._comm.rank == self._comm.size - 1)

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

    def bordered(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """The matrix of ψ and Ω, with the amplitudes' columns and rows."""
        (first, last), inner = matrix.getOwnershipRange(), matrix.getSize()[0]
        sizes = last - first + self.size, inner + 2 * self._count
        starts, indices, values = matrix.getValuesCSR()
        starts = np.pad(starts, (0, self.size), mode="edge")
        lengths = np.diff(starts)
        nodes = first + np.array([self._nodes, self._owned + self._nodes], dtype=PETSc.IntType)
        extra = np.arange(inner, sizes[1], dtype=PETSc.IntType).reshape(2, -1)
        lengths[nodes - first] += extra.size
        lengths[last - first :] = 1 + self._comm.allreduce(len(self._nodes))

        room = np.minimum(lengths, sizes[0]), np.minimum(lengths, sizes[1] - sizes[0])
        result = PETSc.Mat().createAIJ((sizes, sizes), nnz=room, comm=self._comm)
        result.setValuesCSR(starts, indices, values)
        for j in range(2):
            result.setValues(extra[j], nodes[j], self._moments.ravel())
            # φ tests the condition on ψ and has Ω's rows, and χ the other way round.
            for i, rows in enumerate(nodes[::-1]):
                result.setValues(rows, extra[j], (self._moments.T * self._slopes[:, i, j]).ravel())
        for row in extra.ravel()[: self.size]:
            result.setValue(row, row, -1.0)
        result.assemble()
        return result
