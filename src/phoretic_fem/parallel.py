"""Decisions that all ranks have to take together."""

import math
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from phoretic_fem import installation, signals
from phoretic_fem.errors import InputError, Interrupted, SolverError, describe

type Array = NDArray[np.float64]

# How long a rank that has failed waits for the others before it ends the job.
_PATIENCE_SECONDS = 10.0
# Gmsh, PETSc and Matplotlib's settings each exist once in a process.
TURN = threading.RLock()


@contextmanager
def turn(comm: MPI.Comm | None, task: object) -> Iterator[MPI.Comm]:
    """Wait for other threads' work. Gives a communicator apart from the caller's.

    `task` tells this work from that of other threads, which another rank may have let in first.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    if comm == MPI.COMM_WORLD:
        installation.check_launcher()
    with TURN:
        private = comm.Dup()
        try:
            if not signals.in_main_thread() and len(set(private.allgather(repr(task)))) > 1:
                raise InputError(
                    "the ranks have begun different jobs: start them from one thread, "
                    "or give each thread's job MPI.COMM_SELF"
                )
            yield private
        finally:
            private.Free()


@contextmanager
def solving(comm: MPI.Comm | None, task: object) -> Iterator[MPI.Comm]:
    """A turn with signals caught, and with one thread a rank."""
    with (
        turn(comm, task) as private,
        signals.caught(speaks=MPI.COMM_WORLD.rank == 0, in_script=True),
        threadpool_limits(1),
    ):
        yield private


@contextmanager
def in_the_end(comm: MPI.Comm) -> Iterator[None]:
    """Like `together` for long work apart: an error waits until the others have finished theirs."""
    error = None
    try:
        yield
    except (Exception, SystemExit) as failure:
        error = failure
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(0.02)  # which leaves the processor to others
    with together(comm):
        if error is not None:
            raise error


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
    except BaseException as error:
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
    except BaseException as error:
        _wait_or_abort(comm, meeting.Ibarrier(), error)
        raise
    finally:
        meeting.Free()


def _wait_or_abort(comm: MPI.Comm, others: MPI.Request, error: BaseException) -> None:
    # Staggered, so that of several failed ranks only the lowest speaks.
    urgent = isinstance(error, KeyboardInterrupt)
    patience = 1.0 if urgent else _PATIENCE_SECONDS + 2 * math.log2(1 + comm.rank)
    deadline = time.monotonic() + patience
    while not others.Test():
        if time.monotonic() > deadline:
            print(f"error on rank {comm.rank}: {describe(error)}", file=sys.stderr, flush=True)
            time.sleep(0.2)  # the launcher drops output that is still on its way
            comm.Abort((Interrupted if urgent else SolverError).exit_status)
        time.sleep(0.001)


def _portable(error: BaseException) -> BaseException:
    """The error itself if it can travel to another rank, or else its description."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(describe(error))
