"""Finding a table's header, its separator, and the quantity that each column holds."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from phoretic_fem.analysis.tables.numbers import is_number
from phoretic_fem.analysis.tables.text import SEPARATORS, is_blank_or_comment, split_cells
from phoretic_fem.errors import InputError

# A table needs one of the first quantities, and one of the second.
_CLOCK_QUANTITIES = {"time", "frame"}
MOTION_QUANTITIES = {"speed", "position", "x", "y"}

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
_QUANTITY_BY_HEADING = {
    heading: quantity
    for quantity, headings in _HEADINGS_BY_QUANTITY.items()
    for heading in headings
}
# Above columns that are lined up with spaces, a heading of several words ends at a wider gap, or
# at its unit.
_HEADING_ENDS = (r"\s{2,}", r"\s{2,}(?![\s(\[])|(?<=[)\]])\s+(?=\w)")
_BRACKETED_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
# The header is looked for among this many lines at the top.
_SEARCHED_LINES = 10_000


@dataclass(frozen=True)
class TableHeader:
    """One way to read a line as a table's header.

    Attributes:
        row: The number of the line, from 1.
        separator: The mark between the cells.
        quantities: What each column holds, or None for a column that is ignored.
    """

    row: int
    separator: str
    quantities: list[str | None]


def find_header(lines: list[str]) -> TableHeader:
    """Return the header that best fits the first row of numbers, or raise `InputError`."""
    candidates: list[TableHeader] = []
    for row, line in enumerate(lines[:_SEARCHED_LINES], start=1):
        readings = list(_readings(row, line))
        if readings:
            candidates += readings
        elif candidates and _is_row_of_numbers(line):
            return max(candidates, key=lambda header: _merit(header, lines, line))
    if candidates:
        return candidates[-1]
    raise InputError(
        "no row has the headings that are needed: t, time or frame, "
        "and one of U, speed, position, x, y and z"
    )


def _readings(row: int, line: str) -> Iterator[TableHeader]:
    """Yield each way to read a line, which may be a comment, as a header."""
    line = unicodedata.normalize("NFKC", line).lstrip(" ").lstrip("#%/!")
    without_units = _BRACKETED_UNIT.sub("", line)
    splits = [(separator, split_cells(without_units, separator)) for separator in SEPARATORS]
    splits += [(" ", re.split(ends, line.strip())) for ends in _HEADING_ENDS]
    for separator, cells in splits:
        headings = [_bare_heading(cell) for cell in cells]
        while headings and not headings[-1]:
            headings.pop()
        quantities = [_QUANTITY_BY_HEADING.get(heading) for heading in headings]
        found = set(quantities)
        if found & _CLOCK_QUANTITIES and found & MOTION_QUANTITIES:
            yield TableHeader(row, separator, quantities)


def _bare_heading(cell: str) -> str:
    """Return a heading in lower case and without its unit, be that in brackets or after a slash."""
    heading = _BRACKETED_UNIT.sub("", cell).partition("/")[0]
    return heading.strip(" \t'*$").lower().replace("_", " ")


def _is_row_of_numbers(line: str) -> bool:
    """Tell whether a line holds two numbers or more, whatever its separator is."""
    if is_blank_or_comment(line):
        return False
    cells = re.split(r'[\s;,|"]+', line)
    return sum(map(is_number, cells)) >= 2


def _merit(header: TableHeader, lines: list[str], first_row: str) -> tuple[bool, bool, int]:
    """Rank a header: best is one as wide as the first row, then no comment, then the lowest."""
    cells = split_cells(first_row.rstrip(f"{header.separator} "), header.separator)
    is_as_wide = len(cells) == len(header.quantities)
    is_comment = is_blank_or_comment(lines[header.row - 1])
    return is_as_wide, not is_comment, header.row
