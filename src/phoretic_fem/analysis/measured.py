"""One particle's rows of a table as a series, with its units and its missing rows."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.analysis import units
from phoretic_fem.analysis.bridging import bridged
from phoretic_fem.analysis.paths import rms_length
from phoretic_fem.analysis.sampling import grid_places
from phoretic_fem.analysis.series import FEWEST_ROWS, Array, Series, check_finite
from phoretic_fem.analysis.tables.columns import TextColumns
from phoretic_fem.analysis.tables.header import MOTION_QUANTITIES
from phoretic_fem.analysis.units import SeriesUnits
from phoretic_fem.case import dimensions, quantities
from phoretic_fem.errors import InputError

_COORDINATES = ("x", "y", "position")
_FREQUENCY = dimensions.Dimension("frequency", "1/s", {"time": -1})
_MICROMETRE = 1e-6
# A step is a jump if it is so many times as long as those around it, within so many rows.
_JUMP = 10
_AROUND = 10


class Calibration(NamedTuple):
    """What the user says of a table's frames and pixels.

    Attributes:
        frame_rate: The frames in a second.
        pixel_size: What the positions are multiplied by.
        metres: The metres in the unit that they then have, if the size came with a unit.
    """

    frame_rate: float | None = None
    pixel_size: float | None = None
    metres: float | None = None

    @classmethod
    def of(cls, frame_rate: Any, pixel_size: Any) -> Self:
        """Read the two options. A pixel's size with a unit gives positions in µm."""
        metres = None
        if isinstance(frame_rate, str) or quantities.has_unit(frame_rate):
            text = frame_rate.lower().removesuffix("fps") if isinstance(frame_rate, str) else None
            given = text if text and not quantities.has_unit(text) else frame_rate
            frame_rate = dimensions.in_si("--frame-rate", given, _FREQUENCY)
        if isinstance(pixel_size, str) or quantities.has_unit(pixel_size):
            metres = _MICROMETRE if quantities.has_unit(pixel_size) else None
            pixel_size = dimensions.in_si("--pixel-size", pixel_size, dimensions.LENGTH)
            pixel_size /= metres or 1
        for option, value in ("--frame-rate", frame_rate), ("--pixel-size", pixel_size):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{option} must be a number above 0, not {value:g}")
        return cls(frame_rate, pixel_size, metres)


def measured_series(table: TextColumns, calibration: Calibration, is_sorted: bool) -> Series:
    """Turn one particle's rows into a series, along z or along the path's principal axis.

    Trackers list their spots in any order, so a track's rows are not taken to be sorted.
    """
    frame_rate = calibration.frame_rate
    if frame_rate is not None and "frame" not in table.cells:
        raise InputError("--frame-rate needs a column named frame")
    if not table.cells.keys() & MOTION_QUANTITIES:
        raise InputError("the columns x and y hold no numbers")
    clock = "time" if frame_rate is None and "time" in table.cells else "frame"
    columns = _used(table.numbers(clock, "speed", "position", "force", "c2", "x", "y"), clock)
    time = columns.pop(clock) / (frame_rate or 1)
    seconds = 1.0 if frame_rate else units.seconds(table.units[clock])
    metres = _to_one_length(columns, table, calibration, seconds)

    rows = np.flatnonzero(~np.isnan([time, *columns.values()]).any(axis=0))
    if not is_sorted:
        rows = rows[np.argsort(time[rows], kind="stable")]
    if len(rows) < FEWEST_ROWS:
        lacking = [
            f". In {table.locate(int(np.isnan(values).argmax()))} the {name} is missing"
            for name, values in {clock: time, **columns}.items()
            if np.isnan(values).any()
        ]
        count = f"a series needs {FEWEST_ROWS} whole rows, and this one has {len(rows)}"
        raise InputError(count + "".join(lacking[:1]))

    def locate(index: int) -> str:
        return table.locate(rows[index])

    whole = {name: values[rows] for name, values in columns.items()}
    series = _on_grid(time[rows], whole, locate)
    has_own_unit = metres is not None or any(map(units.is_unit, table.units.values()))
    return replace(
        series,
        is_measured=series.is_measured or has_own_unit,
        units=SeriesUnits(metres, seconds),
        warnings=(*table.warnings, *_jump_warnings(series)),
    )


