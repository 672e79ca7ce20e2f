"""Signals that ask a job to stop. They only raise a flag, which the time loop reads."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)

_received: list[int] = []


def received() -> int:
    """The first stop signal that this process has caught, or 0."""
    return _received[0] if _received else 0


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
    """Undo what a library does to signals: PETSc, the one inside Gmsh too, takes them all over."""
    numbers = (*STOP_SIGNALS, signal.SIGHUP, signal.SIGPIPE)
    before = [signal.getsignal(number) for number in numbers]
    with held():
        try:
            yield
        finally:
            for number, handler in zip(numbers, before, strict=True):
                if handler is not None and _in_main_thread():
                    signal.signal(number, handler)


@contextmanager
def caught(pass_on: bool = False) -> Iterator[None]:
    """Catch stop signals within the block. Python allows that in the main thread alone.

    With `pass_on`, one that came too late to interrupt the block goes to its usual handler.
    """
    outermost = signal.getsignal(signal.SIGTERM) is not _note
    if not outermost or not _in_main_thread():
        yield
        return
    before = [signal.signal(number, _note) for number in STOP_SIGNALS]
    try:
        yield
    finally:
        for number, handler in zip(STOP_SIGNALS, before, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        late = received()
        _received.clear()
    if pass_on and late:
        signal.raise_signal(late)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _note(number: int, _frame: object) -> None:
    _received.append(number)
