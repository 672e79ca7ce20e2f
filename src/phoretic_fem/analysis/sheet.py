"""The columns of a user's table, as a spreadsheet, a tracker or another code saves it."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from phoretic_fem.analysis.series import FEWEST_ROWS, Array
from phoretic_fem.errors import InputError

_HEADINGS = {
    "t": "time", "time": "time", "position t": "time", "frame": "frame",
    "u": "speed", "speed": "speed", "velocity": "speed",
    "position": "position", "force": "force", "c2": "c2",
    **dict.fromkeys(("particle", "track", "track id", "trackid", "trajectory"), "track"),
    **{
        spelling.format(axis): name
        for axis, name in (("x", "x"), ("y", "y"), ("z", "position"))
        for spelling in ("{}", "position {}", "{} position", "pos {}")
    },
}  # fmt: skip
# Above columns that are lined up with spaces, a heading of several words ends at a wider gap, or
# at its unit.
_HEADING_ENDS = (r"\s{2,}", r"\s{2,}(?![\s(\[])|(?<=[)\]])\s+(?=\w)")
# A comment, whose quotes mean nothing, or a whole cell in quotes.
_QUOTED = re.compile(r'^ *[#%!].*|(?<![^\n,;\t| ])"(?:[^"]|"")*+"(?![^\n,;\t| ])', re.MULTILINE)
_ROW_START = re.compile(r"\n(?:[-+.\deE]+[,;\t| ]+){2}")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_COMMENTS = ("#", "%", "//", "!")
# A spreadsheet's errors begin as comments do.
_SHEET_ERROR = re.compile(r"#(?:N/A|NV|NAME\?|[A-ZÄÖÜ/0]{3,}[!?]|#+(?=[,;\t]))")
_UNITS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_UNIT = re.compile(r"\s*(-?|[(\[].*[)\]]|(?!nan|inf|n/?a)[^\W\d][^\d]*)\s*", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_HUNDREDS = re.compile(r"[+-]?[1-9]\d\d")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
# Decimal commas, Fortran's exponents and the typographer's minus.
_PLAIN = str.maketrans(",dD−", ".ee-")
# UTF-32 comes first, since its mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip


@dataclass(frozen=True)
class _Header:
    index: int
    separator: str
    names: list[str | None]  # of each column, if it is one of ours


@dataclass(frozen=True)
class Sheet:
    """The columns that are ours, as text. Rows count as an editor's lines do, from 1."""

    rows: list[int]
    cells: dict[str, list[str]]
    repeated: dict[str, str]  # what to say if one of these columns is wanted

    @classmethod
    def read(cls, data: bytes) -> Self:
        lines = _lines(_decode(data))
        return cls(*_columns(lines, _find_header(lines)))

    def only(self, chosen: Sequence[int]) -> Self:
        cells = {name: [column[k] for k in chosen] for name, column in self.cells.items()}
        return type(self)([self.rows[k] for k in chosen], cells, self.repeated)

    def locate(self, index: int) -> str:
        return f"row {self.rows[index]}"

    def numbers(self, *names: str) -> dict[str, Array]:
        """Those of these columns that there are."""
        cells = {name: self.cells[name] for name in names if name in self.cells}
        for name in cells.keys() & self.repeated.keys():
            raise InputError(self.repeated[name])
        _check_decimal_mark(cells, self.locate)
        return {name: _parse(name, column, self.locate) for name, column in cells.items()}


def _lines(text: str) -> list[str]:
    """A cell in quotes may go on over several. Blank ones then stand in, to keep the count."""

    def joined(found: re.Match[str]) -> str:
        # A stray quote or a ditto mark must not swallow the rows below it.
        return found[0] if _ROW_START.search(found[0]) else found[0].replace("\n", "\0")

    text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = (_QUOTED.sub(joined, text) if '"' in text else text).split("\n")
    return [one for line in lines for one in (line.replace("\0", " "), *[""] * line.count("\0"))]


