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
    # Users have no need of this. The package goes through `is_reported` and `set_reported`.
    _is_reported = False


def is_reported(stop: Interrupted) -> bool:
    """Return whether the user has been told of an interruption, or will be by another rank."""
    return stop._is_reported


def set_reported(stop: Interrupted, reported: bool) -> None:
    """Note whether the user has been told of an interruption, so that it is printed only once."""
    stop._is_reported = reported


def describe(error: BaseException) -> str:
    """Return an error's message, after the name of its type unless it is the package's own."""
    if isinstance(error, PhoreticError):
        return str(error)
    return f"{type(error).__name__}: {error}"
