"""Decisions that all ranks have to take together."""

import math
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phoretic_fem.errors import SolverError, describe

type Array = NDArray[np.float64]

# How long a rank that has failed waits for the others before it ends the job.
_PATIENCE_SECONDS = 10.0


def total(comm: MPI.Comm, values: Array) -> Array:
    """Sum an array over the ranks, in place."""
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values)
    return values


def largest(comm: MPI.Comm, *arrays: ArrayLike) -> list[float]:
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
    """Raise on every rank if the block, which is each rank's own business, raises on any."""
    if comm.size == 1:
        yield
        return
    failed = np.array([comm.size])
    try:
        yield
    except Exception as error:
        failed[0] = comm.rank
        _wait_or_abort(comm, comm.Iallreduce(MPI.IN_PLACE, failed, op=MPI.MIN), error)
        comm.bcast(_portable(error), root=int(failed[0]))
        raise
    comm.Iallreduce(MPI.IN_PLACE, failed, op=MPI.MIN).Wait()
    if failed[0] < comm.size:
        raise comm.bcast(None, root=int(failed[0]))


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0, and give every rank its result or its exception."""
    with together(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)


def deliver[T](comm: MPI.Comm, gathered: T | None, task: Callable[[T], object]) -> None:
    """Run a task on what rank 0 alone holds, and give every rank its exception."""
    with together(comm):
        if gathered is not None:
            task(gathered)


@contextmanager
def all_or_abort(comm: MPI.Comm) -> Iterator[None]:
    """Let an exception out of a collective block only if every rank has raised one.

    Otherwise the other ranks are waiting for this one, and only ending the job can free them.
    """
    meeting = comm.Dup()
    try:
        yield
    except Exception as error:
        _wait_or_abort(comm, meeting.Ibarrier(), error)
        raise
    finally:
        meeting.Free()


def idle_barrier(comm: MPI.Comm) -> None:
    """A barrier for long waits, which leaves the processor to others."""
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(0.02)


def _wait_or_abort(comm: MPI.Comm, others: MPI.Request, error: Exception) -> None:
    # Staggered, so that of several failed ranks only the lowest speaks.
    deadline = time.monotonic() + _PATIENCE_SECONDS + 2 * math.log2(1 + comm.rank)
    while not others.Test():
        if time.monotonic() > deadline:
            print(f"error on rank {comm.rank}: {describe(error)}", file=sys.stderr, flush=True)
            time.sleep(0.2)  # the launcher drops output that is still on its way
            comm.Abort(SolverError.exit_status)
        time.sleep(0.001)


def _portable(error: Exception) -> Exception:
    """The error itself if it can travel to another rank, or else its description."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(describe(error))
