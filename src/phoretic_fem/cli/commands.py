"""Run one command: parse it, call its action, and turn the outcome into output and a status."""

import atexit
import ctypes
import gc
import io
import os
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stdout

from phoretic_fem import installation, signals
from phoretic_fem.cli import actions
from phoretic_fem.cli.parser import parse
from phoretic_fem.errors import Interrupted, PhoreticError, SolverError, describe

_STDOUT = 1
_STDERR = 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that the arguments give, by default `sys.argv`, and return its exit status.

    Under MPI all ranks call it, and only the first prints.
    """
    started = time.monotonic()
    installation.prepare_environment()
    if arguments is None:  # the process is ours, and need not search for garbage as it ends
        atexit.register(gc.freeze)
    with ExitStack() as stack:
        # A signal waits until it is known how this command handles it.
        holding = stack.enter_context(ExitStack())
        holding.enter_context(signals.held())
        speaks = installation.is_first_rank()
        if not speaks:
            stack.enter_context(redirect_stdout(io.StringIO()))
        as_json = False
        try:
            options = parse(list(sys.argv[1:] if arguments is None else arguments))
            if options.version:
                print(f"phoretic-fem {installation.version()}")
                return 0
            as_json = options.json
            solves = options.command not in actions.READERS
            if solves:
                stack.enter_context(signals.caught(speaks, saves=options.command != "doctor"))
            holding.close()

            installation.check_launcher()
            action = actions.prepare(options)
            with _stdout_to_stderr() if as_json else nullcontext():
                if solves:
                    installation.load_stack()
                printout = action(started)
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, KeyboardInterrupt) or signals.insisted():
                return _fail(Interrupted("stopped by SIGINT"), speaks, as_json=False)
            return _fail(error, speaks, as_json)
        print(printout.json if as_json else printout.text, end="", flush=True)
        return 0


def _fail(error: Exception, speaks: bool, as_json: bool) -> int:
    """Print an error and any summary of the work until then, and return the exit status."""
    failure = error if isinstance(error, PhoreticError) else SolverError(describe(error))
    if speaks:
        if os.environ.get("PHORETIC_FEM_TRACEBACK"):
            traceback.print_exception(error)
        prefix = "" if isinstance(failure, Interrupted) else "error: "
        print(f"{prefix}{failure}", file=sys.stderr, flush=True)
        if as_json and failure.summary is not None:
            print(failure.summary.to_json(), end="", flush=True)
    return failure.exit_status


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep stdout for the JSON alone, whatever PETSc's monitors or MPI's transports print."""
    stdout = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)  # the C library has buffers of its own
        os.dup2(stdout, _STDOUT)
        os.close(stdout)
