"""From a table's cells to numbers, with decimal points or decimal commas."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress

import numpy as np

from phoretic_fem.analysis.series import Array
from phoretic_fem.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_NO_PART_OF_A_NUMBER = re.compile(r"[^-+.0-9eE\n]")
# Trackers and spreadsheets write these where they have no value.
_EMPTY = ("", "nan", "-nan", "na", "n/a", "#n/a", "none", "null")
_HUNDREDS = re.compile(r"[+-]?[1-9]\d\d")
# In a number such as 1,000 or 12.500, the mark may be grouping thousands.
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
# This replaces decimal commas, Fortran's exponents and the typographer's minus.
_TO_PYTHON = str.maketrans(",dD−", ".ee-")
_ADVICE = "Save the table with one decimal mark, and no marks between thousands"


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number in any of the accepted spellings."""
    return _NUMBER.fullmatch(cell.translate(_TO_PYTHON)) is not None


def parse_column(name: str, cells: list[str], locate: Callable[[int], str]) -> Array:
    """Return a column's numbers, with NaN for an empty cell. Refuse any other text."""
    text = "\n".join(cells).translate(_TO_PYTHON)
    plain_cells = text.split("\n")
    if not _NO_PART_OF_A_NUMBER.search(text):
        with suppress(ValueError):  # one conversion of the whole column is far quicker
            return np.array([cell or "nan" for cell in plain_cells], dtype=float)
    for row, cell in enumerate(plain_cells):
        if cells[row].lower() in _EMPTY:
            plain_cells[row] = "nan"
        elif not _NUMBER.fullmatch(cell):
            raise InputError(f"{locate(row)}: the {name} {cells[row][:40]!r} is not a number")
    return np.array(plain_cells, dtype=float)


def check_decimal_mark(columns: Collection[list[str]], locate: Callable[[int], str]) -> None:
    """Raise `InputError` if a comma or a point in these columns may be grouping thousands."""
    comma = _first_cell_with(",", columns)
    if comma is None:
        for column in columns:
            _check_points(column, locate)
        return

    point = _first_cell_with(".", columns)
    if point is not None:
        early_row, early_cell = min(comma, point)
        late_row, late_cell = max(comma, point)
        raise InputError(
            f"{locate(late_row)}: commas and points are mixed: {late_cell!r} here, "
            f"and {early_cell!r} in {locate(early_row)}. {_ADVICE}"
        )

    with_commas = (cell for column in columns for cell in column if "," in cell)
    if all(map(_MAYBE_THOUSANDS.fullmatch, with_commas)):
        row, cell = comma
        raise InputError(
            f"{locate(row)}: the comma in {cell!r} is ambiguous: it may mark decimals or "
            "thousands. Save the table with decimal points, and no marks between thousands"
        )


def _check_points(column: list[str], locate: Callable[[int], str]) -> None:
    """Refuse a column such as 980, 990, 1.000, 1.010, whose points may be grouping thousands."""
    rows = [row for row, cell in enumerate(column) if "." in cell]
    if not rows or not all(_MAYBE_THOUSANDS.fullmatch(column[row]) for row in rows):
        return
    if any(map(_HUNDREDS.fullmatch, column)) and _is_smoother_in_thousands(column):
        fault = f"the point in {column[rows[0]]!r} may mark decimals or thousands"
        raise InputError(f"{locate(rows[0])}: {fault}. {_ADVICE}")


def _is_smoother_in_thousands(column: list[str]) -> bool:
    """Tell whether its numbers jump less between bare and pointed cells, if points group digits."""
    cells = [cell for cell in column if _NUMBER.fullmatch(cell)]
    is_pointed = np.array(["." in cell for cell in cells])
    as_decimals = np.array(cells, dtype=float)
    as_thousands = np.where(is_pointed, 1000 * as_decimals, as_decimals)
    changes = np.diff(is_pointed)
    jumps = [np.abs(np.diff(values))[changes].sum() for values in (as_thousands, as_decimals)]
    return bool(jumps[0] <= jumps[1])


def _first_cell_with(mark: str, columns: Collection[list[str]]) -> tuple[int, str] | None:
    """Return the row and the text of the topmost cell that holds a mark, if any does."""
    firsts = []
    for column in columns:
        if mark in "".join(column):  # One search of the whole column is quicker than many.
            firsts.append(next((row, cell) for row, cell in enumerate(column) if mark in cell))
    return min(firsts, default=None)
