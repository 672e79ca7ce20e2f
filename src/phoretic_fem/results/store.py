"""What a job has produced, by the names of its files: in memory, or in a folder."""

import json
import os
import tomllib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.analysis import Series
from phoretic_fem.errors import InputError
from phoretic_fem.results import fieldfile, timeseries
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.folder import CASE, SUMMARY, TIMESERIES
from phoretic_fem.results.tables import Table


@dataclass(frozen=True, eq=False)
class Store:
    """`held` has fields, rows or text. A folder's job may be running, or have died."""

    folder: Path | None
    held: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return "this result" if self.folder is None else str(self.folder)

    def __contains__(self, name: str) -> bool:
        if self.folder is None:
            return name in self.held
        return os.path.isfile(self.folder / name)  # noqa: PTH113 (never raises)

    def fields(self, name: str) -> CellFields:
        return self._held(name) if self.folder is None else fieldfile.read(self.folder / name)[0]

    def table(self, name: str) -> Table:
        if self.folder is None:
            return Table(self._held(name), name)
        return Table.read(self.folder / name)

    def rows(self) -> NDArray[np.void]:
        if self.folder is None:
            columns, *rows = self._held(TIMESERIES)
            return np.array(rows, [(name, float) for name in columns])
        return timeseries.read(self.folder / TIMESERIES)

    def series(self) -> Series:
        if TIMESERIES not in self:
            raise InputError(
                f"{self} has no {TIMESERIES}: name the folder of one run in time, or a table"
            )
        rows = self.rows()
        try:
            return Series.of_rows(rows, locate=lambda row: f"row {row + 2}")
        except InputError as error:
            raise InputError(f"{(self.folder or Path()) / TIMESERIES}: {error}") from None

    def summary(self) -> dict[str, Any]:
        """Empty until a job has ended."""
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads(self._text(SUMMARY)))
        return {}

    def settings(self) -> dict[str, Any]:
        """Of the final state, as they stand: the files that they name may be gone."""
        found: dict[str, Any] = {}
        summary = self.summary()
        with suppress(OSError, ValueError, AttributeError):
            for table, keys in tomllib.loads(self._text(CASE)).items():
                tables = {f"{table}.{x}": keys[x] for x in keys} if table == "species" else {}
                for name, entries in (tables or {table: keys}).items():
                    found |= {f"{name}.{key}": value for key, value in entries.items()}
        return found | ({summary["key"]: summary.get("value")} if "key" in summary else {})

    def _text(self, name: str) -> str:
        if self.folder is None:
            return self._held(name)
        return (self.folder / name).read_text(encoding="utf-8-sig")

    def _held(self, name: str) -> Any:
        if name not in self.held:
            raise InputError(f"{self} has nothing of what a folder would hold in {name}")
        return self.held[name]
