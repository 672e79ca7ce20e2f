"""From parsed options to calls, and from their outcome to output and an exit status."""

import ctypes
import io
import os
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout

from phoretic_fem import installation, signals
from phoretic_fem.cli import actions
from phoretic_fem.cli.parser import parse
from phoretic_fem.errors import Interrupted, PhoreticError, SolverError, describe


def main(arguments: Sequence[str] | None = None) -> int:
    started = time.monotonic()
    installation.prepare_environment()
    with ExitStack() as stack:
        holding = stack.enter_context(ExitStack())
        holding.enter_context(signals.held())
        speaks = installation.is_first_rank()
        if not speaks:
            stack.enter_context(redirect_stdout(io.StringIO()))
        options = None
        try:
            options = parse(list(sys.argv[1:] if arguments is None else arguments))
            if options.version:
                print(f"phoretic-fem {installation.version()}")
                return 0
            if options.command not in actions.READERS:
                stack.enter_context(signals.caught(speaks))
            holding.close()
            installation.check_launcher()
            action = actions.prepare(options)
            with _stdout_to_stderr(options.json):
                if options.command not in actions.READERS:
                    installation.load_stack()
                report, text = action(started)
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, KeyboardInterrupt) or signals.insisted():
                return _fail(Interrupted("stopped by SIGINT"), speaks, as_json=False)
            return _fail(error, speaks, options is not None and getattr(options, "json", False))
        print(report if options.json else text, end="", flush=True)
        return 0


def _fail(error: Exception, speaks: bool, as_json: bool) -> int:
    known = error if isinstance(error, PhoreticError) else SolverError(describe(error))
    if speaks:
        if os.environ.get("PHORETIC_FEM_TRACEBACK"):
            traceback.print_exception(error)
        prefix = "" if isinstance(known, Interrupted) else "error: "
        print(f"{prefix}{known}", file=sys.stderr, flush=True)
        if as_json and known.summary is not None:
            print(known.summary.to_json(), end="", flush=True)
    return known.exit_status


@contextmanager
def _stdout_to_stderr(wanted: bool) -> Iterator[None]:
    """Keep stdout for the JSON alone, whatever PETSc's monitors or MPI's transports print."""
    if not wanted:
        yield
        return
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(stdout, 1)
        os.close(stdout)