def has_jump_at(table: TextColumns, rows: NDArray[np.intp]) -> bool:
    """Tell whether the position jumps from any of these rows to the next."""
    coordinates = list(table.numbers(*_COORDINATES).values())
    if not coordinates:
        return False
    return bool(np.isin(_jumps(np.nan_to_num(np.diff(coordinates).T)), rows).any())


def _used(columns: dict[str, Array], clock: str) -> dict[str, Array]:
    """Return the columns that the series is made of. One with no number at all is left out."""
    used = {name: x for name, x in columns.items() if name == clock or not np.isnan(x).all()}
    if not used.keys() & MOTION_QUANTITIES:
        raise InputError("the columns of the position and the speed hold no numbers")
    sideways = [used[name] for name in "xy" if name in used]
    if any(np.nanmax(values) > np.nanmin(values) for values in sideways):
        # A column of speeds says nothing of the direction, so a path does without it.
        used.pop("speed", None)
    return used


def _to_one_length(
    columns: dict[str, Array], table: TextColumns, calibration: Calibration, seconds: float | None
) -> float | None:
    """Bring the positions to one unit, in place, and return the metres in that if it is known."""
    lengths = {name: units.metres(table.units[name]) for name in _COORDINATES if name in columns}
    known = [length for length in lengths.values() if length]
    speed = units.metres_per_second(table.units["speed"]) if "speed" in columns else None
    if calibration.pixel_size is not None:
        if known or speed:
            raise InputError("--pixel-size: the table's headings give its lengths a unit already")
        for name in columns.keys() & MOTION_QUANTITIES:
            columns[name] = calibration.pixel_size * columns[name]
        return calibration.metres
    if not known:
        return speed * seconds if speed and seconds and not lengths else None
    for name, length in lengths.items():
        columns[name] = (length or known[0]) / known[0] * columns[name]
    if speed and seconds:
        columns["speed"] = speed * seconds / known[0] * columns["speed"]
    return known[0]


def _on_grid(time: Array, columns: dict[str, Array], locate: Callable[[int], str]) -> Series:
    """Return the series of some rows, with any missing ones bridged and marked."""
    for name, values in {"time": time, **columns}.items():
        check_finite("position" if name in _COORDINATES else name, values, locate)
    places = grid_places(time, locate)
    present = None
    if places[-1] >= len(places):
        present = np.zeros(places[-1] + 1, dtype=bool)
        present[places] = True
        time = np.linspace(time[0], time[-1], len(present))
        held = np.cumsum(present) - 1  # a force may switch, and so keeps its last value
        columns = {
            name: values[held] if name == "force" else bridged(places, values)
            for name, values in columns.items()
        }

    zeros = np.zeros(len(time))
    x = columns.pop("x", zeros)
    y = columns.pop("y", zeros)
    is_on_line = np.ptp(x) == 0 and np.ptp(y) == 0
    if not is_on_line or "speed" not in columns:
        columns.setdefault("position", zeros)
    series = replace(Series.of(time, **columns, locate=locate), present=present)
    return series if is_on_line else series.along(np.column_stack([x, y, series.position]))


def _jump_warnings(series: Series) -> list[str]:
    """Warn of a leap that no particle makes, as where two tracks follow each other."""
    if not series.is_measured:
        return []
    jumps = _jumps(np.diff(series.components).T)
    if not len(jumps):
        return []
    time = series.time[jumps[0]]
    return [f"the position jumps after t = {time:g}, so the table may hold more than one track"]


def _jumps(steps: Array) -> NDArray[np.intp]:
    """Return which of some steps, given by row, are far longer than all their neighbours."""
    lengths = np.linalg.norm(steps, axis=1)
    typical = float(np.median(lengths))
    found = []
    for row in np.argsort(lengths)[-_AROUND:]:
        neighbours = [*range(max(row - _AROUND, 0), row), *range(row + 1, row + _AROUND + 1)]
        around = steps[[one for one in neighbours if one < len(steps)]]
        if len(around) and lengths[row] > _JUMP * max(rms_length(around), typical) > 0:
            found.append(row)
    return np.sort(np.array(found, dtype=np.intp))
