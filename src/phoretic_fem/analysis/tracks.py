"""A user's own table as a series: which rows are the particle's, and along which axis it moves."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from phoretic_fem.analysis.measured import Calibration, has_jump_at, measured_series
from phoretic_fem.analysis.series import FEWEST_ROWS, Series
from phoretic_fem.analysis.tables.columns import TextColumns
from phoretic_fem.errors import InputError

ALL_TRACKS = "all"
MAX_TRACKS = 10_000

# Trackers write one of these for a spot that they have linked to no track.
_NO_TRACK = ("", "None", "nan")
# A message lists at most this many tracks, and this many characters of each name.
_LISTED_TRACKS = 12
_LISTED_CHARACTERS = 20


def read_table(
    path: str | os.PathLike[str] | Any,
    *,
    track: str | int | None = None,
    frame_rate: float | str | None = None,
    pixel_size: float | str | None = None,
) -> Series:
    """Read a series from a table of time or frame, with the speed or with any of x, y and z.

    Args:
        path: The table's file, or a pandas DataFrame.
        track: Which particle to read, if the table holds several.
        frame_rate: The frames in a second. The time is then taken from the frames.
        pixel_size: What the positions are multiplied by. It may have a unit.
    """
    return TrackTable(path, frame_rate, pixel_size).series(track)


class TrackTable:
    """A user's table, split into its tracks. Each error names the table.

    Attributes:
        name: What a message calls the table.
        tracks: The rows of each track, by its name. There are none if it names no track.
        warnings: The doubts about its columns.
    """

    def __init__(self, source: Any, frame_rate: Any = None, pixel_size: Any = None) -> None:
        self._calibration = Calibration.of(frame_rate, pixel_size)
        self.name, data = contents_of(source)
        with self._naming_errors():
            self._table = TextColumns.read(data)
            self.tracks = _rows_by_track(self._table)
        self.warnings = self._table.warnings

    def series(self, track: str | int | None) -> Series:
        """Return the chosen track, or the only one."""
        with self._naming_errors():
            if track is None and not self.tracks:
                return measured_series(self._table, self._calibration, is_sorted=True)
            table = self._table.select(self.tracks[self._chosen(track)])
            return measured_series(table, self._calibration, is_sorted=False)

    def wants_all(self, track: str | int | None) -> bool:
        """Tell whether a choice means every track, and not one that is called so."""
        return str(track).strip().lower() == ALL_TRACKS and str(track).strip() not in self.tracks

    def _chosen(self, track: str | int | None) -> str:
        tracks = list(self.tracks)
        if track is None and len(tracks) > 1:
            raise InputError(
                f"it holds {len(tracks)} tracks ({_listed(tracks)}): choose one with --track, "
                f"or give --track {ALL_TRACKS}"
            )
        chosen = tracks[0] if track is None else _track_name(str(track))
        if chosen not in tracks:
            hint = "It has no column named particle or track"
            if tracks:
                hint = f"It has: {_listed(tracks)}"
            raise InputError(f"--track: there is no track {chosen[:_LISTED_CHARACTERS]!r}. {hint}")
        return chosen

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None


def contents_of(source: Any, most_bytes: int = -1) -> tuple[str, bytes]:
    """Return what a message calls a table's file or DataFrame, and its first bytes or all."""
    if is_data_frame(source):
        return "the DataFrame", source.to_csv().encode()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a table is a path or a DataFrame, and not a {type(source).__name__}")
    try:
        with Path(source).open("rb") as file:
            return str(source), file.read(most_bytes)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None


def is_data_frame(source: object) -> bool:
    """Tell a table of pandas from other sources, without loading pandas."""
    return hasattr(source, "to_csv")


def _rows_by_track(table: TextColumns) -> dict[str, list[int]]:
    """Group the rows by the column of tracks, or else by a label that proves to be one."""
    if "track" in table.cells:
        return _grouped(table.cells["track"])
    groups = _grouped(table.cells.get("label", []))
    if not 1 < len(groups) <= len(table.rows) // FEWEST_ROWS:
        return {}
    (times,) = table.numbers("time" if "time" in table.cells else "frame").values()
    labels = np.array(table.cells["label"])
    changes = np.flatnonzero(labels[1:] != labels[:-1])
    return groups if (np.diff(times) <= 0).any() or has_jump_at(table, changes) else {}


def _grouped(cells: list[str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        groups.setdefault(_track_name(cell), []).append(row)
    return {name: rows for name, rows in groups.items() if name not in _NO_TRACK}


def _track_name(cell: str) -> str:
    """Return a track's name, so that 7 and 7.0 are the same track."""
    return cell.strip().removesuffix(".0")


def _listed(tracks: list[str]) -> str:
    """List the first few tracks for a message."""
    names = [name[:_LISTED_CHARACTERS] for name in tracks[:_LISTED_TRACKS]]
    if len(tracks) > _LISTED_TRACKS:
        names.append("…")
    return ", ".join(names)
