"""Static condensation: cell interiors are eliminated, which leaves a system on the cell edges.

A solve costs what it has to read, and only has to correct a guess. So the interiors' matrices are
kept as 16-bit integers, with a scale for each row.
"""

import functools
from collections.abc import Callable

from mpi4py import MPI

import numba
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import FAST_MATH, Indices, Singles, compile_kernel
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.algebra.simd import SINGLES, aligned, dot_lanes, in_lanes
from phoretic_fem.parallel import Array
from phoretic_fem.transport.tuned.skeleton import Skeleton, SkeletonSolver
from phoretic_fem.transport.tuned.terms import CellTerms

type Integers = NDArray[np.int16]

_BLOCK = 4  # pivots that are eliminated in one pass over a matrix


class CondensedSolver:
    """Corrects a guess on a zone, with a system that is given as one matrix per cell."""

    def __init__(self, terms: CellTerms, skeleton: Skeleton, solvers: LinearSolvers) -> None:
        self._terms, self._skeleton = terms, skeleton
        self.edges = SkeletonSolver(skeleton, solvers)
        cell_nodes, width = skeleton.zone.cell_nodes, skeleton.width
        size, inner = cell_nodes.shape[1], cell_nodes.shape[1] - width
        self._eliminate, self._substitute = _kernels(width, inner)
        self._places = (
            in_lanes(skeleton.cell_edges, SINGLES),
            in_lanes(cell_nodes[:, width:], SINGLES),
        )

        def table(entries: int, kind: type = np.float64) -> NDArray:
            return aligned(np.zeros((len(self._places[0]), entries * SINGLES), dtype=kind))

        self._forward = table(size * inner, np.int16), table(size), table(inner)
        self._backward = table(inner * width, np.int16), table(inner)
        self._held = table(inner)
        self._scratch = aligned(np.zeros((2, size * SINGLES), dtype=np.float32))

    def factorise(self, slope: Singles, diffusivity: float, rate: float) -> bool:
        """Of `slope` + `diffusivity` × the diffusion + `rate` × the storage, if that is regular."""
        terms, skeleton = self._terms, self._skeleton
        on_edges = np.empty((len(slope), skeleton.width, skeleton.width))
        _condense(
            skeleton.zone.cells, slope, terms.diffusion, diffusivity, terms.storage, rate,
            *self._forward, *self._backward, on_edges,
        )  # fmt: skip
        if is_regular := skeleton.comm.allreduce(bool(np.isfinite(on_edges).all()), op=MPI.LAND):
            self.edges.factorise(on_edges)
        return is_regular

    def correct(self, guess: Array, loads: Array) -> Array:
        """The guess plus the solution for `loads`, which hold this rank's cells' integrals only."""
        edges, result = self.edges, guess.copy()
        shared = self._skeleton.nodes, *self._places, self._held, self._scratch
        unit = self._terms.model.unit
        self._eliminate(*shared, *self._forward, unit, loads, edges.loads)
        edges.correct(guess)
        self._substitute(*shared, *self._backward, unit, edges.values, result)
        return result


@functools.cache
def _kernels(width: int, inner: int) -> tuple[Callable[..., None], Callable[..., None]]:
    """For cells with so many nodes on their edges and within. `unit` keeps singles in range."""

    def eliminate(
        nodes: Indices, edges: Indices, interiors: Indices, held: Array, scratch: Singles,
        matrices: Integers, row_scales: Array, column_scales: Array,
        unit: float, loads: Array, edge_loads: Array,
    ) -> None:  # fmt: skip
        """Solve each interior with its edges `held` still, and pass them the reaction."""
        given, found = scratch[0], scratch[1]
        for i in range(len(nodes)):
            edge_loads[i] = loads[nodes[i]]
        for batch in range(len(matrices)):
            matrix, scales = matrices[batch], row_scales[batch]
            for x in range(inner * SINGLES):
                given[x] = loads[interiors[batch, x]] * column_scales[batch, x] * (1 / unit)
            for i in range(width + inner):
                dot_lanes(inner, matrix, i * inner, given, found, i)
            for x in range(width * SINGLES):
                edge_loads[edges[batch, x]] -= unit * scales[x] * found[x]
            for x in range(inner * SINGLES):
                held[batch, x] = scales[width * SINGLES + x] * found[width * SINGLES + x]

    def substitute(
        nodes: Indices, edges: Indices, interiors: Indices, held: Array, scratch: Singles,
        matrices: Integers, row_scales: Array, unit: float, edge_values: Array, out: Array,
    ) -> None:  # fmt: skip
        """Add the edges' values to `out`, and the interiors' that go with them."""
        given, found = scratch[0], scratch[1]
        for i in range(len(nodes)):
            out[nodes[i]] += edge_values[i]
        for batch in range(len(matrices)):
            matrix, scales = matrices[batch], row_scales[batch]
            for x in range(width * SINGLES):
                given[x] = edge_values[edges[batch, x]] * (1 / unit)
            for i in range(inner):
                dot_lanes(width, matrix, i * width, given, found, i)
            for x in range(inner * SINGLES):
                out[interiors[batch, x]] += unit * (held[batch, x] - scales[x] * found[x])

    shared = "u4[::1], u4[:, ::1], u4[:, ::1], f8[:, ::1], f4[:, ::1], i2[:, ::1], f8[:, ::1]"
    for kernel in (eliminate, substitute):
        kernel.__qualname__ = f"{kernel.__name__}_{width}_{inner}"
    return (
        compile_kernel(f"{shared}, f8[:, ::1], f8, f8[::1], f8[::1]")(eliminate),
        compile_kernel(f"{shared}, f8, f8[::1], f8[::1]")(substitute),
    )


