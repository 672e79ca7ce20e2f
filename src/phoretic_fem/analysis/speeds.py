"""A user's table of measured speeds, with the keys of the case at which each was measured."""

import itertools
import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from phoretic_fem.analysis import units
from phoretic_fem.analysis.series import Array
from phoretic_fem.analysis.tables.columns import TextColumns
from phoretic_fem.analysis.tables.header import Vocabulary
from phoretic_fem.analysis.tables.headings import BRACKETED_UNIT, Heading
from phoretic_fem.analysis.tracks import contents_of
from phoretic_fem.case import Case
from phoretic_fem.case.schema import KEYS
from phoretic_fem.errors import InputError

MAX_ROWS = 1000
MAX_BYTES = 5_000_000

_SPEEDS = ("speed", "speed_si")
_RESULTS = {"speed": "speed", "u": "speed", "speed si": "speed_si", "error": "error"}
_DOTTED_KEY = re.compile(r"[a-z]+(\.\w+)+", re.IGNORECASE)
_NO_UNIT = ("", "-", "1")


def _heading(cell: str) -> Heading:
    """Read a dotted key or a result, and any unit in brackets, after a slash or in last words."""
    bracketed = BRACKETED_UNIT.search(cell)
    name, _, unit = BRACKETED_UNIT.sub("", cell).strip(" \t'*$").partition("/")
    name = name.strip()
    if bracketed:
        unit = bracketed[0][1:-1]
    if _DOTTED_KEY.fullmatch(name):
        return Heading(cell.strip(), name.lower(), unit.strip(), is_plain=True)
    words = name.lower().replace("_", " ").split()
    for count in range(len(words), 0, -1):
        rest = " ".join([*words[count:], unit]).strip()
        if " ".join(words[:count]) in _RESULTS and (count == len(words) or units.is_unit(rest)):
            return Heading(cell.strip(), _RESULTS[" ".join(words[:count])], rest, is_plain=True)
    return Heading(cell.strip(), None, unit, is_plain=True)


_VOCABULARY = Vocabulary(_heading, ({*_SPEEDS},), "speed or speed_si", fewest_rows=0)


@dataclass(frozen=True)
class MeasuredSpeeds:
    """The rows of such a table that have a speed.

    Attributes:
        settings: Each row's values by dotted key. One with a unit is text.
        speeds: Each row's speed.
        errors: Their standard deviations, if the table has any.
        is_si: Whether both are in m/s, and not scaled.
        lines: What a message calls each row.
        warnings: What was left out of the table.
    """

    settings: list[dict[str, float | str]]
    speeds: Array
    errors: Array | None
    is_si: bool
    lines: list[str]
    warnings: list[str]

    @classmethod
    def read(cls, source: Any, case: Case) -> Self:
        """Read a file or a DataFrame whose keys are those of a case, or raise `InputError`."""
        name, data = contents_of(source, MAX_BYTES + 1)
        try:
            if len(data) > MAX_BYTES:
                raise InputError(f"it has more than the limit of {MAX_BYTES:,} bytes")
            return cls._of(TextColumns.read(data, _VOCABULARY), case)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    @classmethod
    def _of(cls, table: TextColumns, case: Case) -> Self:
        if len(table.rows) > MAX_ROWS:
            raise InputError(f"it has more than the limit of {MAX_ROWS} rows")
        if table.cells.keys() >= {*_SPEEDS}:
            raise InputError("it has both speed and speed_si: keep the one that was measured")
        warnings = _ignored_columns(table, case)
        keys = {name: case.spelt(name) for name in table.cells if "." in name}
        columns = table.numbers(*table.cells)
        if "error" in columns and np.isnan(columns["error"]).all():
            del columns["error"]
        (speed,) = columns.keys() & _SPEEDS
        scale = _metres_per_second(table, speed) or (1.0 if speed == "speed_si" else None)

        rows = np.flatnonzero(~np.isnan(columns[speed])).tolist()
        if len(rows) < len(table.rows):
            warnings.append(f"{len(table.rows) - len(rows)} rows have no speed, and are left out")
        for name, values in columns.items():
            is_valid = np.isfinite(values) & ((values > 0) | (name != "error"))
            for row in itertools.compress(rows, ~is_valid[rows]):
                wanted = "a number above 0" if name == "error" else "a number"
                raise InputError(f"{table.locate(row)}: the {name} has to be {wanted}")

        errors = None
        if "error" in columns:
            own_scale = _metres_per_second(table, "error")
            if own_scale and not scale:
                raise InputError("the error has a unit, but the speed is scaled")
            errors = columns["error"][rows] * (own_scale or scale or 1)

        def value(name: str, row: int) -> float | str:
            number = float(columns[name][row])
            unit = _unit(table, name)
            return f"{number!r} {unit}" if unit else number

        return cls(
            settings=[{key: value(name, row) for name, key in keys.items()} for row in rows],
            speeds=columns[speed][rows] * (scale or 1),
            errors=errors,
            is_si=scale is not None,
            lines=[table.locate(row) for row in rows],
            warnings=warnings,
        )


def _unit(table: TextColumns, column: str) -> str:
    """Return a column's unit. A µ in a Windows code page has become a replacement character."""
    unit = table.units[column].strip()
    if BRACKETED_UNIT.fullmatch(unit):
        unit = unit[1:-1].strip()
    return "" if unit in _NO_UNIT else unit.replace("\ufffdm", "um")


def _metres_per_second(table: TextColumns, column: str) -> float | None:
    unit = _unit(table, column)
    scale = units.metres_per_second(unit)
    if unit and scale is None:
        raise InputError(f"the {column} is in {unit[:40]!r}, which is no known unit of speed")
    return scale


def _ignored_columns(table: TextColumns, case: Case) -> list[str]:
    """Warn of each column that is not read. Refuse one that has a key's last name."""
    whole_keys = {key.rpartition(".")[2].lower(): key for key in [*KEYS, *case.settings()][::-1]}
    whole_keys |= {"pe": "physics.peclet", "radius": "units.radius"}
    warnings = []
    for heading in table.ignored:
        name = BRACKETED_UNIT.sub("", heading.text).partition("/")[0].strip().lower()
        if name in whole_keys:
            raise InputError(
                f"the column {heading.text[:40]!r} needs its key's whole name, such as "
                f"{whole_keys[name]}"
            )
        if name:
            warnings.append(f"the column {heading.text[:40]!r} is no key, and was not read")
    return warnings
