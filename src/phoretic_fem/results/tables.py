"""The CSV tables of sweeps and branches."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.analysis.series import Array
from phoretic_fem.errors import InputError

# Messages count a file's rows from 1, and the first is the heading.
FIRST_DATA_LINE = 2
_TEXT_COLUMNS = ("event", "status", "folder", "message")
_VERDICTS = ("stable", "stable_in_3d")
_MISSING_NUMBERS = ("", "nan")
# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA_SIGNS = ("=", "+", "-", "@")


def as_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Return rows as the text of a CSV file, with the first row's keys as its heading."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0].keys())
    for row in rows:
        writer.writerow(_cell(column, value) for column, value in row.items())
    return text.getvalue()


def _cell(column: str, value: object) -> object:
    """Spell a verdict, and put an apostrophe before text that a spreadsheet would run."""
    if isinstance(value, bool) and column.removeprefix("result.") in _VERDICTS:
        return str(value).lower()
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_SIGNS):
        return f"'{value}"
    return value


class Table:
    """The columns of a sweep's or a branch's CSV text. Messages name it as `source`.

    Attributes:
        keys: The names of the varied keys, whose columns come before `speed`.
    """

    def __init__(self, text: str, source: object) -> None:
        self._source = source
        # A job that is still running may have written half a row.
        whole_lines = text[: text.rfind("\n") + 1]
        try:
            heading, *rows = (row for row in csv.reader(io.StringIO(whole_lines)) if row)
            self.keys = heading[: heading.index("speed", 1)]
        except (ValueError, csv.Error):
            raise InputError(f"{source} is not a table that phoretic-fem wrote") from None
        for number, row in enumerate(rows, FIRST_DATA_LINE):
            if len(row) != len(heading):
                raise InputError(f"{source}: row {number} has {len(row)} cells of {len(heading)}")
        self._columns = {name: [row[k] for row in rows] for k, name in enumerate(heading)}

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read the table in a CSV file."""
        try:
            return cls(path.read_text(encoding="utf-8-sig", errors="replace"), path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    @property
    def results(self) -> list[str]:
        """The names of the columns that follow those of the varied keys."""
        return list(self._columns)[len(self.keys) :]

    def text(self, column: str) -> list[str]:
        """Return a column's cells as text, without the apostrophe that guards against formulas."""
        if column not in self:
            known = ", ".join(self._columns)
            raise InputError(f"{self._source} has no {column!r}. It has: {known}")
        return [cell.removeprefix("'") for cell in self._columns[column]]

    def is_numeric(self, column: str) -> bool:
        """Return whether every cell of a column is a finite number."""
        return all(math.isfinite(_number(cell)) for cell in self.text(column))

    def numbers(self, column: str) -> Array:
        """Return a column as numbers, with NaN for an empty cell. Refuse any other text."""
        cells = self.text(column)
        values = np.array([_number(cell) for cell in cells])
        for row in np.flatnonzero(np.isnan(values)):
            if cells[row] not in _MISSING_NUMBERS:
                where = f"{self._source}: row {row + FIRST_DATA_LINE}"
                raise InputError(f"{where}: the {column} {cells[row]!r} is not a number")
        return values

    def array(self) -> NDArray[np.void]:
        """Return the table as a structured array, with a field for each column."""
        columns = {name: self._typed(name) for name in self._columns}
        types = [(name, values.dtype) for name, values in columns.items()]
        return np.array(list(zip(*columns.values(), strict=True)), dtype=types)

    def _typed(self, column: str) -> np.ndarray:
        """Return a column as truth values or as numbers if all its cells are such, else as text."""
        cells = np.array(self.text(column), dtype=str)
        if column in _TEXT_COLUMNS:
            return cells
        truth_values = ["true", "false"]
        if column.removeprefix("result.") in _VERDICTS:
            truth_values.append("")  # an unknown verdict is read as false
        words = np.strings.lower(cells)
        if np.isin(words, truth_values).all():
            return words == "true"
        if all(cell in _MISSING_NUMBERS or math.isfinite(_number(cell)) for cell in cells):
            return self.numbers(column)
        return cells


def _number(cell: str) -> float:
    """Return the number in a cell, or NaN if it holds none."""
    try:
        return float(cell)
    except ValueError:
        return math.nan
