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

_WORDS = ("event", "status", "folder", "message")


def as_text(rows: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    lines = [list(rows[0]), *(map(_cell, row.values()) for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue()


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula, unless it follows an apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@") else value


class Table:
    """`keys` are the varied keys, whose columns come before `speed`."""

    def __init__(self, text: str, source: object) -> None:
        self._source = source
        try:
            # A job that is still running may have written half a row.
            heading, *rows = filter(None, csv.reader(io.StringIO(text[: text.rfind("\n") + 1])))
            self.keys = heading[: heading.index("speed", 1)]
        except (ValueError, csv.Error):
            raise InputError(f"{source} is not a table that phoretic-fem wrote") from None
        for number, row in enumerate(rows, 2):
            if len(row) != len(heading):
                raise InputError(f"{source}: row {number} has {len(row)} cells of {len(heading)}")
        self._columns = {name: [row[k] for row in rows] for k, name in enumerate(heading)}

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls(path.read_text(encoding="utf-8-sig", errors="replace"), path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def text(self, column: str) -> list[str]:
        """Without the apostrophe that keeps a spreadsheet from running a cell."""
        if column not in self:
            known = ", ".join(self._columns)
            raise InputError(f"{self._source} has no {column!r}. It has: {known}")
        return [cell.removeprefix("'") for cell in self._columns[column]]

    def is_numeric(self, column: str) -> bool:
        return all(math.isfinite(_number(cell)) for cell in self.text(column))

    def numbers(self, column: str) -> Array:
        """NaN where a cell is empty."""
        cells = self.text(column)
        values = np.array([_number(cell) for cell in cells])
        for row in np.flatnonzero(np.isnan(values)):
            if cells[row] not in ("", "nan"):
                raise InputError(
                    f"{self._source}: row {row + 2}: the {column} {cells[row]!r} is not a number"
                )
        return values

    def array(self) -> NDArray[np.void]:
        """With a field for each column: numbers, or true and false, or else text."""
        columns = {name: self._typed(name) for name in self._columns}
        types = [(name, values.dtype) for name, values in columns.items()]
        return np.array(list(zip(*columns.values(), strict=True)), dtype=types)

    def _typed(self, column: str) -> np.ndarray:
        cells = np.array(self.text(column), dtype=str)
        if column not in _WORDS:
            verdicts = ("true", "false", "")[: 2 + (column == "stable_in_3d")]  # "" is unknown
            if np.isin(words := np.strings.lower(cells), verdicts).all():
                return words == "true"
            if all(cell in ("", "nan") or math.isfinite(_number(cell)) for cell in cells):
                return self.numbers(column)
        return cells


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
