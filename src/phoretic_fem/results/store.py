"""Look up what a job has produced by the names of its files, in a folder or in memory."""

import json
import os
import tomllib
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.analysis import Series
from phoretic_fem.analysis.conversion import units_of_case
from phoretic_fem.case import dimensions
from phoretic_fem.case.columns import WALL_COLUMNS, long_heading
from phoretic_fem.case.walls import PLACING_KEYS
from phoretic_fem.errors import InputError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.results import fieldfile, timeseries
from phoretic_fem.results.folder import CASE, SUMMARY, TIMESERIES
from phoretic_fem.results.tables import FIRST_DATA_LINE, Table


@dataclass(frozen=True, eq=False)
class Store:
    """The output of one job, which may have ended, be running, or have died.

    Attributes:
        folder: Where the files are, or None if the job writes none.
        held: Without a folder, the fields, rows or text that each file would hold, by its name.
    """

    folder: Path | None
    held: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return "this result" if self.folder is None else str(self.folder)

    def __contains__(self, name: str) -> bool:
        if self.folder is None:
            return name in self.held
        return os.path.isfile(self.folder / name)  # noqa: PTH113 (never raises)

    def fields(self, name: str) -> CellFields:
        """Return the fields of the HDF5 file with this name."""
        if self.folder is None:
            return self._held(name)
        fields, _ = fieldfile.read(self.folder / name)
        return fields

    def table(self, name: str) -> Table:
        """Return the table of a sweep or a branch, given the name of its CSV file."""
        if self.folder is None:
            return Table(self._held(name), name)
        return Table.read(self.folder / name)

    def rows(self) -> NDArray[np.void]:
        """Return a run's time series unchecked, as an array with a field for each column."""
        if self.folder is None:
            columns, *rows = self._held(TIMESERIES)
            return np.array(rows, [(name, float) for name in columns])
        return timeseries.read(self.folder / TIMESERIES)

    def series(self) -> Series:
        """Return a run's time series for analysis, or raise `InputError` if it is unfit for it."""
        if TIMESERIES not in self:
            raise InputError(
                f"{self} has no {TIMESERIES}: name the folder of one run in time, or a table"
            )
        rows = self.rows()
        try:
            series = Series.of_rows(rows, locate=lambda row: f"row {row + FIRST_DATA_LINE}")
        except InputError as error:
            path = TIMESERIES if self.folder is None else self.folder / TIMESERIES
            raise InputError(f"{path}: {error}") from None
        series = replace(self.with_walls(series, rows), units=units_of_case(self.settings()))
        return series if series.gap is None else series.in_plane()

    def with_walls(self, series: Series, rows: NDArray[np.void]) -> Series:
        """Return the series of a run's rows with the gap and the holding force that they have."""
        headings = self.wall_headings(rows.dtype.names or ())
        columns: dict[str, Any] = {name: rows[heading] for name, heading in headings.items()}
        return replace(series, **columns)

    def wall_headings(self, headings: Container[str]) -> dict[str, str]:
        """Return the headings that `gap` and `holding_force` have, given all of a table's results.

        A name is left out if the table has no such result, though a species may have that name.
        """
        settings = self.settings()
        if settings and not any(key in settings for key in PLACING_KEYS):
            return {}
        found = {}
        for name in WALL_COLUMNS:
            if long_heading(name) in headings:
                found[name] = long_heading(name)
            elif name in headings and f"species.{name}.lives" not in settings:
                found[name] = name
        return found

    def summary(self) -> dict[str, Any]:
        """Return the entries of the job's summary. There are none until the job has ended."""
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads(self._text(SUMMARY)))
        return {}

    def settings(self) -> dict[str, Any]:
        """Return the settings of the final state by their dotted keys, as far as they can be read.

        They are not validated, since the files that they name may be gone.
        """
        settings: dict[str, Any] = {}
        with suppress(OSError, ValueError, AttributeError):
            for section, entries in tomllib.loads(self._text(CASE)).items():
                if section == "species":
                    for name, species_entries in entries.items():
                        settings |= _prefixed(f"species.{name}", species_entries)
                else:
                    settings |= _prefixed(section, entries)
        summary = self.summary()
        if "key" in summary:  # a continuation has moved this key on from the case's value
            settings[summary["key"]] = summary.get("value")
        if "followed" in summary:
            settings[summary["followed"]["key"]] = summary["followed"]["value"]
        with suppress(InputError, KeyError, TypeError, ValueError):
            settings |= dimensions.scaled_values(dimensions.physical_values(settings), settings)
        return settings

    def _text(self, name: str) -> str:
        if self.folder is None:
            return self._held(name)
        return (self.folder / name).read_text(encoding="utf-8-sig")

    def _held(self, name: str) -> Any:
        if name not in self.held:
            raise InputError(f"{self} has nothing of what a folder would hold in {name}")
        return self.held[name]


def _prefixed(section: str, entries: dict[str, Any]) -> dict[str, Any]:
    """Return the entries of a section of a case file by their dotted keys."""
    return {f"{section}.{key}": value for key, value in entries.items()}
