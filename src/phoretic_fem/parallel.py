"""Keep the MPI ranks in step: in their sums, their errors, and the start of a job.

Every function that takes a communicator is collective, so all of its ranks must call it.
"""

import math
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from phoretic_fem import installation, signals
from phoretic_fem.errors import InputError, Interrupted, SolverError, describe, set_reported

type Array = NDArray[np.float64]

# How long a rank that has failed waits for the others before it ends the job.
_PATIENCE_SECONDS = 10.0
_CTRL_C_PATIENCE_SECONDS = 1.0
# Each doubling of the rank waits this much longer, so that only the lowest failed rank speaks.
_STAGGER_SECONDS = 2
# The launcher drops output that is still on its way when the job is aborted.
_OUTPUT_SECONDS = 0.2
# A waiting rank sleeps between its tests, which leaves the processor to others.
_SHORT_POLL_SECONDS = 0.001
_LONG_POLL_SECONDS = 0.02

# Threads take turns by this lock: Gmsh, PETSc and Matplotlib's settings exist once in a process.
TURN = threading.RLock()


@contextmanager
def without_numerical_warnings() -> Iterator[None]:
    """Keep NumPy and SciPy from warning of overflows and singular matrices in the package's work.

    An iteration may meet those on its way, and its own test then names the cause. What a user's
    callback computes is warned of as usual.
    """
    with warnings.catch_warnings():
        ours = r"(phoretic_fem|numpy|scipy)(\.|$)"
        warnings.filterwarnings("ignore", category=RuntimeWarning, module=ours)
        yield


@contextmanager
def turn(comm: MPI.Comm | None, task: object) -> Iterator[MPI.Comm]:
    """Wait until no other thread works in the package, and yield a duplicate of the communicator.

    The duplicate keeps the package's messages apart from the caller's.

    Args:
        comm: The ranks that share the work, or None for all.
        task: Anything whose `repr` tells this work from that of other threads, which another rank
            may have let in first.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    if comm == MPI.COMM_WORLD:
        installation.check_launcher()
    with TURN, without_numerical_warnings():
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
def solving(comm: MPI.Comm | None, task: object, saves: bool = True) -> Iterator[MPI.Comm]:
    """Take a `turn` in which stop signals are caught, and libraries use one thread a rank.

    A job that `saves` has a folder, in which it keeps its work when it is told to stop.
    """
    with (
        turn(comm, task) as private,
        signals.caught(speaks=MPI.COMM_WORLD.rank == 0, in_script=True, saves=saves),
        threadpool_limits(1),
    ):
        try:
            yield private
        except Interrupted as stop:
            set_reported(stop, private.rank != 0)  # rank 0 speaks for all
            raise


@contextmanager
def in_the_end(comm: MPI.Comm) -> Iterator[None]:
    """Wait for all ranks at the end of the block, and then raise on every rank if any has failed.

    This is for long, independent work. Unlike in `together`, a failed rank waits for the others
    however long they take.
    """
    error = None
    try:
        yield
    except (Exception, SystemExit) as failure:
        error = failure
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(_LONG_POLL_SECONDS)
    with together(comm):
        if error is not None:
            raise error


def total(comm: MPI.Comm, values: Array) -> Array:
    """Sum an array over the ranks in place, and return it."""
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values)
    return values


def largest(comm: MPI.Comm, *arrays: ArrayLike) -> list[float]:
    """Return the maximum norm of each distributed array. NaN, which MPI may drop, becomes inf."""
    local = [float(np.abs(array).max(initial=0.0)) for array in arrays]
    norms = [math.inf if math.isnan(norm) else norm for norm in local]
    if comm.size == 1:
        return norms
    shared = np.array(norms)
    comm.Allreduce(MPI.IN_PLACE, shared, op=MPI.MAX)
    return shared.tolist()


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. The block itself must not communicate.

    A rank that has failed raises its own error, and the others that of the lowest such rank.
    """
    if comm.size == 1:
        yield
        return
    first_failed = np.array([comm.size])  # which is no rank
    try:
        yield
    except BaseException as error:
        first_failed[0] = comm.rank
        others = comm.Iallreduce(MPI.IN_PLACE, first_failed, op=MPI.MIN)
        _wait_or_abort(comm, others, error)
        comm.bcast(_portable(error), root=int(first_failed[0]))
        raise
    comm.Iallreduce(MPI.IN_PLACE, first_failed, op=MPI.MIN).Wait()
    if first_failed[0] < comm.size:
        raise comm.bcast(None, root=int(first_failed[0]))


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
    """Wait for the other ranks to complete a request, or else print the error and abort the job."""
    if isinstance(error, KeyboardInterrupt):
        patience = _CTRL_C_PATIENCE_SECONDS
        exit_status = Interrupted.exit_status
    else:
        patience = _PATIENCE_SECONDS + _STAGGER_SECONDS * math.log2(1 + comm.rank)
        exit_status = SolverError.exit_status
    deadline = time.monotonic() + patience
    while not others.Test():
        if time.monotonic() > deadline:
            print(f"error on rank {comm.rank}: {describe(error)}", file=sys.stderr, flush=True)
            time.sleep(_OUTPUT_SECONDS)
            comm.Abort(exit_status)
        time.sleep(_SHORT_POLL_SECONDS)


def _portable(error: BaseException) -> BaseException:
    """Return a copy of an error if it survives pickling, or else a RuntimeError with its text."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(describe(error))
