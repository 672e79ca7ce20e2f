"""The Jacobians of this process's latest roots, which spare a job that starts from one its own.

Assembling a Jacobian costs more than all the rest of a warm solve. An old one only guides the
iteration, so the root does not depend on it. They are kept as plain arrays, since PETSc's objects
would have to be destroyed by all ranks together.
"""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from mpi4py import MPI

import numpy as np
import scipy.sparse

from phoretic_fem.algebra.linear import LinearSolvers, Options, StoredMatrix
from phoretic_fem.algebra.lowrank import LowRankUpdate
from phoretic_fem.models.layout import Layout
from phoretic_fem.parallel import Array

# The memory that each rank gives to them. It holds four Jacobians of the default mesh.
_MOST_BYTES = 2**27
_MOST_KEPT = 16
# A guess is a kept root if no entry differs by more than this share of the largest.
_SAME_STATE = 1e-10


@dataclass(frozen=True, eq=False)
class KeptJacobian:
    """This rank's part of J = A + F K C, in the terms of `ParticleEquations`.

    Attributes:
        matrix: A.
        preset: The options with which A was factorised.
        responses: A⁻¹ F.
        balance: K.
        reading: C.
        root: The owned entries of the root that J has led to.
        name: Is the same on all ranks that have a part of it.
    """

    matrix: StoredMatrix
    preset: Options
    responses: Array
    balance: Array
    reading: scipy.sparse.csr_array
    root: Array
    name: str = ""

    @property
    def size_in_bytes(self) -> int:
        return self.matrix.size_in_bytes + self.responses.nbytes

    def inverse(self, layout: Layout, solvers: LinearSolvers) -> Callable[[Array], Array]:
        """Return a function that applies J⁻¹. All ranks call both."""
        read = partial(layout.product, self.reading)
        solve = self.matrix.inverse(layout.domain.comm, solvers, "newton", self.preset)
        return LowRankUpdate(solve, self.responses, self.balance, read).solve

    def is_at(self, guess: Array) -> bool:
        """Tell whether a guess's owned entries are those of the `root`."""
        if guess.shape != self.root.shape:
            return False
        allowed = _SAME_STATE * np.abs(self.root).max(initial=0)
        return bool(np.abs(guess - self.root).max(initial=0) <= allowed)


_kept: list[KeptJacobian] = []  # the latest is last


def has_room(size_in_bytes: int, comm: MPI.Comm) -> bool:
    """Tell whether every rank could keep its part of a Jacobian of this size."""
    return comm.allreduce(size_in_bytes <= _MOST_BYTES, op=MPI.LAND)


def keep(jacobian: KeptJacobian, comm: MPI.Comm) -> None:
    """Keep a Jacobian, and let go of those that have gone unused the longest. All ranks call it."""
    _kept.append(replace(jacobian, name=comm.bcast(uuid.uuid4().hex)))
    while len(_kept) > _MOST_KEPT or _bytes_in_use() > _MOST_BYTES:
        del _kept[0]


def recall(guess: Array, length: int, comm: MPI.Comm) -> KeptJacobian | None:
    """Return the Jacobian that was kept for this guess, if all ranks have it. All call it.

    `length` is that of a whole state, with this rank's ghost entries.
    """
    fitting = [one for one in _kept if one.reading.shape[1] == length and one.is_at(guess)]
    names = comm.allgather(fitting[-1].name if fitting else None)
    if None in names or len(set(names)) > 1 or len(names) != fitting[-1].matrix.ranks:
        return None
    found = fitting[-1]
    _kept.remove(found)
    _kept.append(found)
    return found


def _bytes_in_use() -> int:
    """Return the memory of all that are kept. A Jacobian that has led to two roots counts once."""
    return sum({id(one.responses): one.size_in_bytes for one in _kept}.values())
