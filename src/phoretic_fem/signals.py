"""Signals that ask a job to stop. They only raise a flag, which the time loop reads.

A second Ctrl-C does not wait for that, and raises KeyboardInterrupt.
"""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from phoretic_fem.errors import Interrupted

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)
# How long a first Ctrl-C is remembered once its job has stopped.
_MEMORY_SECONDS = 5.0
# A wrapper may pass on a signal that the whole process group has had already.
_ECHO_SECONDS = 0.05


@dataclass
class _Heard:
    numbers: list[int] = field(default_factory=list)
    ctrl_c_at: float = -math.inf
    insisted: bool = False
    speaks: bool = True


_heard = _Heard()


def received() -> int:
    """The first stop signal that this process has caught, or 0."""
    return _heard.numbers[0] if _heard.numbers else 0


def insisted() -> bool:
    """Whether Ctrl-C came twice. A library may take the KeyboardInterrupt for its own failure."""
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
    """Undo what a library does to signals: PETSc, the one inside Gmsh too, takes them all over."""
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
def caught(speaks: bool, in_script: bool = False) -> Iterator[None]:
    """Catch stop signals within the block. Python allows that in the main thread alone.

    In a script, one that came too late to interrupt the block goes to its usual handler.
    """
    outermost = signal.getsignal(signal.SIGTERM) is not _note
    if not outermost or not in_main_thread():
        yield
        return
    _heard.speaks = speaks
    before = [signal.signal(number, _note) for number in STOP_SIGNALS]
    try:
        yield
    except Exception as error:
        if insisted():
            raise KeyboardInterrupt from None
        if in_script and isinstance(error, Interrupted) and signal.SIGINT in _heard.numbers:
            _say(f"{error}. Ctrl-C again within {_MEMORY_SECONDS:g} s stops the script")
        raise
    finally:
        for number, handler in zip(STOP_SIGNALS, before, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if signal.SIGINT in _heard.numbers:
            _heard.ctrl_c_at = -math.inf if _heard.insisted else time.monotonic() - _ECHO_SECONDS
        late, _heard.numbers, _heard.insisted = received(), [], False
    if in_script and late:
        signal.raise_signal(late)


def in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _note(number: int, _frame: object) -> None:
    again = number in _heard.numbers
    _heard.numbers.append(number)
    if number != signal.SIGINT or (since := time.monotonic() - _heard.ctrl_c_at) < _ECHO_SECONDS:
        return
    _heard.ctrl_c_at = time.monotonic()
    if again or since < _MEMORY_SECONDS:
        _heard.insisted = True
        raise KeyboardInterrupt
    _say("Ctrl-C: stopping as soon as the work can be kept. Press it again to stop at once")


def _say(text: str) -> None:
    """Past Python's buffer, which the signal may have caught in use."""
    if _heard.speaks:
        with suppress(OSError):
            os.write(2, f"{text}\n".encode(errors="replace"))
