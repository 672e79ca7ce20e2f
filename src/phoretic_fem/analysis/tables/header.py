"""Finding a table's header, its separator, and the quantity that each column holds."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from phoretic_fem.analysis.series import FEWEST_ROWS
from phoretic_fem.analysis.tables.headings import BRACKETED_UNIT, Heading, quantities_of
from phoretic_fem.analysis.tables.numbers import is_number
from phoretic_fem.analysis.tables.text import SEPARATORS, is_blank_or_comment, split_cells
from phoretic_fem.errors import InputError

# A table needs one of the first quantities, and one of the second.
_CLOCK_QUANTITIES = {"time", "frame"}
MOTION_QUANTITIES = {"speed", "position", "x", "y"}

# Above columns that are lined up with spaces, a heading of several words ends at a wider gap, or
# at its unit.
_HEADING_ENDS = (r"\s{2,}", r"\s{2,}(?![\s(\[])|(?<=[)\]])\s+(?=\w)")
# While a line is split, these characters of private use stand in for the separators in a unit.
_STAND_INS = "\ue000\ue001\ue002\ue003\ue004"
_MASKED = str.maketrans("".join(SEPARATORS), _STAND_INS)
_UNMASKED = str.maketrans(_STAND_INS, "".join(SEPARATORS))
# The header is looked for among this many lines at the top.
_SEARCHED_LINES = 10_000


@dataclass(frozen=True)
class Vocabulary:
    """What one kind of table is made of.

    Attributes:
        heading: Reads one heading.
        needs: A header has a quantity from each of these sets.
        needs_text: The same in words.
        fewest_rows: The number of rows of data that it needs.
    """

    heading: Callable[[str], Heading]
    needs: tuple[set[str], ...]
    needs_text: str
    fewest_rows: int


TRACKS = Vocabulary(
    Heading.of,
    (_CLOCK_QUANTITIES, MOTION_QUANTITIES),
    "t, time or frame, and one of U, speed, position, x, y and z",
    FEWEST_ROWS,
)


@dataclass(frozen=True)
class TableHeader:
    """One way to read a line as a table's header.

    Attributes:
        row: The number of the line, from 1.
        separator: The mark between the cells.
        quantities: What each column holds, or None for a column that is ignored.
        headings: The heading of each column.
    """

    row: int
    separator: str
    quantities: list[str | None]
    headings: list[Heading]


def find_header(lines: list[str], vocabulary: Vocabulary) -> TableHeader:
    """Return the header that best fits the first row of numbers, or raise `InputError`."""
    candidates: list[TableHeader] = []
    for row, line in enumerate(lines[:_SEARCHED_LINES], start=1):
        readings = list(_readings(row, line, vocabulary))
        if readings:
            candidates += readings
        elif candidates and _is_row_of_numbers(line):
            return max(candidates, key=lambda header: _merit(header, lines, line))
    if candidates:
        return candidates[-1]
    raise InputError(f"no row has the headings that are needed: {vocabulary.needs_text}")


def _readings(row: int, line: str, vocabulary: Vocabulary) -> Iterator[TableHeader]:
    """Yield each way to read a line, which may be a comment, as a header."""
    line = unicodedata.normalize("NFKC", line).lstrip(" ").lstrip("#%/!")
    # A unit in brackets may hold a separator or follow a space, and must not split its heading.
    masked = re.sub(rf" *({BRACKETED_UNIT.pattern})", _masked, line)
    splits = [(separator, split_cells(masked, separator)) for separator in SEPARATORS]
    splits += [(" ", re.split(ends, line.strip())) for ends in _HEADING_ENDS]
    for separator, cells in splits:
        cells = [cell.translate(_UNMASKED) for cell in cells]
        while cells and not BRACKETED_UNIT.sub("", cells[-1]).strip(" \t'*$"):
            cells.pop()
        headings = [vocabulary.heading(cell) for cell in cells]
        quantities = quantities_of(headings)
        if all(needed.intersection(quantities) for needed in vocabulary.needs):
            yield TableHeader(row, separator, quantities, headings)


def _masked(unit: re.Match[str]) -> str:
    return unit[1].translate(_MASKED)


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
