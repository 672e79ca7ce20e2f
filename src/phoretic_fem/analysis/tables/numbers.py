"""From a table's cells to numbers, with decimal points or decimal commas."""

import re
from collections.abc import Callable, Collection

import numpy as np

from phoretic_fem.analysis.series import Array
from phoretic_fem.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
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
    """Return a column's numbers, or raise `InputError` at the first cell that holds none."""
    plain_cells = "\n".join(cells).translate(_TO_PYTHON).split("\n")
    for row, cell in enumerate(plain_cells):
        if not _NUMBER.fullmatch(cell):
            fault = f"{cells[row][:40]!r} is not a number" if cell else "is missing"
            raise InputError(f"{locate(row)}: the {name} {fault}")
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
    if not any(map(_HUNDREDS.fullmatch, column)):
        return
    rows = [row for row, cell in enumerate(column) if "." in cell]
    if rows and all(_MAYBE_THOUSANDS.fullmatch(column[row]) for row in rows):
        fault = f"the point in {column[rows[0]]!r} may mark decimals or thousands"
        raise InputError(f"{locate(rows[0])}: {fault}. {_ADVICE}")


def _first_cell_with(mark: str, columns: Collection[list[str]]) -> tuple[int, str] | None:
    """Return the row and the text of the topmost cell that holds a mark, if any does."""
    firsts = []
    for column in columns:
        if mark in "".join(column):  # One search of the whole column is quicker than many.
            firsts.append(next((row, cell) for row, cell in enumerate(column) if mark in cell))
    return min(firsts, default=None)
