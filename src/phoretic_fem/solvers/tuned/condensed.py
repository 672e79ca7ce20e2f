"""Static condensation: cell interiors are eliminated, and PETSc solves on the cell edges."""

import numba
import numpy as np
from dolfinx import la
from numpy.typing import NDArray
from petsc4py import PETSc

from phoretic_fem.errors import SolverError
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array, together
from phoretic_fem.solvers.linear import MUMPS, REDUNDANT_LU, SERIAL_LU, LinearSolvers
from phoretic_fem.solvers.tuned.jit import Indices, Singles, compile_kernel

# Up to this many unknowns, every rank solves the whole skeleton sooner than MUMPS shares it out.
MAX_REDUNDANT = 100_000


class Skeleton:
    """The nodes on cell edges, numbered on this rank and across ranks."""

    def __init__(self, domain: Domain, zero_nodes: NDArray[np.int32]) -> None:
        self.comm = domain.comm
        interior = domain.space.element.basix_element.entity_dofs[2][0]
        self.width: int = domain.cell_nodes.shape[1] - len(interior)  # Basix lists interiors last
        self.nodes, edges = np.unique(domain.cell_nodes[:, : self.width], return_inverse=True)
        self.cell_edges = edges.reshape(-1, self.width).astype(np.uint32)
        self.cell_interiors = domain.cell_nodes[:, self.width :].astype(np.uint32)
        self.is_zero = np.isin(self.nodes, zero_nodes)

        self.owned = int(np.searchsorted(self.nodes, domain.owned))
        counts = self.comm.allgather(self.owned)
        self.size: int = sum(counts)
        numbers = la.vector(domain.space.dofmap.index_map, dtype=np.int64)
        numbers.array[self.nodes[: self.owned]] = sum(counts[: self.comm.rank]) + np.arange(
            self.owned
        )
        numbers.scatter_forward()
        self.numbers = numbers.array[self.nodes].astype(PETSc.IntType)


class CondensedSolver:
    """Solves a system given as one matrix per cell, with zero values on the `zero_nodes`.

    The interiors' matrices are kept in single precision, which halves what a solve has to read.
    That is ample for a correction.
    """

    def __init__(self, skeleton: Skeleton, solvers: LinearSolvers) -> None:
        self._skeleton = skeleton
        self._zero = np.flatnonzero(skeleton.is_zero)
        comm, sizes = skeleton.comm, (skeleton.owned, skeleton.size)
        numbers = skeleton.numbers[skeleton.cell_edges]
        self._matrix = solvers.keep(PETSc.Mat().create(comm))
        self._matrix.setSizes((sizes, sizes))
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(
            np.repeat(numbers, skeleton.width), np.tile(numbers, skeleton.width).ravel()
        )
        preset = REDUNDANT_LU if skeleton.size <= MAX_REDUNDANT else MUMPS
        self._solver = solvers.make(
            "transport", self._matrix, preset if comm.size > 1 else SERIAL_LU
        )

        ghosts = skeleton.numbers[skeleton.owned :]
        self._loads, self._values = np.zeros((2, len(skeleton.nodes)))
        self._right_side, self._solution = (
            solvers.keep(PETSc.Vec().createGhostWithArray(ghosts, array, sizes, comm=comm))
            for array in (self._loads, self._values)
        )

    def factorise(self, matrices: Array) -> None:
        skeleton = self._skeleton
        edge, inner = slice(skeleton.width), slice(skeleton.width, None)
        with together(skeleton.comm):
            try:
                inverse = np.linalg.inv(matrices[:, inner, inner])
            except np.linalg.LinAlgError:
                raise SolverError("the transport matrix is singular") from None
        onto_edges = matrices[:, edge, inner] @ inverse
        self._forward = np.concatenate([-onto_edges, inverse], axis=1, dtype=np.float32)
        self._backward = (inverse @ matrices[:, inner, edge]).astype(np.float32)
        schur = matrices[:, edge, edge] - onto_edges @ matrices[:, inner, edge]

        free = ~skeleton.is_zero[skeleton.cell_edges]
        schur *= (free[:, :, None] & free[:, None, :]) | np.eye(skeleton.width, dtype=bool)
        self._matrix.setValuesCOO(schur.ravel())

    def correct(self, guess: Array, loads: Array) -> Array:
        """The guess plus the solution for `loads`, which hold this rank's cells' integrals only."""
        skeleton = self._skeleton
        cells = skeleton.cell_interiors, skeleton.cell_edges
        result = guess.copy()
        loads.take(skeleton.nodes, out=self._loads)
        _eliminate(self._forward, *cells, loads, self._loads, result)
        self._loads[self._zero] = 0
        # PETSc has to be told that the array under its vector has changed.
        self._right_side.stateIncrease()
        self._right_side.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._solver.solve(self._right_side, self._solution)
        # Owners send the sum. Sending the correction would let the copies of a shared node drift
        # apart by round-off, which the predictor's extrapolation then amplifies.
        on_edges = guess.take(skeleton.nodes)
        self._values += on_edges
        self._solution.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        result[skeleton.nodes] = self._values
        _substitute(self._backward, *cells, self._values - on_edges, result)
        return result


@numba.njit(inline="always")
def _multiply(matrix: Singles, vector: Array, index: Indices, work: Singles, out: Array) -> None:
    """out = matrix @ vector[index], scaled on the way to stay in single precision's range."""
    scale = 1e-300
    for k in range(len(work)):
        scale += abs(vector[index[k]])
    for k in range(len(work)):
        work[k] = vector[index[k]] * (1 / scale)
    for i in range(len(out)):
        value = np.float32(0)
        for k in range(len(work)):
            value += matrix[i, k] * work[k]
        out[i] = value * scale


@compile_kernel("f4[:, :, ::1], u4[:, ::1], u4[:, ::1], f8[::1], f8[::1], f8[::1]")
def _eliminate(
    forward: Singles, interiors: Indices, edges: Indices,
    loads: Array, edge_loads: Array, out: Array,
) -> None:  # fmt: skip
    """Correct each interior with its edges held at zero, and pass the reaction on to the edges."""
    width = edges.shape[1]
    work, product = np.empty(forward.shape[2], np.float32), np.empty(forward.shape[1])
    for cell in range(len(forward)):
        _multiply(forward[cell], loads, interiors[cell], work, product)
        for i in range(width):
            edge_loads[edges[cell, i]] += product[i]
        for i in range(interiors.shape[1]):
            out[interiors[cell, i]] += product[width + i]


@compile_kernel("f4[:, :, ::1], u4[:, ::1], u4[:, ::1], f8[::1], f8[::1]")
def _substitute(
    backward: Singles, interiors: Indices, edges: Indices, edge_values: Array, out: Array
) -> None:
    """Correct each interior for the values found on its edges."""
    work, product = np.empty(backward.shape[2], np.float32), np.empty(backward.shape[1])
    for cell in range(len(backward)):
        _multiply(backward[cell], edge_values, edges[cell], work, product)
        for i in range(len(product)):
            out[interiors[cell, i]] -= product[i]
