"""LU factors of the matrices A + m² B for all m, which share one sparsity pattern.

The pattern is read once for four matrices and their two right sides each, which makes a solve
several times quicker than a library's. Nothing is pivoted, so it serves as a preconditioner.
"""

import functools
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import Indices, compile_kernel
from phoretic_fem.algebra.simd import MATRICES, aligned, eliminate
from phoretic_fem.parallel import Array

type Numbers = NDArray[np.int64]


class Family:
    """Each rank factorises and solves for some of the m, in groups, and for all unknowns.

    Args:
        comm: The ranks.
        entries: The rows and the columns of the pattern, the same on all ranks.
        numbers: The unknowns that this rank has loads for. Other ranks may have some of them too.
        free: By unknown and m, whether it is solved for, and not left at 0.
        is_delicate: Whether the factors need double precision.
    """

    def __init__(
        self, comm: MPI.Comm, entries: Numbers, numbers: Numbers, free: NDArray[np.bool_],
        is_delicate: bool,
    ) -> None:  # fmt: skip
        self._comm, self._count = comm, free.shape[1]
        self._kind = np.dtype(np.float64 if is_delicate else np.float32)
        places, self._pattern = _filled(entries, len(free))
        starts, _, rows = self._pattern
        keys = np.repeat(np.arange(len(free)), np.diff(starts)) * len(free) + rows
        self._slots = np.searchsorted(keys, places[entries[1]] * len(free) + places[entries[0]])
        self._places = [places[some].astype(np.uint32) for some in comm.allgather(numbers)]
        groups = np.array_split(np.arange(-(-self._count // MATRICES)), comm.size)
        self._groups = np.array([len(some) for some in groups])
        self._packed = np.zeros((self._groups.sum(), len(numbers), 2, MATRICES))
        orders = MATRICES * groups[comm.rank][:, None] + np.arange(MATRICES)
        self._squares, self._free = orders**2.0, np.zeros((len(orders), len(free), MATRICES))
        self._free[:, places] = free.take(orders, axis=1, mode="clip").swapaxes(0, 1)
        self._values = aligned(np.zeros((len(free), 2 * MATRICES)))

    def factorise(self, plain: Array, around: Array) -> NDArray:
        """From the entries of A and B."""
        spread = np.zeros((2, len(self._pattern[2])))
        spread[:, self._slots] = plain, around
        factors = np.empty((len(self._free), spread.shape[1], MATRICES), self._kind)
        for group, squares in enumerate(self._squares):
            found = np.empty(factors.shape[1:])
            _factorise(*self._pattern, spread, squares, self._free[group], found)
            with np.errstate(over="ignore"):
                factors[group] = found
        return factors

    def solve(self, factors: NDArray, loads: Array) -> Array:
        """For this rank's shares of the loads, by unknown, right side and m, and in their place."""
        comm, mine = self._comm, len(self._free)
        _pack(loads, packed := self._packed, False)
        lengths = 2 * MATRICES * mine * np.array([len(places) for places in self._places])
        here, there = [packed, packed[0].size * self._groups], [packed.ravel(), lengths]
        if comm.size > 1:
            there[0] = np.empty(lengths.sum())
            comm.Alltoallv(here, there)
        parts = [
            part.reshape(mine, len(places), 2 * MATRICES)
            for part, places in zip(
                np.split(there[0], np.cumsum(lengths)), self._places, strict=False
            )
        ]
        for group in range(mine):
            (values := self._values).fill(0)
            for part, places in zip(parts, self._places, strict=True):
                _add_rows(part[group], places, values)
            _substitution(self._kind)(*self._pattern, factors[group], self._free[group], values)
            for part, places in zip(parts, self._places, strict=True):
                values.take(places, axis=0, out=part[group], mode="clip")
        if comm.size > 1:
            comm.Alltoallv(there, here)
        _pack(loads, packed, True)
        return loads


def _filled(entries: Numbers, size: int) -> tuple[Numbers, tuple[Numbers, Numbers, Indices]]:
    """Each unknown's place in a good order, and the factors' pattern by columns.

    That is where each column starts, where its diagonal is, and the rows.
    """
    ties = scipy.sparse.csc_array((np.ones(entries.shape[1]), entries), (size, size))
    ties += ties.T
    # No entry of this matrix's factors cancels.
    model = scipy.sparse.diags_array(ties.sum(axis=0) + 1e-3) - ties
    found = scipy.sparse.linalg.splu(
        model.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    pattern = (abs(found.L) + abs(found.U)).tocsc()
    pattern.sort_indices()
    columns = np.repeat(np.arange(size), np.diff(pattern.indptr))
    diagonals = np.flatnonzero(pattern.indices == columns)
    return found.perm_c.astype(np.int64), (
        pattern.indptr.astype(np.int64), diagonals, pattern.indices.astype(np.uint32),
    )  # fmt: skip


@compile_kernel("i8[::1], i8[::1], u4[::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1]")
def _factorise(
    starts: Numbers, diagonals: Numbers, rows: Indices, entries: Array, squares: Array,
    free: Array, factors: Array,
) -> None:  # fmt: skip
    """Column by column. Each is left divided by its pivot, in whose place its inverse stands."""
    work = np.zeros(free.shape)
    for j in range(len(diagonals)):
        for k in range(starts[j], starts[j + 1]):
            for lane in range(MATRICES):
                entry = entries[0, k] + squares[lane] * entries[1, k]
                work[rows[k], lane] = entry * free[rows[k], lane] * free[j, lane]
        for k in range(starts[j], diagonals[j]):
            i = rows[k]
            eliminate(1, work, rows, factors, diagonals[i] + 1, starts[i + 1], i)
        for lane in range(MATRICES):
            inverse = 1 / work[j, lane] if free[j, lane] else 1.0
            for k in range(starts[j], starts[j + 1]):
                factors[k, lane] = work[rows[k], lane] * inverse
            factors[diagonals[j], lane] = inverse


@functools.cache
def _substitution(kind: np.dtype) -> Callable[..., None]:
    def kernel(
        starts: Numbers, diagonals: Numbers, rows: Indices, factors: NDArray, free: Array, x: Array
    ) -> None:
        for j in range(len(diagonals)):
            eliminate(2, x, rows, factors, diagonals[j] + 1, starts[j + 1], j)
        for j in range(len(diagonals) - 1, -1, -1):
            eliminate(2, x, rows, factors, starts[j], diagonals[j], j)
            for lane in range(2 * MATRICES):
                x[j, lane] *= factors[diagonals[j], lane % MATRICES] * free[j, lane % MATRICES]

    kernel.__qualname__ = f"substitution_{kind.itemsize}"
    tables = f"i8[::1], i8[::1], u4[::1], f{kind.itemsize}[:, ::1]"
    return compile_kernel(f"{tables}, f8[:, ::1], f8[:, ::1]")(kernel)


@compile_kernel("f8[:, :, ::1], f8[:, :, :, ::1], b1")
def _pack(loads: Array, packed: Array, back: bool) -> None:
    for i in range(len(loads)):
        for side in range(2):
            for m in range(np.uint64(loads.shape[2])):
                group, lane = m // np.uint64(MATRICES), m % np.uint64(MATRICES)
                if back:
                    loads[i, side, m] = packed[group, i, side, lane]
                else:
                    packed[group, i, side, lane] = loads[i, side, m]


@compile_kernel("f8[:, ::1], u4[::1], f8[:, ::1]")
def _add_rows(given: Array, places: Indices, out: Array) -> None:
    for i in range(len(places)):
        for lane in range(2 * MATRICES):
            out[places[i], lane] += given[i, lane]
