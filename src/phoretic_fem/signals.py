"""Catch the signals that ask a job to stop. They only raise a flag, which the time loop reads.

A second Ctrl-C does not wait for that, and raises KeyboardInterrupt. SIGTERM is meant for the
whole process, so a job puts it off only if it has work to save.
"""

import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

from phoretic_fem import listener
from phoretic_fem.errors import Interrupted, set_reported

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)
# How long a first Ctrl-C is remembered once its job has stopped.
_MEMORY_SECONDS = 5.0
# After a second Ctrl-C, how long the command may take to end by itself.
_PATIENCE_SECONDS = 2.0
# How long a worker process may handle `Interrupted` before the SIGTERM that caused it ends it.
_WORKER_GRACE_SECONDS = 2.0
# How long the listener may take to end by itself once its job has ended.
_LISTENER_GRACE_SECONDS = 1


@dataclass
class _Heard:
    """What this process knows of the stop signals that it has caught.

    Attributes:
        numbers: The signals of the present job, in the order in which they came.
        ctrl_c_at: The monotonic time of the last Ctrl-C, which outlasts its job.
        insisted: Whether a second Ctrl-C has come.
        is_worker_ending: Whether this is a pool's worker that has put off a SIGTERM.
    """

    numbers: list[int] = field(default_factory=list)
    ctrl_c_at: float = -math.inf
    insisted: bool = False
    is_worker_ending: bool = False


_heard = _Heard()
# The handlers that a job has replaced for now, by their signals' numbers.
_usual_handlers: dict[int, Any] = {}


def received() -> int:
    """Return the number of the first stop signal that this process has caught, or 0."""
    return _heard.numbers[0] if _heard.numbers else 0


def insisted() -> bool:
    """Return whether Ctrl-C came twice, even if a library has swallowed the KeyboardInterrupt."""
    return _heard.insisted


