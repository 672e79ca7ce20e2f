"""LU factorisation of many sparse matrices that share one pattern.

The matrices come in groups of `MATRICES`, one in each lane of a vector. The pattern is read once
for a group and its two right sides a matrix, which makes a solve several times quicker than a
library's. Nothing is pivoted, so it serves as a preconditioner.

A solve spends its time in reading the factors from memory. So each sweep reads one unbroken array,
and both read the same one if the matrices are symmetric.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import Indices, Kernel, compile_kernel
from phoretic_fem.algebra.mode_simd import MATRICES, SIDES, eliminate, multiply_entries, substitute
from phoretic_fem.algebra.simd import aligned, move_numbers
from phoretic_fem.parallel import Array

type Integers = NDArray[np.int64]

# Makes a graph's Laplacian diagonally dominant, so that it can be factorised without pivoting.
_DIAGONAL_SHIFT = 1e-3


class LDU(NamedTuple):
    """The factors of A = L D U, each by group, entry and lane. L and U have ones on the diagonal.

    Attributes:
        lower: The other entries of L, column by column.
        inverse_diagonal: Those of D⁻¹, with 0 for an unknown that is not solved for.
        upper: The other entries of U, row by row.
    """

    lower: NDArray
    inverse_diagonal: Array
    upper: NDArray


class BatchedLU:
    """Eliminates all unknowns but the `kept` ones, on which it leaves the Schur complement.

    To solve, put the loads into `values` and call `forward`. Replace the kept unknowns' entries by
    the solution of the complement's system, and call `backward`.

    Args:
        entries: The rows and the columns of the pattern, with the shape (2, entries).
        free: By group, unknown and lane, whether the unknown is solved for, and not left at 0.
        kept: For each unknown, whether it is left out of the elimination.
        precision: The type in which the factors are stored.

    Attributes:
        places: Each unknown's place in the order of elimination. The kept ones come last.
        values: The work array, by group and place. Its last axis has each right side's lanes.
        schur_entries: The rows and the columns of the Schur complement's entries.
    """

    def __init__(
        self,
        entries: Integers,
        free: NDArray[np.bool_],
        kept: NDArray[np.bool_],
        precision: np.dtype,
    ) -> None:
        size = len(kept)
        self._eliminated = int(np.sum(~kept))
        self._precision = precision
        self.places, columns, rows = _symbolic_factorisation(entries, kept)
        order = self.places.argsort()

        # The factors are stored column by column, so these keys of their entries ascend.
        keys = columns * size + rows
        starts = np.searchsorted(columns, np.arange(size + 1))
        # A kept column has no pivot. Its first entry in a kept row stands for one.
        pivot_rows = np.minimum(np.arange(size), self._eliminated)
        pivots = np.searchsorted(keys, np.arange(size) * size + pivot_rows)
        self._pattern = (starts, pivots, rows.astype(np.uint32), self._eliminated)
        self._entry_count = len(rows)
        entry_rows, entry_columns = self.places[entries]
        self._entry_slots = np.searchsorted(keys, entry_columns * size + entry_rows)

        # The pattern is symmetric, so a row of U has the same places as a column of L.
        self._lower_slots = np.flatnonzero((rows > columns) & (columns < self._eliminated))
        lower_rows = rows[self._lower_slots]
        lower_columns = columns[self._lower_slots]
        self._upper_slots = np.searchsorted(keys, lower_rows * size + lower_columns)
        lower_starts = np.searchsorted(lower_columns, np.arange(self._eliminated + 1))
        self._lower_pattern = (lower_starts, lower_rows.astype(np.uint32))
        self._pivot_slots = pivots[: self._eliminated]

        self._schur_slots = np.flatnonzero(np.minimum(rows, columns) >= self._eliminated)
        self.schur_entries = order[np.array([rows[self._schur_slots], columns[self._schur_slots]])]
        self._free = np.ascontiguousarray(free[:, order], dtype=float)
        self.values = aligned(np.zeros((len(free), size, SIDES * MATRICES)))

    def factorise(self, entries: Callable[[int], Array], is_symmetric: bool) -> tuple[LDU, Array]:
        """Return the factors, and the Schur complement by group, entry and lane.

        `entries(group)` must give that group's matrices, by entry of the pattern and lane. Those
        that are symmetric take less work, and half of the memory.
        """
        groups = len(self._free)
        lower = np.empty((groups, len(self._lower_slots), MATRICES), self._precision)
        upper = lower if is_symmetric else np.empty_like(lower)
        inverse_diagonal = self._free[:, : self._eliminated].copy()
        schur = np.empty((groups, len(self._schur_slots), MATRICES))
        doubles = np.empty((self._entry_count, MATRICES))
        for group, free in enumerate(self._free):
            doubles.fill(0)
            _factorise(
                *self._pattern, self._entry_slots, entries(group), free, is_symmetric, doubles
            )
            with np.errstate(over="ignore", invalid="ignore"):
                lower[group] = doubles.take(self._lower_slots, axis=0)
                if not is_symmetric:
                    upper[group] = doubles.take(self._upper_slots, axis=0)
                inverse_diagonal[group] *= doubles[self._pivot_slots]
            schur[group] = doubles[self._schur_slots]
        return LDU(lower, inverse_diagonal, upper), schur

    def forward(self, factors: LDU) -> None:
        """Substitute forward, which leaves the Schur complement's loads in the kept `values`."""
        _forward_sweep(self._precision)(*self._lower_pattern, factors.lower, self.values)

    def backward(self, factors: LDU) -> None:
        """Substitute backward, once the kept `values` are solved for, to complete the solution."""
        sweep = _backward_sweep(self._precision)
        sweep(*self._lower_pattern, factors.upper, factors.inverse_diagonal, self.values)


