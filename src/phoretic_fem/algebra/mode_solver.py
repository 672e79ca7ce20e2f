"""Solve with the matrices A + m² B for all m, when each rank has a share of their entries."""

from mpi4py import MPI

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import compile_kernel
from phoretic_fem.algebra.mode_simd import MATRICES, SIDES
from phoretic_fem.algebra.simd import move_numbers
from phoretic_fem.algebra.sparse_lu import LDU, BatchedLU, Integers
from phoretic_fem.parallel import Array

type Factors = tuple[LDU, ...]  # this rank's own, and on several ranks those of the interface
type _Message = list[NDArray]  # a buffer, and how many of its numbers go with each rank

_ROUND_OFF = 1e-13  # in a sum, as a share of the sum of its terms' sizes


class ModeSolver:
    """Solves for all azimuthal modes m at once, by domain decomposition.

    Each rank eliminates the unknowns that no other rank has. That leaves a Schur complement on the
    interface between the ranks. All ranks must construct it, and call each method, together.

    Args:
        comm: The ranks.
        entries: The rows and the columns of this rank's entries, among its own unknowns.
        numbers: Those unknowns' numbers across the ranks.
        free: By unknown and m, whether it is solved for, and not left at 0.
        is_delicate: Whether the factors need double precision.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        entries: Integers,
        numbers: Integers,
        free: NDArray[np.bool_],
        is_delicate: bool,
    ) -> None:
        precision = np.dtype(np.float64 if is_delicate else np.float32)
        self._comm = comm
        size = len(numbers)
        self._pattern = scipy.sparse.coo_array((np.ones(entries.shape[1]), entries), (size, size))
        self._probe = np.random.default_rng(0).uniform(1, 2, size)
        # The modes go in groups, and higher ones fill up the last group.
        mode_count = free.shape[1]
        padding = -mode_count % MATRICES
        modes = np.arange(mode_count + padding).reshape(-1, MATRICES)
        self._weights = np.stack([np.ones(modes.shape), modes**2], axis=1)  # of A and of B
        free = free.take(modes, axis=1, mode="clip").swapaxes(0, 1)

        ranks_per_unknown = np.bincount(np.concatenate(comm.allgather(numbers)))
        is_shared = ranks_per_unknown[numbers] > 1
        self._local = BatchedLU(entries, free, is_shared, precision)
        self._interface = None
        if comm.size > 1:
            private_count = np.sum(~is_shared)
            shared = self._local.places.argsort()[private_count:]
            interface_numbers = (np.cumsum(ranks_per_unknown > 1) - 1)[numbers]
            self._interface = _RankInterface(
                comm,
                interface_numbers[self._local.schur_entries],
                interface_numbers[shared],
                free[:, shared],
                precision,
            )
            self._shared_values = self._local.values[:, private_count:]

    def factorise(self, plain: Array, around: Array) -> Factors:
        """Factorise all modes' matrices, given this rank's entries of A (`plain`) and of B."""
        terms = np.column_stack([plain, around])
        is_symmetric = self._is_symmetric(plain) and self._is_symmetric(around)
        is_symmetric = self._comm.allreduce(is_symmetric, op=MPI.LAND)
        factors, schur = self._local.factorise(lambda k: terms @ self._weights[k], is_symmetric)
        if self._interface is None:
            return (factors,)
        return factors, self._interface.factorise(schur, is_symmetric)

    def solve(self, factors: Factors, loads: Array) -> Array:
        """Overwrite this rank's share of the loads with the solution, and return that array.

        The loads are by unknown, right side and m. There are two right sides.
        """
        local = self._local
        local.values[-1] = 0  # the last group may have lanes that no load fills
        _pack(loads, local.places, local.values, False)
        local.forward(factors[0])
        if self._interface is not None:
            self._shared_values[...] = self._interface.solve(factors[1], self._shared_values.copy())
        local.backward(factors[0])
        _pack(loads, local.places, local.values, True)
        return loads

    def _is_symmetric(self, values: Array) -> bool:
        """Tell whether this rank's entries of a matrix are symmetric, by a random probe."""
        matrix = self._pattern
        matrix.data = np.abs(values)
        allowed = _ROUND_OFF * (matrix @ self._probe)
        matrix.data = values
        return bool(np.all(np.abs(matrix @ self._probe - self._probe @ matrix) <= allowed))