@numba.njit(fastmath=FAST_MATH, error_model="numpy")
def _pack(row: Array, matrix: Integers, scales: Array, i: int, lane: int) -> None:
    """Store row i of one lane's matrix."""
    peak = 1e-300
    for k in range(len(row)):
        peak = max(peak, abs(row[k]))
    scales[i * SINGLES + lane] = peak / 32767
    entries = matrix[i * len(row) * SINGLES + lane :]
    for k in range(len(row)):
        entries[k * SINGLES] = np.rint(row[k] * (32767 / peak))


@numba.njit(fastmath=FAST_MATH, error_model="numpy")
def _sweep(a: Array, first: int, count: int, pivots: Array) -> None:
    """Gauss–Jordan in place for a few pivots: among their own rows, and then from all others."""
    last, length = first + count, a.shape[1]
    for k in range(first, last):
        inverse, a[k, k] = 1 / a[k, k], 1
        for j in range(length):
            pivots[0, j] = a[k, j] * inverse
        for i in range(first, last):
            factor, a[i, k] = a[i, k], 0
            for j in range(length):
                a[i, j] -= factor * pivots[0, j]
        for j in range(length):
            a[k, j] = pivots[0, j]
    for k in range(_BLOCK):
        for j in range(length):
            pivots[k, j] = a[first + k, j] if k < count else 0.0
    p, q, r, s = pivots[0], pivots[1], pivots[2], pivots[3]
    for i in range(len(a)):
        if not first <= i < last:
            row = a[i]
            e, f, g, h = row[first], row[first + 1], row[first + 2], row[first + 3]
            for j in range(length):
                row[j] -= e * p[j] + f * q[j] + g * r[j] + h * s[j]
            for j in range(first, last):
                row[j] = -(e * p[j] + f * q[j] + g * r[j] + h * s[j])


@compile_kernel(
    "i8[::1], f4[:, :, ::1], f8[:, :, ::1], f8, f4[:, :, ::1], f8, "
    "i2[:, ::1], f8[:, ::1], f8[:, ::1], i2[:, ::1], f8[:, ::1], f8[:, :, ::1]"
)
def _condense(
    cells: NDArray[np.intp], slope: Singles, diffusion: Array, diffusivity: float,
    storage: Singles, rate: float, forward: Integers, forward_scales: Array, column_scales: Array,
    backward: Integers, backward_scales: Array, on_edges: Array,
) -> None:  # fmt: skip
    """Gauss–Jordan on each interior. The symmetric part is positive, so it needs no pivoting."""
    size, width = slope.shape[1], on_edges.shape[1]
    padded = (size + _BLOCK + 14) // 16 * 16  # room for a last block, in whole vectors
    a, pivots = np.zeros((size, padded)), np.zeros((_BLOCK, padded))
    row, diagonal = np.empty(size - width), np.empty(size - width)
    for place, cell in enumerate(cells):
        batch, lane = divmod(place, SINGLES)
        for i in range(size):
            for j in range(size):
                fixed = diffusivity * diffusion[cell, i, j] + rate * storage[cell, i, j]
                a[i, j] = slope[place, i, j] + fixed
        for k in range(size - width):
            diagonal[k] = abs(a[width + k, width + k])
            column_scales[batch, k * SINGLES + lane] = 1 / diagonal[k]
        for k in range(width, size, _BLOCK):
            _sweep(a, k, min(_BLOCK, size - k), pivots)
        for i in range(size):
            for k in range(size - width):
                row[k] = a[i, width + k] * diagonal[k] * (-1 if i < width else 1)
            _pack(row, forward[batch], forward_scales[batch], i, lane)
            if i >= width:
                _pack(a[i, :width], backward[batch], backward_scales[batch], i - width, lane)
            else:
                for j in range(width):
                    on_edges[place, i, j] = a[i, j]