def _symbolic_factorisation(
    entries: Integers, kept: NDArray[np.bool_]
) -> tuple[Integers, Integers, Integers]:
    """Find an order of elimination with little fill, and the pattern of the factors in that order.

    Return each unknown's place, and the column and the row of each entry, sorted by both.
    """
    size = len(kept)
    if size == 0:
        nothing = entries[0]
        return nothing, nothing, nothing
    graph = scipy.sparse.csc_array((np.ones(entries.shape[1]), entries), shape=(size, size))
    graph += graph.T
    # No entry of this matrix's factors cancels, so SuperLU finds the whole pattern.
    laplacian = (scipy.sparse.diags_array(graph.sum(axis=0) + _DIAGONAL_SHIFT) - graph).tocsc()
    unpivoted_lu = functools.partial(
        scipy.sparse.linalg.splu, diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    lu = unpivoted_lu(laplacian, "MMD_AT_PLUS_A")
    order = np.lexsort((lu.perm_c, kept))
    if kept.any():
        lu = unpivoted_lu(laplacian[order][:, order], "NATURAL")
    pattern = (abs(lu.L) + abs(lu.U)).tocsc()
    pattern.sort_indices()
    columns = np.repeat(np.arange(size), np.diff(pattern.indptr))
    return order.argsort(), columns, pattern.indices.astype(np.int64)


@compile_kernel("i8[::1], i8[::1], u4[::1], i8, i8[::1], f8[:, ::1], f8[:, ::1], b1, f8[:, ::1]")
def _factorise(
    starts: Integers,
    pivots: Integers,
    rows: Indices,
    eliminated: int,
    slots: Integers,
    entries: Array,
    free: Array,
    is_symmetric: bool,
    factors: Array,
) -> None:
    """Factorise one group into `factors`, which must be zeros, by the left-looking method.

    A column of L and a row of U are divided by their pivot, which is stored as its inverse. If
    the matrices are symmetric, U is left unfinished.
    """
    column = np.zeros(free.shape)
    diagonal = np.ones(free.shape)
    # Where each column of L has the present row, and the first of its entries that is still needed.
    present = pivots + 1
    needed = pivots + 1
    for k in range(len(slots)):
        move_numbers(MATRICES, MATRICES, entries, k * MATRICES, 1.0, factors, slots[k] * MATRICES)
    for j in range(len(pivots)):
        for k in range(pivots[j] if is_symmetric else starts[j], starts[j + 1]):
            multiply_entries(factors, k, free, rows[k], column, rows[k])
            multiply_entries(column, rows[k], free, j, column, rows[k])

        for k in range(starts[j], pivots[j]):
            i = rows[k]
            if is_symmetric:  # L has this entry of U, so the rows above the pivot need no work
                multiply_entries(factors, present[i], diagonal, i, column, i)
                present[i] += 1
            else:
                multiply_entries(column, i, factors, pivots[i], factors, k)
            eliminate(1, column, rows, factors, needed[i], starts[i + 1], i)
            if j < eliminated:
                needed[i] = present[i]

        for lane in range(MATRICES):
            if j < eliminated and free[j, lane]:
                diagonal[j, lane] = column[j, lane]
        inverse = 1 / diagonal[j]
        for k in range(pivots[j], starts[j + 1]):
            multiply_entries(column, rows[k], inverse, 0, factors, k)
        if j < eliminated:
            factors[pivots[j]] = inverse


@functools.cache
def _forward_sweep(precision: np.dtype) -> Kernel:
    """Compile the solve with L, for factors of this precision."""

    def kernel(starts: Integers, rows: Indices, lower: NDArray, values: Array) -> None:
        for group in range(len(values)):
            x = values[group]
            factors = lower[group]
            for j in range(len(starts) - 1):
                eliminate(SIDES, x, rows, factors, starts[j], starts[j + 1], j)

    kernel.__qualname__ = f"forward_{precision.itemsize}"
    factors = f"f{precision.itemsize}[:, :, ::1]"
    return compile_kernel(f"i8[::1], u4[::1], {factors}, f8[:, :, ::1]")(kernel)


@functools.cache
def _backward_sweep(precision: np.dtype) -> Kernel:
    """Compile the solve with D U, for factors of this precision."""

    def kernel(
        starts: Integers, columns: Indices, upper: NDArray, inverse_diagonal: Array, values: Array
    ) -> None:
        # The forward sweep's last group is still in the processor's cache.
        for group in range(len(values) - 1, -1, -1):
            x = values[group]
            factors = upper[group]
            scales = inverse_diagonal[group]
            for i in range(len(starts) - 2, -1, -1):
                substitute(x, columns, factors, starts[i], starts[i + 1], scales, i)

    kernel.__qualname__ = f"backward_{precision.itemsize}"
    factors = f"f{precision.itemsize}[:, :, ::1], f8[:, :, ::1]"
    return compile_kernel(f"i8[::1], u4[::1], {factors}, f8[:, :, ::1]")(kernel)
