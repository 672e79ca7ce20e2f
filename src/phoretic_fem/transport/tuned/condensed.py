"""Static condensation: cell interiors are eliminated, which leaves a system on the cell edges.

With a cell's edge nodes first, its matrix is [[A, B], [C, D]]. The forward pass multiplies the
interior's loads by B D⁻¹ and by D⁻¹. The backward pass multiplies the edges' values by D⁻¹ C.

A solve costs what it has to read, and only has to correct a guess. So those matrices are kept as
16-bit integers, with a scale for each row. The cells go in batches, one in each lane of a vector.
"""

import functools

from mpi4py import MPI

import numba
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import FAST_MATH, Indices, Kernel, Singles, compile_kernel
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.algebra.simd import SINGLES, aligned, dot_lanes, in_lanes
from phoretic_fem.parallel import Array
from phoretic_fem.transport.tuned.skeleton import Skeleton, SkeletonSolver
from phoretic_fem.transport.tuned.terms import CellTerms

type Shorts = NDArray[np.int16]

_LARGEST_SHORT = 32767
_TINY = 1e-300  # keeps a row of zeros from being divided by 0
_BLOCK = 4  # pivots that `_eliminate_block` eliminates in one pass over a matrix
_ROW_MULTIPLE = 16  # a row of a multiple of this length leaves a vectorised loop no remainder


class CondensedSolver:
    """Corrects a guess on a zone, with a system that is given as one matrix per cell.

    All ranks must construct it, and call each method, together.

    Attributes:
        edges: The solver of the condensed system.
    """

    def __init__(self, terms: CellTerms, skeleton: Skeleton, solvers: LinearSolvers) -> None:
        self._terms = terms
        self._skeleton = skeleton
        self.edges = SkeletonSolver(skeleton, solvers)
        cell_nodes = skeleton.zone.cell_nodes
        size = cell_nodes.shape[1]
        width = skeleton.width
        inner = size - width
        self._eliminate = _forward_kernel(width, inner)
        self._substitute = _backward_kernel(width, inner)
        edge_places = in_lanes(skeleton.cell_edges, SINGLES)
        interior_nodes = in_lanes(cell_nodes[:, width:], SINGLES)

        def per_cell(entries: int, dtype: type = np.float64) -> NDArray:
            return aligned(np.zeros((len(edge_places), entries * SINGLES), dtype=dtype))

        # Each pass has its matrices and their rows' scales. The forward one scales columns too.
        self._forward = (per_cell(size * inner, np.int16), per_cell(size), per_cell(inner))
        self._backward = (per_cell(inner * width, np.int16), per_cell(inner))
        held = per_cell(inner)
        scratch = aligned(np.zeros((2, size * SINGLES), dtype=np.float32))
        self._both_passes = (skeleton.nodes, edge_places, interior_nodes, held, scratch)

    def factorise(self, slope: Singles, diffusivity: float, rate: float) -> bool:
        """Factorise slope + diffusivity × diffusion + rate × storage. Say whether it is regular."""
        skeleton = self._skeleton
        schur = np.empty((len(slope), skeleton.width, skeleton.width))
        _condense(
            skeleton.zone.cells,
            slope,
            self._terms.diffusion,
            diffusivity,
            self._terms.storage,
            rate,
            *self._forward,
            *self._backward,
            schur,
        )
        is_regular = skeleton.comm.allreduce(bool(np.isfinite(schur).all()), op=MPI.LAND)
        if is_regular:
            self.edges.factorise(schur)
        return is_regular

    def correct(self, guess: Array, loads: Array) -> Array:
        """Return the guess plus the solution for `loads`, the integrals over this rank's cells."""
        edges = self.edges
        unit = self._terms.model.unit  # the kernels divide by it, to keep their singles in range
        result = guess.copy()
        self._eliminate(*self._both_passes, *self._forward, unit, loads, edges.loads)
        edges.correct(guess)
        self._substitute(*self._both_passes, *self._backward, unit, edges.values, result)
        return result


# The types of the arguments with which both passes begin, up to the rows' scales.
_PASS_TYPES = "u4[::1], u4[:, ::1], u4[:, ::1], f8[:, ::1], f4[:, ::1], i2[:, ::1], f8[:, ::1]"


@functools.cache
def _forward_kernel(width: int, inner: int) -> Kernel:
    """Compile the forward pass, for cells with `width` nodes on their edges and `inner` within."""

    def eliminate(
        nodes: Indices,
        edges: Indices,
        interiors: Indices,
        held: Array,
        scratch: Singles,
        matrices: Shorts,
        row_scales: Array,
        column_scales: Array,
        unit: float,
        loads: Array,
        edge_loads: Array,
    ) -> None:
        """Solve each interior with its edges `held` still, and pass them the reaction."""
        vector = scratch[0]
        product = scratch[1]
        for i in range(len(nodes)):
            edge_loads[i] = loads[nodes[i]]
        for batch in range(len(matrices)):
            matrix = matrices[batch]
            scales = row_scales[batch]
            for x in range(inner * SINGLES):
                vector[x] = loads[interiors[batch, x]] * column_scales[batch, x] * (1 / unit)
            for i in range(width + inner):
                dot_lanes(inner, matrix, i * inner, vector, product, i)
            for x in range(width * SINGLES):
                edge_loads[edges[batch, x]] -= unit * scales[x] * product[x]
            for x in range(inner * SINGLES):
                held[batch, x] = scales[width * SINGLES + x] * product[width * SINGLES + x]

    eliminate.__qualname__ = f"eliminate_{width}_{inner}"
    return compile_kernel(f"{_PASS_TYPES}, f8[:, ::1], f8, f8[::1], f8[::1]")(eliminate)


