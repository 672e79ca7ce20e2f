"""The unbounded fluid beyond an open boundary, as a few more unknowns of the ψ–Ω system."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from phoretic_fem.algebra.assembly import compiled, nodal_vector
from phoretic_fem.flow.amplitudes import Amplitudes
from phoretic_fem.flow.edges import FIELDS, Edges
from phoretic_fem.forms.stokes import outer_moment
from phoretic_fem.models.boundaries.boundary import Boundary, ExteriorModes
from phoretic_fem.models.form_fields import flow_fields
from phoretic_fem.models.frames import SPEED, AxialFrame
from phoretic_fem.parallel import Array, total


class Exterior:
    """Makes a boundary's local condition exact for the modes that it knows beyond itself.

    The modes' amplitudes in ψ and Ω are extra unknowns. They follow the last rank's own unknowns,
    which keeps the matrix sparse.
    """

    def __init__(
        self, boundary: Boundary, nodes: NDArray[np.int32], modes: ExteriorModes, edges: Edges
    ) -> None:
        """`nodes` are this rank's on the boundary but off the axis, and have the modes' shapes."""
        domain = boundary.domain
        self._comm = comm = domain.comm
        self._first_row = edges.first
        self._rates = modes.rates
        is_owned = nodes < domain.owned
        self._nodes = nodes[is_owned]
        self._rows = edges.numbers[self._nodes].T.copy()
        extra_count = FIELDS * len(modes.shapes)
        extra_rows = np.arange(edges.size, edges.size + extra_count, dtype=PETSc.IntType)
        self._extra_rows = extra_rows.reshape(FIELDS, -1)
        self._owned_count = extra_count if comm.rank == comm.size - 1 else 0

        f = flow_fields(domain, phi=ufl.TestFunction(domain.space))
        f = replace(f, ds_outer=boundary.ds)
        function = fem.Function(domain.space)
        form = compiled(outer_moment(f, function), comm)
        moments = np.empty((len(modes.shapes), len(self._nodes)))
        for row, shape in enumerate(modes.shapes):
            function.x.array[nodes] = shape
            moments[row] = nodal_vector(form)[self._nodes]

        # The modes are made orthonormal on this very mesh, so that a coarse one keeps them apart.
        shapes = modes.shapes[:, is_owned]
        lower = np.linalg.cholesky(total(comm, moments @ shapes.T))
        self._moments = np.linalg.solve(lower, moments)
        shapes = np.linalg.solve(lower, shapes)

        # The modes are those of ψ less the stream, which so is the right side of their equations.
        stream = nodal_vector(compiled(outer_moment(f, AxialFrame.stream(domain.rho)), comm))
        self._stream = total(comm, shapes @ stream[self._nodes])

    @classmethod
    def beyond(cls, boundaries: Sequence[Boundary], edges: Edges) -> "Exterior | None":
        """Return the exterior of the boundary that has one, if any has. All ranks call it."""
        for boundary in boundaries:
            domain = boundary.domain
            nodes = np.setdiff1d(domain.nodes_on(boundary.name), domain.nodes_on("axis"))
            count = domain.comm.allreduce(np.count_nonzero(nodes < domain.owned))
            modes = boundary.exterior_streams(domain.nodes[nodes], most=(count + 1) // 2)
            if modes is not None:
                return cls(boundary, nodes, modes, edges)
        return None

    def right_sides(self, amplitudes: Amplitudes) -> Array:
        """Return this rank's extra rows of the right side, for each named amplitude."""
        sides = np.zeros((self._extra_rows.size, len(amplitudes.names)))
        sides[: len(self._stream), amplitudes.names.index(SPEED)] = self._stream
        return sides[: self._owned_count]

    def row_lengths(self, without: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the lengths of this rank's matrix rows, given those without the exterior."""
        lengths = without.copy()
        lengths[self._rows - self._first_row] += self._extra_rows.size
        node_count = self._comm.allreduce(len(self._nodes))
        return np.pad(lengths, (0, self._owned_count), constant_values=1 + node_count)

    def add_to(self, matrix: PETSc.Mat) -> None:
        """Add the rows and columns of the extra unknowns to the system's matrix."""
        for field, extra in enumerate(self._extra_rows):
            matrix.setValues(extra, self._rows[field], self._moments.ravel(), addv=True)
            # φ tests the condition on ψ and has Ω's rows, and χ the other way round.
            for condition, rows in enumerate(self._rows[::-1]):
                values = self._moments.T * self._rates[:, condition, field]
                matrix.setValues(rows, extra, values.ravel(), addv=True)
        for row in self._extra_rows.ravel()[: self._owned_count]:
            matrix.setValue(row, row, -1.0, addv=True)
