"""The failures that users are told about, each with its exit status."""

from typing import Any


class PhoreticError(Exception):
    """A failure whose message is the whole story. It is raised on every rank alike.

    `summary` is that of the work done until then, or None if none was done.
    """

    exit_status = 1
    summary: Any = None


class InputError(PhoreticError, ValueError):
    """The case, a folder or the installation has to be corrected."""

    exit_status = 2


class SolverError(PhoreticError, RuntimeError):
    """The solver could not go on."""

    exit_status = 3


class Interrupted(PhoreticError):
    """A signal or the wall-time limit stopped the job early. It can be resumed."""

    exit_status = 75


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, PhoreticError) else f"{type(error).__name__}: {error}"
