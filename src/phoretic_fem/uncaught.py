"""End a script that does not catch `Interrupted` as the command ends: one line, and status 75.

A batch script can then tell it from a failure, and put the job back in the queue.
"""

import sys
from types import TracebackType

from phoretic_fem.errors import Interrupted, is_reported


def install_hook() -> None:
    """Handle an uncaught `Interrupted`, and leave all other errors to the present hook."""
    previous_hook = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        is_interactive = hasattr(sys, "ps1") or sys.flags.inspect
        if is_interactive or not isinstance(error, Interrupted):
            previous_hook(kind, error, trace)
            return
        if not is_reported(error):
            print(error, file=sys.stderr, flush=True)
        sys.exit(error.exit_status)

    sys.excepthook = hook
