"""The kinds of warning that other code has to tell apart. Each is still a plain text."""

from collections.abc import Iterable

# A stored summary has only texts, so these words are part of its format.
_COARSE_MESH = "the mesh does not resolve "


class CoarseMeshWarning(str):
    """The text of a warning that the mesh is too coarse."""


def unresolved(what: str) -> CoarseMeshWarning:
    """Return the warning that the mesh is too coarse, given the rest of its sentence."""
    return CoarseMeshWarning(_COARSE_MESH + what)


def restored(stored: str) -> str:
    """Give a warning that was read from a file its kind again."""
    return CoarseMeshWarning(stored) if stored.startswith(_COARSE_MESH) else stored


def any_coarse(warnings: Iterable[str]) -> bool:
    """Tell whether any of these warnings is of a coarse mesh."""
    return any(isinstance(warning, CoarseMeshWarning) for warning in warnings)
