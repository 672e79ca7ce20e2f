"""The CSV tables of sweeps and branches, column by column."""

import csv
import io
import math
from pathlib import Path

import numpy as np

from phoretic_fem.analysis.series import Array
from phoretic_fem.errors import InputError


class Table:
    """`keys` are the varied keys, whose columns come before `speed`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            text = path.read_text(encoding="utf-8-sig")
            # A job that is still running may have written half a row.
            heading, *rows = filter(None, csv.reader(io.StringIO(text[: text.rfind("\n") + 1])))
            self.keys = heading[: heading.index("speed", 1)]
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (ValueError, csv.Error):
            raise InputError(f"{path} is not a table that phoretic-fem wrote") from None
        for number, row in enumerate(rows, 2):
            if len(row) != len(heading):
                raise InputError(f"{path}: row {number} has {len(row)} cells of {len(heading)}")
        self._columns = {name: [row[k] for row in rows] for k, name in enumerate(heading)}

    def text(self, column: str) -> list[str]:
        """Without the apostrophe that keeps a spreadsheet from running a cell."""
        if column not in self._columns:
            raise InputError(f"{self._path} has no {column!r}. It has: {', '.join(self._columns)}")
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
                    f"{self._path}: row {row + 2}: the {column} {cells[row]!r} is not a number"
                )
        return values


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