@contextmanager
def held() -> Iterator[None]:
    """Let stop signals wait until the block has ended."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def shielded() -> Iterator[None]:
    """Hold stop signals within the block, and restore the signal handlers after it.

    PETSc takes over all signals when it starts, and so does the copy of it inside Gmsh.
    """
    numbers = (*STOP_SIGNALS, signal.SIGHUP, signal.SIGPIPE)
    before = [signal.getsignal(number) for number in numbers]
    with held():
        try:
            yield
        finally:
            for number, handler in zip(numbers, before, strict=True):
                if handler is not None and in_main_thread():
                    signal.signal(number, handler)


@contextmanager
def caught(speaks: bool, in_script: bool = False, saves: bool = True) -> Iterator[None]:
    """Catch stop signals within the block. Python allows that in the main thread alone.

    Args:
        speaks: Whether this process answers Ctrl-C on stderr.
        in_script: Whether a script goes on after the block. A signal that came too late to
            interrupt the block then goes to its usual handler.
        saves: Whether the block has work to save. If not, SIGTERM keeps its usual handler.
    """
    if not in_main_thread():
        yield
        return
    if _heard.is_worker_ending:
        _end_worker()
    numbers = [number for number in STOP_SIGNALS if saves or number != signal.SIGTERM]
    if _usual_handlers:  # this job runs within another, which does all the rest
        with _noting(numbers):
            yield
        return

    patience = math.inf if in_script else _PATIENCE_SECONDS
    listening = _listener_process(patience) if speaks else nullcontext()
    failure = None
    try:
        with _noting(numbers), listening:
            yield
    except BaseException as error:
        failure = type(error)
        if insisted() and isinstance(error, Exception):
            raise KeyboardInterrupt from None
        if in_script and speaks and isinstance(error, Interrupted):
            _report_ctrl_c(error)
        raise
    finally:
        heard = _forget()
        if in_script:
            _pass_on(heard, failure)


def _report_ctrl_c(stop: Interrupted) -> None:
    """Tell the user of a script that Ctrl-C has stopped a job, and how to stop the script."""
    if signal.SIGINT in _heard.numbers:
        advice = f"Ctrl-C again within {_MEMORY_SECONDS:g} s stops the script"
        print(f"{stop}. {advice}", file=sys.stderr, flush=True)
        set_reported(stop, True)


def _forget() -> list[int]:
    """Return the signals that a job has caught, and clear them for the next job."""
    numbers = _heard.numbers
    if _heard.insisted:
        _heard.ctrl_c_at = -math.inf
    elif signal.SIGINT in numbers:
        _heard.ctrl_c_at = time.monotonic() - listener.ECHO_SECONDS
    _heard.numbers = []
    _heard.insisted = False
    return numbers


def _pass_on(numbers: list[int], failure: type[BaseException] | None) -> None:
    """Send a job's signals on to their usual handlers, unless the script learns of them anyway.

    `failure` is the type of the exception that ended the job, or None if it ran to its end.
    """
    if not numbers:
        return
    is_terminated = signal.SIGTERM in numbers
    if failure is None:
        signal.raise_signal(signal.SIGTERM if is_terminated else numbers[0])
    elif is_terminated and _is_worker():
        # A pool swallows its tasks' errors, and then waits for ever for the worker to end.
        _heard.is_worker_ending = True
        timer = threading.Timer(_WORKER_GRACE_SECONDS, _end_worker)
        timer.daemon = True
        timer.start()
    elif is_terminated and issubclass(failure, Exception) and not issubclass(failure, Interrupted):
        signal.raise_signal(signal.SIGTERM)


def _is_worker() -> bool:
    """Return whether `multiprocessing` has started this process, as it does for a pool."""
    # A worker has always loaded that module, so other processes need not pay for loading it.
    multiprocessing = sys.modules.get("multiprocessing")
    return multiprocessing is not None and multiprocessing.parent_process() is not None


def _end_worker() -> None:
    """Send this process the SIGTERM that a job has put off, unless that has been done."""
    if _heard.is_worker_ending:
        _heard.is_worker_ending = False
        os.kill(os.getpid(), signal.SIGTERM)


@contextmanager
def _noting(numbers: Iterable[int]) -> Iterator[None]:
    """Have these signals noted within the block, in place of their usual handling."""
    added = [number for number in numbers if number not in _usual_handlers]
    for number in added:
        _usual_handlers[number] = signal.signal(number, _note)
    try:
        yield
    finally:
        _restore(added)


def _restore(numbers: Iterable[int]) -> None:
    """Give these signals back the handlers that a job has replaced."""
    for number in numbers:
        if number in _usual_handlers:
            handler = _usual_handlers.pop(number)
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _leave_job() -> None:
    """Give a process that a callback has forked its signals back: no job there would heed them."""
    if _usual_handlers:
        _restore(STOP_SIGNALS)
        _forget()
        signal.set_wakeup_fd(-1)


os.register_at_fork(after_in_child=_leave_job)


def in_main_thread() -> bool:
    """Return whether this is the main thread, which alone may handle signals."""
    return threading.current_thread() is threading.main_thread()


def _note(number: int, _frame: object) -> None:
    """Handle a stop signal by noting it, and raise KeyboardInterrupt at a second Ctrl-C."""
    is_repeated = number in _heard.numbers
    since_ctrl_c = time.monotonic() - _heard.ctrl_c_at
    _heard.numbers.append(number)
    if number == signal.SIGINT and since_ctrl_c > listener.ECHO_SECONDS and not _heard.insisted:
        _heard.ctrl_c_at = time.monotonic()
        if is_repeated or since_ctrl_c < _MEMORY_SECONDS:
            _heard.insisted = True
            raise KeyboardInterrupt


@contextmanager
def _listener_process(patience: float) -> Iterator[None]:
    """Run the program `listener` beside the block, and pipe this process's signals to it.

    Python writes each signal to its wakeup descriptor at once, however late it gets to the
    handler. So the listener can answer Ctrl-C while the job is deep in a library.
    """
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    usual_descriptor = signal.set_wakeup_fd(writing)
    process = None
    try:
        arguments = ["-I", "-S", listener.__file__, str(os.getpid()), str(patience)]
        # The listener inherits the hold on signals. If it cannot start, the job does without it.
        with held(), suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, *arguments], stdin=reading, stdout=subprocess.DEVNULL
            )
        yield
    finally:
        signal.set_wakeup_fd(usual_descriptor)
        os.close(writing)
        os.close(reading)
        if process is not None:
            with suppress(subprocess.TimeoutExpired):  # a forked child may hold the pipe open
                process.wait(_LISTENER_GRACE_SECONDS)
            process.kill()
