"""The columns of a user's table that hold known quantities, still as text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from phoretic_fem.analysis.series import Array
from phoretic_fem.analysis.tables import deeplabcut
from phoretic_fem.analysis.tables.header import TRACKS, TableHeader, Vocabulary, find_header
from phoretic_fem.analysis.tables.headings import BRACKETED_UNIT, Heading
from phoretic_fem.analysis.tables.numbers import check_decimal_mark, parse_column
from phoretic_fem.analysis.tables.text import (
    SEPARATORS,
    decode,
    is_blank_or_comment,
    split_cells,
    split_lines,
)
from phoretic_fem.analysis.units import is_unit
from phoretic_fem.errors import InputError

# A cell in a row of units is empty, a dash, in brackets, or a word that is not "nan" or the like.
_UNIT = re.compile(r"\s*(-?|[(\[].*[)\]]|(?!nan|inf|n/?a)[^\W\d][^\d]*)\s*", re.IGNORECASE)


@dataclass(frozen=True)
class TextColumns:
    """The columns of a user's table that hold known quantities, still as text.

    Attributes:
        header_row: The number of the header's line. Lines count from 1, as in an editor.
        rows: The number of the line that each row of data came from.
        cells: The cells of each column, by its quantity.
        ambiguous: The quantities that several columns hold. Only reading one is an error.
        units: The unit of each quantity, as the table spells it, or else "".
        ignored: The headings of the other columns.
    """

    header_row: int
    rows: list[int]
    cells: dict[str, list[str]]
    ambiguous: set[str]
    units: dict[str, str]
    ignored: list[Heading]

    @classmethod
    def read(cls, data: bytes, vocabulary: Vocabulary = TRACKS) -> Self:
        """Find the columns in a file's contents, or raise `InputError`."""
        lines = split_lines(decode(data))
        rewritten = deeplabcut.long_form(lines)
        if rewritten:
            lines, origins = rewritten
        header = find_header(lines, vocabulary)
        rows, columns, unit_cells = _read_body(lines, header)
        if len(rows) < vocabulary.fewest_rows:
            raise InputError(
                f"{len(rows)} rows follow the header in row {header.row}, "
                f"and {vocabulary.fewest_rows} are needed"
            )
        if rewritten:
            rows = [origins[row - 1] for row in rows]

        units = {}
        cells: dict[str, list[str]] = {}
        ambiguous = set()
        for place, column in columns.items():
            quantity = str(header.quantities[place])
            if quantity in ("x", "y") and not re.search(r"\d", "".join(column)):
                continue  # The column is empty, or holds marks.
            # pandas writes its index of frames, and also the column that the index came from.
            if quantity == "frame" and cells.get("frame") == column:
                continue
            if quantity in cells:
                ambiguous.add(quantity)
            else:
                cells[quantity] = column
                units[quantity] = header.headings[place].unit or unit_cells.get(place, "")
        pairs = zip(header.headings, header.quantities, strict=True)
        ignored = [heading for heading, quantity in pairs if quantity is None]
        table = cls(header.row, rows, cells, ambiguous, units, ignored)
        return table._as_imaris() if is_unit(cells.get("unit", [""])[0]) else table

    @property
    def warnings(self) -> list[str]:
        """One for each column that is ignored, but looks like a position."""
        return [
            f"the column {heading.text[:40]!r} looks like a position, but was not read"
            for heading in self.ignored
            if heading.looks_like_position
        ]

    def _as_imaris(self) -> Self:
        """Take the lengths' unit from its own column. Beside that, Imaris's time is the frame."""
        cells = dict(self.cells)
        units = self.units | dict.fromkeys(("x", "y", "position"), cells["unit"][0])
        if "frame" not in cells and not units["time"] and all(map(str.isdigit, cells["time"])):
            cells["frame"] = cells.pop("time")
        return replace(self, cells=cells, units=units)

    def select(self, indices: Sequence[int]) -> Self:
        """Return a table of the rows with these indices, in this order."""
        cells = {}
        for quantity, column in self.cells.items():
            cells[quantity] = [column[index] for index in indices]
        return replace(self, rows=[self.rows[index] for index in indices], cells=cells)

    def locate(self, index: int) -> str:
        """Name the line that a row of data came from, for a message."""
        return f"row {self.rows[index]}"

    def numbers(self, *quantities: str) -> dict[str, Array]:
        """Parse the columns of these quantities, and leave out any that the table lacks."""
        wanted = {name: self.cells[name] for name in quantities if name in self.cells}
        for name in wanted:
            if name in self.ambiguous:
                raise InputError(f"row {self.header_row}: more than one column holds the {name}")
        check_decimal_mark(wanted.values(), self.locate)
        return {name: parse_column(name, column, self.locate) for name, column in wanted.items()}


def _read_body(
    lines: list[str], header: TableHeader
) -> tuple[list[int], dict[int, list[str]], dict[int, str]]:
    """Return the line numbers of the data, and by its place each known column's cells and unit."""
    places = [place for place, quantity in enumerate(header.quantities) if quantity]
    needed = [place for place in places if header.quantities[place] not in ("label", "unit")]
    width = len(header.quantities)
    # Between spaces an empty cell leaves no trace, so any of the cells may be the missing one.
    fewest_cells = width if header.separator == " " else max(needed) + 1

    rows: list[int] = []
    units: dict[int, str] = {}
    columns: dict[int, list[str]] = {place: [] for place in places}
    for row, line in enumerate(lines[header.row :], start=header.row + 1):
        if is_blank_or_comment(line):
            continue
        cells = split_cells(line, header.separator)
        has_surplus = len(cells) > width and "".join(cells[width:]).strip()
        if has_surplus or len(cells) < fewest_cells:
            raise _width_error(header, row, line, len(cells))
        if len(cells) < width:
            cells += [""] * (width - len(cells))
        # Units may follow the header, and so may the headings again in other words.
        if not rows and all(_UNIT.fullmatch(cells[place]) for place in needed):
            units |= {
                place: cells[place]
                for place in needed
                if _is_bracketed(cells[place]) or is_unit(cells[place])
            }
            continue
        rows.append(row)
        for place in places:
            columns[place].append(cells[place].strip())

    return rows, columns, units


def _is_bracketed(cell: str) -> bool:
    return BRACKETED_UNIT.fullmatch(cell.strip()) is not None


def _width_error(header: TableHeader, row: int, line: str, count: int) -> InputError:
    """Make the error for a row whose `count` cells do not match the header."""
    width = len(header.quantities)
    message = (
        f"row {row}: expected {width} cells separated by {SEPARATORS[header.separator]}, "
        f"as in the header in row {header.row}, but found {count}: {line[:60]!r}"
    )
    if header.separator == "," and count > width:
        message += ". Decimal commas need quotes, or semicolons between the cells"
    return InputError(message)
