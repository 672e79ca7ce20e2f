"""The kinds of warning that other code has to tell apart. Each is still a plain text."""

from collections.abc import Iterable

# Version 0.1.0 stored a warning's text without its kind, and began each of this kind so.
_COARSE_IN_OLD_FILES = "the mesh does not resolve "


class CoarseMeshWarning(str):
    """The text of a warning that the mesh is too coarse."""


def unresolved(what: str) -> CoarseMeshWarning:
    """Return the warning that the mesh is too coarse, given the rest of its sentence."""
    return CoarseMeshWarning(f"the mesh does not resolve {what}")


def coarse_among(warnings: Iterable[str]) -> list[str]:
    """Return those of these warnings that are of a coarse mesh."""
    return [warning for warning in warnings if isinstance(warning, CoarseMeshWarning)]


def any_coarse(warnings: Iterable[str]) -> bool:
    """Tell whether any of these warnings is of a coarse mesh."""
    return bool(coarse_among(warnings))


def coarse_in_old_file(texts: Iterable[str]) -> list[str]:
    """Return the warnings of a coarse mesh among those that version 0.1.0 has stored."""
    return [text for text in texts if text.startswith(_COARSE_IN_OLD_FILES)]
