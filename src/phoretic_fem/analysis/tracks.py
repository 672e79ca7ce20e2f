"""A user's own table as a series: which rows are the particle's, and along which axis it moves."""

import math
import os
from pathlib import Path

import numpy as np

from phoretic_fem.analysis.series import Series
from phoretic_fem.analysis.tables.columns import TextColumns
from phoretic_fem.analysis.tables.header import MOTION_QUANTITIES
from phoretic_fem.errors import InputError

# Trackers write one of these for a spot that they have linked to no track.
_NO_TRACK = ("", "None", "nan")
# A message lists at most this many tracks, and this many characters of each name.
_LISTED_TRACKS = 12
_LISTED_CHARACTERS = 20


def read_table(
    path: str | os.PathLike[str], *, track: str | int | None = None, frame_rate: float | None = None
) -> Series:
    """Read a series from a table of time or frame, with the speed or with any of x, y and z.

    Args:
        path: The table's file.
        track: Which particle to read, if the table holds several.
        frame_rate: The frames in a unit of time. The time is then taken from the frames.
    """
    if frame_rate is not None and not 0 < frame_rate < math.inf:
        raise InputError(f"--frame-rate must be a number above 0, not {frame_rate:g}")
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        table = _select_track(TextColumns.read(data), track)
        return _as_series(table, frame_rate)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _select_track(table: TextColumns, track: str | int | None) -> TextColumns:
    """Return the rows of the chosen track, or of the only one. A table without tracks is kept."""
    names = [_track_name(cell) for cell in table.cells.get("track", ())]
    tracks = [name for name in dict.fromkeys(names) if name not in _NO_TRACK]
    if track is None:
        if not tracks:
            return table
        if len(tracks) > 1:
            raise InputError(
                f"it holds {len(tracks)} tracks ({_listed(tracks)}): choose one with --track"
            )
        chosen = tracks[0]
    else:
        chosen = _track_name(str(track))
        if chosen not in tracks:
            hint = "It has no column named particle or track"
            if tracks:
                hint = f"It has: {_listed(tracks)}"
            raise InputError(f"--track: there is no track {chosen[:_LISTED_CHARACTERS]!r}. {hint}")
    return table.select([row for row, name in enumerate(names) if name == chosen])


def _track_name(cell: str) -> str:
    """Return a track's name, so that 7 and 7.0 are the same track."""
    return cell.strip().removesuffix(".0")


def _listed(tracks: list[str]) -> str:
    """List the first few tracks for a message."""
    names = [name[:_LISTED_CHARACTERS] for name in tracks[:_LISTED_TRACKS]]
    if len(tracks) > _LISTED_TRACKS:
        names.append("…")
    return ", ".join(names)


def _as_series(table: TextColumns, frame_rate: float | None) -> Series:
    """Turn one particle's rows into a series, along z or along the path's principal axis."""
    if frame_rate is not None and "frame" not in table.cells:
        raise InputError("--frame-rate needs a column named frame")
    if not table.cells.keys() & MOTION_QUANTITIES:
        raise InputError("the columns x and y hold no numbers")
    clock = "time" if frame_rate is None and "time" in table.cells else "frame"
    columns = table.numbers(clock, "speed", "position", "force", "c2", "x", "y")
    time = columns.pop(clock)
    if frame_rate is not None:
        time = time / frame_rate
    if "track" in table.cells:
        # Trackers list their spots in any order.
        order = np.argsort(time, kind="stable")
        table = table.select(order.tolist())
        time = time[order]
        columns = {name: values[order] for name, values in columns.items()}

    zeros = np.zeros(len(time))
    # Making a series of a coordinate checks it, as any position is checked.
    x = Series.of(time, position=columns.pop("x", zeros), locate=table.locate).position
    y = Series.of(time, position=columns.pop("y", zeros), locate=table.locate).position
    if np.ptp(x) == 0 and np.ptp(y) == 0:
        if "speed" not in columns:
            columns.setdefault("position", zeros)
        return Series.of(time, **columns, locate=table.locate)

    # A column of speeds says nothing of the direction, so a path does without it.
    columns.pop("speed", None)
    columns.setdefault("position", zeros)
    series = Series.of(time, **columns, locate=table.locate)
    return series.along(np.column_stack([x, y, series.position]))
