"""Write `timeseries.csv` row by row, as soon as each is known, and read it back."""

import itertools
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.errors import InputError
from phoretic_fem.results.storage import write_whole, writing

COLUMNS = ("time", "speed", "position", "force", "c0", "c1", "c2")


def begin(path: Path, columns: Sequence[str], rows: int) -> None:
    """Start the table, or cut it back to the rows that a checkpoint knows of."""
    if rows == 0:
        write_whole(path, ",".join(columns) + "\n")
    else:
        with writing(path):
            os.truncate(path, length_of(path, rows))


def append(path: Path, row: Sequence[float]) -> None:
    """Add a row to the table, at full precision."""
    cells = [repr(float(value) + 0.0) for value in row]  # adding 0.0 turns −0.0 into 0.0
    with writing(path), path.open("a", encoding="ascii") as file:
        file.write(",".join(cells) + "\n")


def sync(path: Path) -> None:
    """Flush the rows to disk, so that no crash loses any that a checkpoint has counted."""
    with writing(path), path.open("ab") as file:
        os.fsync(file.fileno())


def length_of(path: Path, rows: int) -> int:
    """Return the length in bytes of the heading and so many rows. Refuse a table with fewer."""
    whole_lines = 0
    length = 0
    if path.exists():
        with path.open("rb") as file:
            for line in itertools.islice(file, rows + 1):
                if line.endswith(b"\n"):
                    whole_lines += 1
                length += len(line)
    if whole_lines <= rows:
        raise InputError(f"cannot resume: {path} has lost some of the checkpoint's {rows} rows")
    return length


def read(path: Path) -> NDArray[np.void]:
    """Return the table's whole rows, as an array with a field for each column."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            columns = [(name, float) for name in file.readline().strip().split(",")]
            # A killed job may have left half a row.
            lines = [line for line in file if line.endswith("\n")]
        if not lines:
            return np.empty(0, columns)
        return np.loadtxt(lines, columns, delimiter=",", ndmin=1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
