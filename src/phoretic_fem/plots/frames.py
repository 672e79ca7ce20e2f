"""The frames of reference in which a flow can be drawn: the particle's and the laboratory's."""

from phoretic_fem.errors import InputError

_FRAMES = ("particle", "laboratory", "lab")


def check_frame(frame: str) -> None:
    """Raise an InputError unless the name is that of a frame."""
    if frame not in _FRAMES:
        raise InputError(f"unknown frame {frame!r}. Known: {', '.join(_FRAMES)}")


def is_laboratory(frame: str) -> bool:
    """Return whether a frame's name means the laboratory. An unknown name is refused."""
    check_frame(frame)
    return frame != "particle"
