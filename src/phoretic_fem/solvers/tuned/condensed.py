"""Static condensation: cell interiors are eliminated, which leaves a system on the cell edges."""

import numba
import numpy as np

from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array, together
from phoretic_fem.solvers.linear import LinearSolvers
from phoretic_fem.solvers.tuned.jit import Indices, Singles, compile_kernel
from phoretic_fem.solvers.tuned.skeleton import Skeleton, SkeletonSolver


class CondensedSolver:
    """Corrects a guess with a system that is given as one matrix per cell.

    The interiors' matrices are kept in single precision, which halves what a solve has to read.
    """

    def __init__(self, skeleton: Skeleton, solvers: LinearSolvers) -> None:
        self._skeleton = skeleton
        self._edges = SkeletonSolver(skeleton, solvers)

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
        self._edges.factorise(matrices[:, edge, edge] - onto_edges @ matrices[:, inner, edge])

    def correct(self, guess: Array, loads: Array) -> Array:
        """The guess plus the solution for `loads`, which hold this rank's cells' integrals only."""
        skeleton = self._skeleton
        cells = skeleton.cell_interiors, skeleton.cell_edges
        result, edge_loads = guess.copy(), loads.take(skeleton.nodes)
        _eliminate(self._forward, *cells, loads, edge_loads, result)
        edge_guess = guess.take(skeleton.nodes)
        result[skeleton.nodes] = edge_values = self._edges.correct(edge_guess, edge_loads)
        _substitute(self._backward, *cells, edge_values - edge_guess, result)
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
