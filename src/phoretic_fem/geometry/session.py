"""Load Gmsh, and run functions in a session of it that is isolated from the caller's."""

import functools
import pickle
import subprocess
import sys
from collections.abc import Callable

from phoretic_fem import installation, signals
from phoretic_fem.errors import SolverError

gmsh = installation.load_gmsh()

# This program reads the caller's import path and a pickled call, and writes the call's result or
# its error. Whatever else is printed goes to stderr, so that it cannot corrupt the result.
_SUBPROCESS_PROGRAM = """
import os, pickle, sys
out = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = pickle.load(sys.stdin.buffer)
try:
    outcome = pickle.load(sys.stdin.buffer)()
except Exception as error:
    outcome = error
pickle.dump(outcome, out)
out.close()
"""


def in_fresh_gmsh[**P, T](task: Callable[P, T]) -> Callable[P, T]:
    """Decorate a function so that it runs in a Gmsh that nobody else has touched, or will see.

    A process has one Gmsh, with hundreds of options and a parser that remembers. So if the caller
    has it open, the function runs in another process, and its arguments and result are pickled.
    """

    @functools.wraps(task)
    def isolated(*arguments: P.args, **options: P.kwargs) -> T:
        if gmsh.isInitialized():
            return _call_in_subprocess(functools.partial(isolated, *arguments, **options))
        with signals.shielded():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            _clear_variables()
            return task(*arguments, **options)
        finally:
            _clear_variables()
            with signals.shielded():
                gmsh.finalize()

    return isolated


def _clear_variables() -> None:
    """Clear the variables of Gmsh's parser and of ONELAB, which outlive a session."""
    gmsh.parser.clear()
    gmsh.onelab.clear()


def _call_in_subprocess[T](call: Callable[[], T]) -> T:
    """Make a call in a new Python process, and return its result or raise its error."""
    process = subprocess.run(
        [sys.executable, "-c", _SUBPROCESS_PROGRAM],
        input=pickle.dumps(sys.path) + pickle.dumps(call),
        capture_output=True,
        start_new_session=True,
    )
    if process.returncode:
        last_line = process.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise SolverError(f"Gmsh ended with status {process.returncode}: {last_line}")
    outcome = pickle.loads(process.stdout)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
