"""Decisions that all ranks have to take together."""

import math
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]


def total(comm: MPI.Comm, values: Array) -> Array:
    """Sum an array over the ranks, in place."""
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values)
    return values


def largest(comm: MPI.Comm, *arrays: Array) -> list[float]:
    """The maximum norm of each distributed array. NaN counts as infinite: MPI may drop it."""
    local = [float(np.abs(array).max(initial=0.0)) for array in arrays]
    norms = [math.inf if math.isnan(norm) else norm for norm in local]
    if comm.size == 1:
        return norms
    shared = np.array(norms)
    comm.Allreduce(MPI.IN_PLACE, shared, op=MPI.MAX)
    return shared.tolist()


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any, so that none is left waiting."""
    try:
        yield
    except Exception as error:
        comm.allgather(_portable(error))
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise failure


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0, and give every rank its result or its exception."""
    with together(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)


def _portable(error: Exception) -> Exception:
    """The error itself if it can travel to another rank, or else its description."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
