"""A user's own table as a series: which rows are the particle's, and along which axis it moves."""

import math
import os
from pathlib import Path

import numpy as np

from phoretic_fem.analysis.series import Series
from phoretic_fem.analysis.sheet import Sheet
from phoretic_fem.errors import InputError


def read_table(
    path: str | os.PathLike[str], *, track: str | int | None = None, frame_rate: float | None = None
) -> Series:
    """A table of time or frame, with the speed or with any of x, y and z.

    `track` picks one of several particles. With `frame_rate`, the time is the frame over that.
    """
    if frame_rate is not None and not 0 < frame_rate < math.inf:
        raise InputError(f"--frame-rate must be a number above 0, not {frame_rate:g}")
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        return _series(_one_track(Sheet.read(data), track), frame_rate)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _one_track(sheet: Sheet, track: str | int | None) -> Sheet:
    """Spots that a tracker has linked to no track are left out."""
    names = [_track_name(cell) for cell in sheet.cells.get("track", ())]
    found = [name for name in dict.fromkeys(names) if name not in ("", "None", "nan")]
    listed = ", ".join(name[:20] for name in found[:12]) + ", …" * (len(found) > 12)
    if track is None and len(found) > 1:
        raise InputError(f"it holds {len(found)} tracks ({listed}): choose one with --track")
    if track is None and not found:
        return sheet
    if (chosen := found[0] if track is None else _track_name(str(track))) not in found:
        there = f"It has: {listed}" if found else "It has no column named particle or track"
        raise InputError(f"--track: there is no track {chosen[:20]!r}. {there}")
    return sheet.only([row for row, name in enumerate(names) if name == chosen])


def _track_name(cell: str) -> str:
    return cell.strip().removesuffix(".0")


def _series(sheet: Sheet, frame_rate: float | None) -> Series:
    if frame_rate is not None and "frame" not in sheet.cells:
        raise InputError("--frame-rate needs a column named frame")
    clock = "time" if frame_rate is None and "time" in sheet.cells else "frame"
    if not sheet.cells.keys() & {"speed", "position", "x", "y"}:
        raise InputError("the columns x and y hold no numbers")
    columns = sheet.numbers(clock, "speed", "position", "force", "c2", "x", "y")
    columns["time"] = columns.pop(clock) / (frame_rate or 1)
    if "track" in sheet.cells:  # trackers list their spots in any order
        order = np.argsort(columns["time"], kind="stable")
        sheet = sheet.only(order.tolist())
        columns = {name: values[order] for name, values in columns.items()}

    zero = np.zeros(len(columns["time"]))
    sideways = [columns.pop(name, zero) for name in "xy"]
    # Each is checked as a position is.
    x, y = (Series.of(columns["time"], position=x, locate=sheet.locate) for x in sideways)
    if not (np.ptp(x.position) or np.ptp(y.position)):
        columns.setdefault("speed" if "speed" in columns else "position", zero)
        return Series.of(**columns, locate=sheet.locate)
    z = Series.of(columns["time"], position=columns.get("position", zero), locate=sheet.locate)
    columns.pop("speed", None)
    series = Series.of(**columns | {"position": z.position}, locate=sheet.locate)
    return series.along(np.column_stack([x.position, y.position, z.position]))