class _RankInterface:
    """The system of the unknowns that ranks share. Each solves all of it, for some groups of m.

    Args:
        comm: The ranks.
        entries: The rows and the columns of this rank's entries, in the interface's numbering.
        unknowns: This rank's shared unknowns, in that numbering.
        free: By group, unknown of this rank and lane, whether it is solved for.
        precision: The type in which the factors are stored.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        entries: Integers,
        unknowns: Integers,
        free: NDArray[np.bool_],
        precision: np.dtype,
    ) -> None:
        self._comm = comm
        groups_by_rank = np.array_split(np.arange(len(free)), comm.size)
        self._group_counts = np.array([len(groups) for groups in groups_by_rank])
        self._own_group_count = self._group_counts[comm.rank]
        all_entries, self._entry_counts = _gather(comm, entries)
        all_unknowns, self._unknown_counts = _gather(comm, unknowns)

        size = all_unknowns.max(initial=-1) + 1
        all_free = np.zeros((self._own_group_count, size, MATRICES), dtype=bool)
        all_free[:, all_unknowns] = self._redistribute(free, self._unknown_counts)
        self._lu = BatchedLU(all_entries, all_free, np.zeros(size, dtype=bool), precision)

        # Find where in the flat work array each load belongs, in the order in which they arrive.
        flat_indices = np.arange(self._lu.values.size).reshape(self._lu.values.shape)
        by_unknown = flat_indices[:, self._lu.places[all_unknowns]]
        by_sender = np.split(by_unknown, np.cumsum(self._unknown_counts), axis=1)
        self._load_slots = np.concatenate(by_sender, axis=None)

    def factorise(self, schur: Array, is_symmetric: bool) -> LDU:
        """Sum the ranks' Schur complements, and return the factors of this rank's groups."""
        entries = self._redistribute(schur, self._entry_counts)
        factors, _ = self._lu.factorise(lambda group: entries[group], is_symmetric)
        return factors

    def solve(self, factors: LDU, loads: Array) -> Array:
        """Overwrite this rank's share of all groups' loads with the solution, and return that."""
        values = self._lu.values.ravel()
        by_unknowns, by_groups = self._messages(loads, self._unknown_counts)
        buffer = by_groups[0]
        self._comm.Alltoallv(by_unknowns, by_groups)
        values[:] = np.bincount(self._load_slots, buffer, len(values))
        self._lu.forward(factors)
        self._lu.backward(factors)
        values.take(self._load_slots, out=buffer, mode="clip")
        self._comm.Alltoallv(by_groups, by_unknowns)
        return loads

    def _messages(self, rows: NDArray, row_counts: Integers) -> tuple[_Message, _Message]:
        """Return a message of this rank's rows in all groups, and room for all rows in its groups.

        The `rows` are by group, row and lane. `row_counts` says how many each rank has in a group.
        """
        send_counts = self._group_counts * rows[0].size
        receive_counts = row_counts * (self._own_group_count * rows.shape[2])
        buffer = np.empty(receive_counts.sum(), rows.dtype)
        return [rows, send_counts], [buffer, receive_counts]

    def _redistribute(self, rows: NDArray, row_counts: Integers) -> NDArray:
        """Trade this rank's rows in all groups for all ranks' rows in this rank's groups."""
        sent, received = self._messages(np.ascontiguousarray(rows), row_counts)
        self._comm.Alltoallv(sent, received)
        buffer, lengths = received
        by_sender = np.split(buffer, np.cumsum(lengths)[:-1])
        blocks = [
            part.reshape(self._own_group_count, count, MATRICES)
            for part, count in zip(by_sender, row_counts, strict=True)
        ]
        return np.hstack(blocks)


def _gather(comm: MPI.Comm, numbers: Integers) -> tuple[Integers, Integers]:
    """Join all ranks' numbers along the last axis, and return them with each rank's count."""
    parts = comm.allgather(numbers)
    return np.hstack(parts), np.array([part.shape[-1] for part in parts])


@compile_kernel("f8[:, :, ::1], i8[::1], f8[:, :, ::1], b1")
def _pack(loads: Array, places: Integers, packed: Array, unpack: bool) -> None:
    """Copy the loads into the layout of `BatchedLU.values`, or with `unpack` copy them back."""
    mode_count = loads.shape[2]
    for i in range(len(loads)):
        for group in range(len(packed)):
            first = group * MATRICES
            count = mode_count - first
            for side in range(SIDES):
                in_loads = (i * SIDES + side) * mode_count + first
                in_packed = ((group * packed.shape[1] + places[i]) * SIDES + side) * MATRICES
                if unpack:
                    move_numbers(MATRICES, count, packed, in_packed, None, loads, in_loads)
                else:
                    move_numbers(MATRICES, count, loads, in_loads, None, packed, in_packed)