def _decode(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook or an archive: save the sheet as CSV")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if encoding == "utf-8" and max(even, odd) > len(data[:200]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    # Headings and numbers are the same in every code page, so nothing that counts is guessed.
    text = data.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError("this is not a text file")
    return text


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        line = " ".join(line.split())
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _is_empty(line: str) -> bool:
    start = line.lstrip(' \t"')
    if start.startswith(_COMMENTS):
        return not _SHEET_ERROR.match(start)
    return not start.lstrip(' \t\xa0,;|"')


def _readings(index: int, line: str) -> Iterator[_Header]:
    """The ways to take a line, which may be a comment, as a header."""
    line = unicodedata.normalize("NFKC", line).lstrip(" ").lstrip("#%/!")
    ways = [(separator, _split(_UNITS.sub("", line), separator)) for separator in _SEPARATORS]
    ways += [(" ", re.split(ends, line.strip())) for ends in _HEADING_ENDS]
    for separator, cells in ways:
        cells = [_UNITS.sub("", cell).partition("/")[0].strip(" \t'*$").lower() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        names = [_HEADINGS.get(cell.replace("_", " ")) for cell in cells]
        if {"time", "frame"} & {*names} and {"speed", "position", "x", "y"} & {*names}:
            yield _Header(index, separator, names)


def _find_header(lines: list[str]) -> _Header:
    """Of the lines above the numbers that read as a header, the one that fits them best."""
    found: list[_Header] = []
    for index, line in enumerate(lines[:10_000]):
        if readings := list(_readings(index, line)):
            found += readings
        elif found and not _is_empty(line) and _has_numbers(line):
            return max(found, key=lambda header: _fit(header, lines[header.index], line))
    if found:
        return found[-1]
    raise InputError(
        "no row has the headings that are needed: t, time or frame, "
        "and one of U, speed, position, x, y and z"
    )


def _has_numbers(line: str) -> bool:
    cells = re.split(r'[\s;,|"]+', line)
    return sum(bool(_NUMBER.fullmatch(cell.translate(_PLAIN))) for cell in cells) >= 2


def _fit(header: _Header, heading: str, row: str) -> tuple[bool, bool, int]:
    width = len(_split(row.rstrip(f"{header.separator} "), header.separator))
    return width == len(header.names), not _is_empty(heading), header.index


def _columns(
    lines: list[str], header: _Header
) -> tuple[list[int], dict[str, list[str]], dict[str, str]]:
    """What a `Sheet` is made of."""
    places = [place for place, name in enumerate(header.names) if name]
    numbers: list[int] = []
    found: dict[int, list[str]] = {place: [] for place in places}
    width = len(header.names)
    # Between spaces an empty cell leaves no trace, so any of the cells may be the missing one.
    fewest = width if header.separator == " " else max(places) + 1
    for number, line in enumerate(lines[header.index + 1 :], header.index + 2):
        if _is_empty(line):
            continue
        cells = _split(line, header.separator)
        if len(cells) != width and (len(cells) < fewest or "".join(cells[width:]).strip()):
            hint = ""
            if header.separator == "," and len(cells) > width:
                hint = ". Decimal commas need quotes, or semicolons between the cells"
            raise InputError(
                f"row {number}: expected {width} cells separated by "
                f"{_SEPARATORS[header.separator]}, as in the header in row {header.index + 1}, "
                f"but found {len(cells)}: {line[:60]!r}{hint}"
            )
        # Units may follow the header, and so may the headings again in other words.
        if not numbers and all(_UNIT.fullmatch(cells[k]) for k in places):
            continue
        numbers.append(number)
        for place in places:
            found[place].append(cells[place].strip())
    if len(numbers) < FEWEST_ROWS:
        raise InputError(
            f"{len(numbers)} rows follow the header in row {header.index + 1}, "
            f"and {FEWEST_ROWS} are needed"
        )
    columns: dict[str, list[str]] = {}
    repeated = {}
    for place, cells in found.items():
        name = str(header.names[place])
        if name in ("x", "y") and not re.search(r"\d", "".join(cells)):
            continue  # it is empty, or a column of marks
        # pandas writes an index and the column that it came from.
        if columns.setdefault(name, cells) is not cells and (
            name != "frame" or columns[name] != cells
        ):
            repeated[name] = f"row {header.index + 1}: more than one column holds the {name}"
    return numbers, columns, repeated


def _check_decimal_mark(columns: dict[str, list[str]], locate: Callable[[int], str]) -> None:
    """Refuse a table in which a comma or a point may be grouping thousands."""

    def first(mark: str) -> tuple[int, str] | None:
        marked = [column for column in columns.values() if mark in "".join(column)]
        found = [next((k, x) for k, x in enumerate(column) if mark in x) for column in marked]
        return min(found, default=None)

    advice = "Save the table with one decimal mark, and no marks between thousands"
    if (comma := first(",")) is None:
        for column in columns.values():
            # As in 980, 990, 1.000, 1.010.
            if any(map(_HUNDREDS.fullmatch, column)):
                rows = [row for row, x in enumerate(column) if "." in x]
                if rows and all(_GROUPED.fullmatch(column[row]) for row in rows):
                    text = f"the point in {column[rows[0]]!r} may mark decimals or thousands"
                    raise InputError(f"{locate(rows[0])}: {text}. {advice}")
        return
    if (point := first(".")) is not None:
        (early, one), (late, other) = sorted([comma, point])
        raise InputError(
            f"{locate(late)}: commas and points are mixed: {other!r} here, "
            f"and {one!r} in {locate(early)}. {advice}"
        )
    if all(_GROUPED.fullmatch(x) for column in columns.values() for x in column if "," in x):
        raise InputError(
            f"{locate(comma[0])}: the comma in {comma[1]!r} is ambiguous: it may mark decimals or "
            "thousands. Save the table with decimal points, and no marks between thousands"
        )


def _parse(name: str, cells: list[str], locate: Callable[[int], str]) -> Array:
    plain = "\n".join(cells).translate(_PLAIN).split("\n")
    for row, cell in enumerate(plain):
        if not _NUMBER.fullmatch(cell):
            fault = f"{cells[row][:40]!r} is not a number" if cell else "is missing"
            raise InputError(f"{locate(row)}: the {name} {fault}")
    return np.array(plain, dtype=float)
