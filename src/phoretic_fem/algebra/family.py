"""Solves with the matrices A + m² B for all m, when each rank has a share of their entries."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.elimination import Elimination, Numbers
from phoretic_fem.algebra.jit import compile_kernel
from phoretic_fem.algebra.simd import MATRICES
from phoretic_fem.parallel import Array

type Factors = tuple[NDArray, ...]  # this rank's own, and those of any seam


class Family:
    """Each rank eliminates, for all m, the unknowns that no other has. The rest form a `_Seam`.

    Args:
        comm: The ranks.
        entries: The rows and the columns of this rank's entries, among its own unknowns.
        numbers: Those unknowns' numbers across the ranks.
        free: By unknown and m, whether it is solved for, and not left at 0.
        is_delicate: Whether the factors need double precision.
    """

    def __init__(
        self, comm: MPI.Comm, entries: Numbers, numbers: Numbers, free: NDArray[np.bool_],
        is_delicate: bool,
    ) -> None:  # fmt: skip
        kind = np.dtype(np.float64 if is_delicate else np.float32)
        orders = np.arange(free.shape[1] + -free.shape[1] % MATRICES).reshape(-1, MATRICES)
        free = free.take(orders, axis=1, mode="clip").swapaxes(0, 1)
        holders = np.bincount(np.concatenate(comm.allgather(numbers)))
        is_shared = holders[numbers] > 1
        self._squares, self._own = orders**2.0, Elimination(entries, free, is_shared, kind)
        self._seam = None
        if comm.size > 1:
            shared = self._own.places.argsort()[np.sum(~is_shared) :]
            on_seam = (np.cumsum(holders > 1) - 1)[numbers]
            self._seam = _Seam(
                comm, on_seam[self._own.left], on_seam[shared], free[:, shared], kind
            )
            self._shared = self._own.values[:, np.sum(~is_shared) :]

    def factorise(self, plain: Array, around: Array) -> Factors:
        """From this rank's entries of A and B."""
        factors, left = self._own.factorise(
            lambda group: plain[:, None] + np.outer(around, self._squares[group])
        )
        return (factors, self._seam.factorise(left)) if self._seam else (factors,)

    def solve(self, factors: Factors, loads: Array) -> Array:
        """For this rank's shares of the loads, by unknown, right side and m, and in their place."""
        own = self._own
        own.values[-1] = 0  # its group may not be full
        _pack(loads, own.places, own.values, False)
        own.forward(factors[0])
        if self._seam:
            self._shared[...] = self._seam.solve(factors[1], self._shared.copy())
        own.backward(factors[0])
        _pack(loads, own.places, own.values, True)
        return loads


class _Seam:
    """The unknowns that ranks share. Each rank solves for all of them, for some groups of m.

    Its arguments are this rank's, for all groups, and in the numbering of the whole seam.
    """

    def __init__(
        self, comm: MPI.Comm, entries: Numbers, unknowns: Numbers, free: NDArray[np.bool_],
        kind: np.dtype,
    ) -> None:  # fmt: skip
        self._comm, groups = comm, np.array_split(np.arange(len(free)), comm.size)
        self._groups = np.array([len(some) for some in groups])
        entries, self._entry_counts = _joined(comm, entries)
        unknowns, self._counts = _joined(comm, unknowns)
        size = unknowns.max(initial=-1) + 1
        mine = np.zeros((len(groups[comm.rank]), size, MATRICES), dtype=bool)
        mine[:, unknowns] = self._by_group(self._dealt(free, self._counts), self._counts)
        self._whole = whole = Elimination(entries, mine, np.zeros(size, dtype=bool), kind)
        # Where each number that arrives belongs.
        index = np.arange(whole.values.size).reshape(whole.values.shape)
        parts = np.split(index[:, whole.places[unknowns]], np.cumsum(self._counts), axis=1)
        self._places = np.concatenate(parts, axis=None)

    def factorise(self, values: Array) -> NDArray:
        mine = self._by_group(self._dealt(values, self._entry_counts), self._entry_counts)
        return self._whole.factorise(mine.__getitem__)[0]

    def solve(self, factors: NDArray, loads: Array) -> Array:
        whole, values = self._whole, self._whole.values.ravel()
        here, there = self._messages(loads, self._counts)
        self._comm.Alltoallv(here, there)
        values[:] = np.bincount(self._places, there[0], len(values))
        whole.forward(factors)
        whole.backward(factors)
        values.take(self._places, out=there[0], mode="clip")
        self._comm.Alltoallv(there, here)
        return loads

    def _messages(self, given: NDArray, counts: Numbers) -> tuple[list, list]:
        """This rank's rows for each rank's groups, and room for each rank's for its own groups."""
        lengths = counts * (self._groups[self._comm.rank] * given.shape[2])
        room = np.empty(lengths.sum(), given.dtype)
        return [given, self._groups * given[0].size], [room, lengths]

    def _dealt(self, given: NDArray, counts: Numbers) -> NDArray:
        here, there = self._messages(np.ascontiguousarray(given), counts)
        self._comm.Alltoallv(here, there)
        return there[0]

    def _by_group(self, dealt: NDArray, counts: Numbers) -> NDArray:
        mine = self._groups[self._comm.rank]
        parts = np.split(dealt, np.cumsum(mine * MATRICES * counts)[:-1])
        return np.hstack([x.reshape(mine, n, MATRICES) for x, n in zip(parts, counts, strict=True)])


def _joined(comm: MPI.Comm, mine: Numbers) -> tuple[Numbers, Numbers]:
    """All ranks' numbers along the last axis, and how many each has."""
    parts = comm.allgather(mine)
    return np.hstack(parts), np.array([part.shape[-1] for part in parts])


@compile_kernel("f8[:, :, ::1], i8[::1], f8[:, :, ::1], b1")
def _pack(loads: Array, places: Numbers, packed: Array, back: bool) -> None:
    count = np.uint64(loads.shape[2])
    for i in range(len(loads)):
        place = np.uint64(places[i])
        for side in range(np.uint64(2)):
            for m in range(count):
                group, lane = divmod(m, np.uint64(MATRICES))
                if back:
                    loads[i, side, m] = packed[group, place, side * np.uint64(MATRICES) + lane]
                else:
                    packed[group, place, side * np.uint64(MATRICES) + lane] = loads[i, side, m]
