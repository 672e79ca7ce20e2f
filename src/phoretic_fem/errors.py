"""The failures that users are told about, each with its exit status."""


class PhoreticError(Exception):
    """A failure whose message is the whole story. It is raised on every rank alike."""

    exit_status = 1


class InputError(PhoreticError, ValueError):
    """The case, a path or the installation has to be corrected."""

    exit_status = 2


class SolverError(PhoreticError, RuntimeError):
    """The solver could not go on."""

    exit_status = 3