@functools.cache
def _backward_kernel(width: int, inner: int) -> Kernel:
    """Compile the backward pass, for cells with `width` nodes on their edges and `inner` within."""

    def substitute(
        nodes: Indices,
        edges: Indices,
        interiors: Indices,
        held: Array,
        scratch: Singles,
        matrices: Shorts,
        row_scales: Array,
        unit: float,
        edge_values: Array,
        out: Array,
    ) -> None:
        """Add the edges' values to `out`, and the interiors' that go with them."""
        vector = scratch[0]
        product = scratch[1]
        for i in range(len(nodes)):
            out[nodes[i]] += edge_values[i]
        for batch in range(len(matrices)):
            matrix = matrices[batch]
            scales = row_scales[batch]
            for x in range(width * SINGLES):
                vector[x] = edge_values[edges[batch, x]] * (1 / unit)
            for i in range(inner):
                dot_lanes(width, matrix, i * width, vector, product, i)
            for x in range(inner * SINGLES):
                out[interiors[batch, x]] += unit * (held[batch, x] - scales[x] * product[x])

    substitute.__qualname__ = f"substitute_{width}_{inner}"
    return compile_kernel(f"{_PASS_TYPES}, f8, f8[::1], f8[::1]")(substitute)


@numba.njit(fastmath=FAST_MATH, error_model="numpy")
def _quantise(row: Array, matrix: Shorts, scales: Array, i: int, lane: int) -> None:
    """Store `row` as row i of one lane's matrix of integers, and store its scale."""
    peak = _TINY
    for k in range(len(row)):
        peak = max(peak, abs(row[k]))
    scales[i * SINGLES + lane] = peak / _LARGEST_SHORT
    entries = matrix[i * len(row) * SINGLES + lane :]
    for k in range(len(row)):
        entries[k * SINGLES] = np.rint(row[k] * (_LARGEST_SHORT / peak))


@numba.njit(fastmath=FAST_MATH, error_model="numpy")
def _eliminate_block(a: Array, first: int, count: int, pivot_rows: Array) -> None:
    """Apply Gauss–Jordan inversion to `a` in place, for `count` pivots from the `first` on."""
    last = first + count
    length = a.shape[1]
    # Eliminate among the pivots' own rows.
    for k in range(first, last):
        inverse = 1 / a[k, k]
        a[k, k] = 1
        for j in range(length):
            pivot_rows[0, j] = a[k, j] * inverse
        for i in range(first, last):
            factor = a[i, k]
            a[i, k] = 0
            for j in range(length):
                a[i, j] -= factor * pivot_rows[0, j]
        for j in range(length):
            a[k, j] = pivot_rows[0, j]

    # Subtract those rows, p, q, r and s, from all others. Zeros fill up a short block.
    for k in range(_BLOCK):
        for j in range(length):
            pivot_rows[k, j] = a[first + k, j] if k < count else 0.0
    p = pivot_rows[0]
    q = pivot_rows[1]
    r = pivot_rows[2]
    s = pivot_rows[3]
    for i in range(len(a)):
        if not first <= i < last:
            row = a[i]
            e = row[first]
            f = row[first + 1]
            g = row[first + 2]
            h = row[first + 3]
            for j in range(length):
                row[j] -= e * p[j] + f * q[j] + g * r[j] + h * s[j]
            for j in range(first, last):
                row[j] = -(e * p[j] + f * q[j] + g * r[j] + h * s[j])


@compile_kernel(
    "i8[::1], f4[:, :, ::1], f8[:, :, ::1], f8, f4[:, :, ::1], f8, "
    "i2[:, ::1], f8[:, ::1], f8[:, ::1], i2[:, ::1], f8[:, ::1], f8[:, :, ::1]"
)
def _condense(
    cells: NDArray[np.intp],
    slope: Singles,
    diffusion: Array,
    diffusivity: float,
    storage: Singles,
    rate: float,
    forward: Shorts,
    forward_scales: Array,
    column_scales: Array,
    backward: Shorts,
    backward_scales: Array,
    schur: Array,
) -> None:
    """Fill in both passes' matrices and the Schur complement, for each of the `cells`.

    A matrix's symmetric part is positive definite, so it needs no pivoting.
    """
    size = slope.shape[1]
    width = schur.shape[1]
    inner = size - width
    needed = size + _BLOCK - 1  # a last block may reach past the matrix
    padded = (needed + _ROW_MULTIPLE - 1) // _ROW_MULTIPLE * _ROW_MULTIPLE
    a = np.zeros((size, padded))
    pivot_rows = np.zeros((_BLOCK, padded))
    row = np.empty(inner)
    diagonal = np.empty(inner)
    for place, cell in enumerate(cells):
        batch, lane = divmod(place, SINGLES)
        for i in range(size):
            for j in range(size):
                fixed = diffusivity * diffusion[cell, i, j] + rate * storage[cell, i, j]
                a[i, j] = slope[place, i, j] + fixed
        # Scaling by D's diagonal brings the entries of a row of D⁻¹ to like sizes.
        for k in range(inner):
            diagonal[k] = abs(a[width + k, width + k])
            column_scales[batch, k * SINGLES + lane] = 1 / diagonal[k]

        for k in range(width, size, _BLOCK):
            _eliminate_block(a, k, min(_BLOCK, size - k), pivot_rows)

        # The matrix is now [[A − B D⁻¹ C, −B D⁻¹], [D⁻¹ C, D⁻¹]].
        for i in range(size):
            for k in range(inner):
                row[k] = a[i, width + k] * diagonal[k] * (-1 if i < width else 1)
            _quantise(row, forward[batch], forward_scales[batch], i, lane)
            if i >= width:
                _quantise(a[i, :width], backward[batch], backward_scales[batch], i - width, lane)
            else:
                for j in range(width):
                    schur[place, i, j] = a[i, j]
