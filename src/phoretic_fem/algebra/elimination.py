"""Gaussian elimination in many sparse matrices that share one pattern.

The pattern is read once for a group of four matrices and their two right sides each, which makes a
solve several times quicker than a library's. Nothing is pivoted, so it serves as a preconditioner.
"""

import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import Indices, compile_kernel
from phoretic_fem.algebra.simd import MATRICES, aligned, eliminate
from phoretic_fem.parallel import Array

type Numbers = NDArray[np.int64]


class Elimination:
    """Of all unknowns but the `kept` ones, among which it leaves the Schur complement.

    A solve works in `values`, by group, place, and right side and matrix. The unknowns have their
    `places` there, with the kept ones last. `left` has the complement's rows and columns.

    Args:
        entries: The rows and the columns of the pattern.
        free: By group, unknown and matrix, whether it is solved for, and not left at 0.
        kept: By unknown.
        kind: The factors' precision.
    """

    def __init__(
        self, entries: Numbers, free: NDArray[np.bool_], kept: NDArray[np.bool_], kind: np.dtype
    ) -> None:
        size, self._count, self._kind = len(kept), int(np.sum(~kept)), kind
        self.places, columns, rows = _filled(entries, kept)
        keys, every = columns * size + rows, np.arange(size + 1)
        pivots = np.searchsorted(keys, every[:-1] * size + np.minimum(every[:-1], self._count))
        self._pattern = np.searchsorted(columns, every), pivots, rows.astype(np.uint32)
        self._slots = np.searchsorted(keys, np.array([1, size]) @ self.places[entries])
        self._left = np.flatnonzero(np.minimum(rows, columns) >= self._count)
        self.left = self.places.argsort()[np.array([rows[self._left], columns[self._left]])]
        self._free = np.ascontiguousarray(free[:, self.places.argsort()], dtype=float)
        self.values = aligned(np.zeros((len(free), size, 2 * MATRICES)))

    def factorise(self, entries: Callable[[int], Array]) -> tuple[NDArray, Array]:
        """The factors and the complement, given a group's values by entry and matrix."""
        factors = np.empty((len(self._free), len(self._pattern[2]), MATRICES), self._kind)
        left = np.empty((len(self._free), len(self._left), MATRICES))
        for group, free in enumerate(self._free):
            found = np.zeros(factors.shape[1:])
            _factorise(*self._pattern, self._count, self._slots, entries(group), free, found)
            with np.errstate(over="ignore"):
                factors[group], left[group] = found, found[self._left]
        return factors, left

    def forward(self, factors: NDArray) -> None:
        """Leave the complement's loads in the kept `values`."""
        _sweep(self._kind)(*self._pattern, self._count, factors, self._free, self.values, False)

    def backward(self, factors: NDArray) -> None:
        """Go on once those have been solved for."""
        _sweep(self._kind)(*self._pattern, self._count, factors, self._free, self.values, True)


def _filled(entries: Numbers, kept: NDArray[np.bool_]) -> tuple[Numbers, Numbers, Numbers]:
    """Each unknown's place in a good order, and the factors' sorted columns and rows."""
    if not len(kept):
        return entries[0], *entries
    ties = scipy.sparse.csc_array((np.ones(entries.shape[1]), entries), 2 * kept.shape)
    ties += ties.T
    # No entry of this matrix's factors cancels.
    model = (scipy.sparse.diags_array(ties.sum(axis=0) + 1e-3) - ties).tocsc()
    factorised = functools.partial(
        scipy.sparse.linalg.splu, diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    found = factorised(model, "MMD_AT_PLUS_A")
    order = np.lexsort((found.perm_c, kept))
    if kept.any():
        found = factorised(model[order][:, order], "NATURAL")
    pattern = (abs(found.L) + abs(found.U)).tocsc()
    pattern.sort_indices()
    columns = np.repeat(np.arange(len(kept)), np.diff(pattern.indptr))
    return order.argsort(), columns, pattern.indices.astype(np.int64)


@compile_kernel("i8[::1], i8[::1], u4[::1], i8, i8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1]")
def _factorise(
    starts: Numbers, pivots: Numbers, rows: Indices, count: int, slots: Numbers, entries: Array,
    free: Array, factors: Array,
) -> None:  # fmt: skip
    """Column by column. The first `count` are divided by their pivots, which are inverted."""
    work = np.zeros(free.shape)
    for k in range(len(slots)):
        for lane in range(MATRICES):
            factors[slots[k], lane] += entries[k, lane]
    for j in range(len(pivots)):
        for k in range(starts[j], starts[j + 1]):
            for lane in range(MATRICES):
                work[rows[k], lane] = factors[k, lane] * free[rows[k], lane] * free[j, lane]
        for k in range(starts[j], pivots[j]):
            i = rows[k]
            eliminate(1, work, rows, factors, pivots[i] + 1, starts[i + 1], i)
        for lane in range(MATRICES):
            inverse = 1 / work[j, lane] if j < count and free[j, lane] else 1.0
            for k in range(starts[j], starts[j + 1]):
                factors[k, lane] = work[rows[k], lane] * inverse
            if j < count:
                factors[pivots[j], lane] = inverse


@functools.cache
def _sweep(kind: np.dtype) -> Callable[..., None]:
    def kernel(
        starts: Numbers, pivots: Numbers, rows: Indices, count: int, factors: NDArray, free: Array,
        values: Array, back: bool,
    ) -> None:  # fmt: skip
        for turn in range(len(values)):
            group = len(values) - 1 - turn if back else turn  # the last is still in the cache
            x, own = values[group], factors[group]
            for j in range(0 if back else count):
                eliminate(2, x, rows, own, pivots[j] + 1, starts[j + 1], j)
            for j in range(len(pivots) - 1 if back else -1, -1, -1):
                eliminate(2, x, rows, own, starts[j], pivots[j], j)
                if j < count:
                    row, inverse, is_free = x[j], own[pivots[j]], free[group, j]
                    for lane in range(MATRICES):
                        factor = inverse[lane] * is_free[lane]
                        row[lane] *= factor
                        row[MATRICES + lane] *= factor

    kernel.__qualname__ = f"sweep_{kind.itemsize}"
    tables = f"i8[::1], i8[::1], u4[::1], i8, f{kind.itemsize}[:, :, ::1]"
    return compile_kernel(f"{tables}, f8[:, :, ::1], f8[:, :, ::1], b1")(kernel)
