"""What one heading of a table says: the quantity in its column, and the unit of that."""

import re
from typing import NamedTuple

from phoretic_fem.analysis.units import is_unit

BRACKETED_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


def _of_axis(axis: str) -> tuple[str, ...]:
    words = ("position", "pos", "centroid", "center", "centre")
    return (axis, *(f"{word} {axis}" for word in words), *(f"{axis} {word}" for word in words))


_HEADINGS_BY_QUANTITY = {
    "time": ("t", "time", "position t"),
    "frame": ("frame",),
    "speed": ("u", "speed", "velocity"),
    "x": ("x", "position x", "x position", "pos x"),
    "y": ("y", "position y", "y position", "pos y"),
    "position": ("z", "position z", "z position", "pos z", "position"),
    "force": ("force",),
    "c2": ("c2",),
    "track": ("particle", "track", "track id", "trackid", "trajectory"),
}
# These serve only in a table that has none of the plainer headings for the same quantity.
_OTHER_HEADINGS = {
    "frame": ("slice", "slice no", "frame no", "frame number", "frame index"),
    "x": (*_of_axis("x"), "xm"),
    "y": (*_of_axis("y"), "ym"),
    "position": _of_axis("z"),
    "track": ("tid", "track no", "track number", "particle id", "trajectory id"),
    "unit": ("unit",),
    # Such a column may tell tracks apart, or be something else, such as each spot's own number.
    "label": ("id", "label", "name", "object", "object id", "cell", "cell id", "drop", "drop id",
              "droplet", "droplet id"),
}  # fmt: skip
_PLAIN, _OTHER = (
    {heading: quantity for quantity, headings in table.items() for heading in headings}
    for table in (_HEADINGS_BY_QUANTITY, _OTHER_HEADINGS)
)
_POSITION_WORDS = {"x", "y", "z", "pos", "position", "centroid", "coord", "coordinate"}
_NO_POSITION_WORDS = {"v", "u", "vel", "velocity", "speed", "size", "ep", "std", "err", "error"}


class Heading(NamedTuple):
    """A heading's text, its quantity if that is known, and its unit or else "".

    It `is_plain` unless it is one that yields to another heading of the same quantity.
    """

    text: str
    quantity: str | None
    unit: str
    is_plain: bool

    @classmethod
    def of(cls, cell: str) -> "Heading":
        """Read a heading whose unit is in brackets, after a slash, or in its last words."""
        bracketed = BRACKETED_UNIT.search(cell)
        name, _, unit = BRACKETED_UNIT.sub("", cell).partition("/")
        if bracketed:
            unit = bracketed[0][1:-1]
        name = name.strip(" \t'*$").lower().replace("_", " ")
        name = re.sub(r" n[°o\ufffd]+$| #$| nr\.?$", " no", name)
        if name in _PLAIN:
            return cls(cell.strip(), _PLAIN[name], unit, is_plain=True)
        words = name.split()
        for count in range(1, len(words)):
            last_words = " ".join([*words[count:], unit]).strip()
            if is_unit(last_words):
                name = " ".join(words[:count]).removesuffix(" in")
                unit = last_words
                break
        return cls(cell.strip(), _PLAIN.get(name) or _OTHER.get(name), unit, is_plain=False)

    @property
    def looks_like_position(self) -> bool:
        """Whether its words are those of a coordinate."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", BRACKETED_UNIT.sub("", self.text)).lower()
        words = set(re.findall(r"[a-z]+", spaced))
        has_axis = words & _POSITION_WORDS or re.fullmatch(r"c?[xyz](c|pos)?\s*", spaced)
        return bool(has_axis) and words.isdisjoint(_NO_POSITION_WORDS)


def quantities_of(headings: list[Heading]) -> list[str | None]:
    """Return the quantity in each column, or None for a column that is ignored."""
    taken = {heading.quantity for heading in headings if heading.is_plain}
    quantities = []
    for heading in headings:
        yields = not heading.is_plain and heading.quantity in taken
        quantities.append(None if yields else heading.quantity)
        if not heading.is_plain:
            taken.add(heading.quantity)
    return quantities
