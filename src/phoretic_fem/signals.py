"""Signals that ask a job to stop. They only raise a flag, which the time loop reads.

A second Ctrl-C does not wait for that, and raises KeyboardInterrupt.
"""

import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field

from phoretic_fem import listener
from phoretic_fem.errors import Interrupted

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)
# How long a first Ctrl-C is remembered once its job has stopped.
_MEMORY_SECONDS = 5.0
# After a second one, how long the command may take to end by itself.
_PATIENCE_SECONDS = 2.0


@dataclass
class _Heard:
    numbers: list[int] = field(default_factory=list)
    ctrl_c_at: float = -math.inf
    insisted: bool = False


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
    before = [signal.signal(number, _note) for number in STOP_SIGNALS]
    try:
        with (
            _listened_to(math.inf if in_script else _PATIENCE_SECONDS) if speaks else nullcontext()
        ):
            yield
    except Exception as error:
        if insisted():
            raise KeyboardInterrupt from None
        by_ctrl_c = isinstance(error, Interrupted) and signal.SIGINT in _heard.numbers
        if by_ctrl_c and in_script and speaks:
            advice = f"Ctrl-C again within {_MEMORY_SECONDS:g} s stops the script"
            print(f"{error}. {advice}", file=sys.stderr, flush=True)
        raise
    finally:
        for number, handler in zip(STOP_SIGNALS, before, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if signal.SIGINT in _heard.numbers:
            _heard.ctrl_c_at = (
                -math.inf if _heard.insisted else time.monotonic() - listener.ECHO_SECONDS
            )
        late, _heard.numbers, _heard.insisted = received(), [], False
    if in_script and late:
        signal.raise_signal(late)


def in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _note(number: int, _frame: object) -> None:
    again, since = number in _heard.numbers, time.monotonic() - _heard.ctrl_c_at
    _heard.numbers.append(number)
    if number == signal.SIGINT and since > listener.ECHO_SECONDS and not _heard.insisted:
        _heard.ctrl_c_at = time.monotonic()
        if again or since < _MEMORY_SECONDS:
            _heard.insisted = True
            raise KeyboardInterrupt


@contextmanager
def _listened_to(patience: float) -> Iterator[None]:
    """Python reports each signal to a descriptor at once, however late it gets to the handler."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    usual, process = signal.set_wakeup_fd(writing), None
    try:
        arguments = ["-I", "-S", listener.__file__, str(os.getpid()), str(patience)]
        with held(), suppress(OSError):  # it inherits the hold, and a job can do without it
            process = subprocess.Popen(
                [sys.executable, *arguments], stdin=reading, stdout=subprocess.DEVNULL
            )
        yield
    finally:
        signal.set_wakeup_fd(usual)
        os.close(writing)
        os.close(reading)
        if process is not None:
            with suppress(subprocess.TimeoutExpired):  # a forked child may hold the pipe open
                process.wait(1)
            process.kill()
