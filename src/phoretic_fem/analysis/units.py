"""The units of a series: what its numbers stand for in SI, as far as that is known."""

import re
import unicodedata
from typing import NamedTuple

# The spellings that trackers use. A µ in a Windows code page has become a replacement character.
_METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("um", "μm", "\ufffdm", "micron", "microns"), 1e-6),
    **dict.fromkeys(("micrometer", "micrometers", "micrometre", "micrometres"), 1e-6),
    **{"cm": 1e-2, "mm": 1e-3, "nm": 1e-9},
}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec"), 1e-3),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
}
_COUNTS = ("px", "pix", "pixel", "pixels", "frames")


class SeriesUnits(NamedTuple):
    """The metres in a series' unit of length and the seconds in its unit of time, or None."""

    length: float | None = None
    time: float | None = None

    @property
    def speed(self) -> float | None:
        """The m/s in its unit of speed."""
        return self.length / self.time if self.length and self.time else None


def metres(unit: str) -> float | None:
    """Return the metres in a unit of length, if it is a known one."""
    return _METRES.get(_folded(unit))


def seconds(unit: str) -> float | None:
    """Return the seconds in a unit of time, if it is a known one."""
    return _SECONDS.get(_folded(unit))


def metres_per_second(unit: str) -> float | None:
    """Return the m/s in a unit of speed such as µm/s, um_per_s or um s-1, if it is a known one."""
    words = re.split(r"[/_ ]+", re.sub(r"\^?[-−]1$", "", _folded(unit)))
    words = [word for word in words if word != "per"]
    if len(words) != 2:
        return None
    length = metres(words[0])
    time = seconds(words[1])
    return length / time if length and time else None


def is_unit(text: str) -> bool:
    """Tell whether a text is a known unit of length, time or speed, or a count of pixels."""
    return bool(
        metres(text) or seconds(text) or metres_per_second(text) or _folded(text) in _COUNTS
    )


def _folded(unit: str) -> str:
    return unicodedata.normalize("NFKC", unit).strip(" ()[]\"'").lower()
