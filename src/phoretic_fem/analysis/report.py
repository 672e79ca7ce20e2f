"""What `analyze` reports, as JSON, as text and as tables."""

import json
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, fields
from typing import Any

import numpy as np

from phoretic_fem.analysis.series import Array
from phoretic_fem.analysis.statistics import Block
from phoretic_fem.analysis.units import SeriesUnits

# The JSON has these entries only where they apply: with walls, with units, or for many tracks.
_WALL_ENTRIES = ("mean_gap", "least_gap", "greatest_gap", "mean_holding_force", "std_holding_force")
_SI_ENTRIES = {
    "mean_speed": (1, -1),
    "std_speed": (1, -1),
    "mean_absolute_speed": (1, -1),
    "period": (0, 1),
    "curvature": (-1, 0),
    "noise": (1, 0),
    "vac_zero_crossing": (0, 1),
    "peak_frequency": (0, -1),
    "spin_rate": (0, -1),
    "start": (0, 1),
    "end": (0, 1),
    "mean_gap": (1, 0),
}
# The powers of length and time in the unit of each column of the tables.
_SI_COLUMNS = {
    **dict.fromkeys(("lag", "start", "end"), (0, 1)),
    **dict.fromkeys(("speed", "mean_speed"), (1, -1)),
    **dict.fromkeys(("msd", "msd_spread"), (2, 0)),
    "acceleration": (1, -2),
    "angular_frequency": (0, -1),
    "power": (2, -1),
}
_MICROMETRES = 1e6
_LISTED_TRACKS = 20


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """The regime and the statistics that `analyze` reports. docs/analysis.md defines each entry."""

    regime: str
    reason: str
    motion: str
    motion_reason: str
    mean_speed: float
    std_speed: float
    mean_absolute_speed: float
    direction: tuple[float, ...] | None
    curvature: float | None
    spin: tuple[float, ...] | None
    spin_rate: float | None
    vac_zero_crossing: float | None
    msd_exponent_short: float | None
    msd_exponent_long: float | None
    period: float | None
    peak_frequency: float | None
    blocks: list[Block]
    block_shift: float | None
    start: float
    end: float
    rows: int
    warnings: list[str]
    source: str
    files: list[str]
    mean_gap: float | None = None
    least_gap: float | None = None
    greatest_gap: float | None = None
    mean_holding_force: float | None = None
    std_holding_force: float | None = None
    missing: int = 0
    noise: float | None = None
    si: dict[str, float] | None = None
    tracks: list[dict[str, Any]] | None = None

    def to_json(self) -> str:
        """Return every entry as JSON, with `null` for a value that does not exist."""
        entries = asdict(self)
        if self.mean_gap is None:
            entries = {name: entries[name] for name in entries if name not in _WALL_ENTRIES}
        for name in ("si", "tracks"):
            if entries[name] is None:
                del entries[name]
        return json.dumps(entries, indent=2, allow_nan=False) + "\n"

    def to_text(self) -> str:
        """Return the report that the command prints, with one labelled line for each finding."""
        lines = [("regime", f"{self.regime}: {self.reason}")]
        if self.direction or self.spin:
            lines.append(("motion", f"{self.motion}: {self.motion_reason}"))
        rows = (
            f"{self.rows} rows, and {self.missing} missing" if self.missing else f"{self.rows} rows"
        )
        lines += [
            ("statistics of", f"t = {self.start:g} to {self.end:g}, {rows}"),
            ("speed", f"mean {self.mean_speed:.7g}, standard deviation {self.std_speed:.4g}"),
        ]
        if self.noise is not None:
            lines.append(("noise in the position", _format_number(self.noise, digits=2)))
        if self.si:
            lines.append(("in laboratory units", _laboratory_text(self.si)))
        if self.mean_holding_force is not None:
            spread = f"standard deviation {self.std_holding_force:.4g}"
            lines.append(("holding force", f"mean {self.mean_holding_force:.7g}, {spread}"))
            lines.append(("gap", f"held at {self.mean_gap:.7g}"))
        elif self.mean_gap is not None:
            span = f"from {self.least_gap:.7g} to {self.greatest_gap:.7g}"
            lines.append(("gap", f"mean {self.mean_gap:.7g}, {span}"))
        if self.direction:
            lines += [
                ("direction", _format_vector(self.direction, decimals=4)),
                ("mean |U|", _format_number(self.mean_absolute_speed, digits=7)),
                ("curvature", _format_number(self.curvature)),
            ]
        if self.spin:
            mean = _format_vector(self.spin, decimals=7)
            lines.append(("spin", f"mean {mean}, rate {_format_number(self.spin_rate)}"))

        short = _format_number(self.msd_exponent_short, digits=3)
        long = _format_number(self.msd_exponent_long, digits=3)
        lines += [
            ("MSD exponent", f"{short} at short lags, {long} at long lags"),
            ("VAC zero crossing", _format_number(self.vac_zero_crossing)),
            ("peak angular frequency", _format_number(self.peak_frequency)),
        ]
        if self.blocks:
            shift = f"{_format_number(self.block_shift)}, from {len(self.blocks)} blocks"
            lines.append(("mean speed, on less off", shift))
        for track in (self.tracks or [])[:_LISTED_TRACKS]:
            speed = f"mean |U| {track['mean_absolute_speed']:.5g}"
            lines.append((f"track {track['track'][:17]!r}", f"{track['motion']}, {speed}"))
        lines += [("wrote", file) for file in self.files]
        lines += [("warning", warning) for warning in self.warnings]
        return "".join(f"{label:<25}{text}\n" for label, text in lines)


def in_si(entries: Mapping[str, Any], units: SeriesUnits) -> dict[str, float] | None:
    """Return those of a report's numbers that have a dimension, in SI, if the units are known."""
    if not units.speed:
        return None
    return {
        name: entries[name] * _scale(units, powers)
        for name, powers in _SI_ENTRIES.items()
        if entries.get(name) is not None
    }


def curves_as_csv(columns: Mapping[str, Array], units: SeriesUnits) -> bytes:
    """Return a table of some columns, followed by those with a dimension again in SI."""
    table = dict(columns)
    if units.speed:
        for name, values in columns.items():
            if name in _SI_COLUMNS:
                table[f"{name}_si"] = _scale(units, _SI_COLUMNS[name]) * values
    texts = [map(repr, np.asarray(values).tolist()) for values in table.values()]
    return "\n".join([",".join(table), *map(",".join, zip(*texts, strict=True)), ""]).encode()


def blocks_as_csv(blocks: list[Block], units: SeriesUnits) -> bytes:
    """Return the table of the blocks of an on-off force."""
    names = [entry.name for entry in fields(Block)]
    with_unit = [name for name in names if name in _SI_COLUMNS and units.speed]
    lines = [",".join([*names, *(f"{name}_si" for name in with_unit)])]
    for block in blocks:
        more = [getattr(block, name) * _scale(units, _SI_COLUMNS[name]) for name in with_unit]
        lines.append(",".join(map(json.dumps, [*astuple(block), *more])))
    return "\n".join([*lines, ""]).encode()


def _scale(units: SeriesUnits, powers: tuple[int, int]) -> float:
    assert units.length is not None
    assert units.time is not None
    return float(units.length ** powers[0] * units.time ** powers[1])


def _laboratory_text(si: Mapping[str, float]) -> str:
    parts = [
        f"mean |U| {_MICROMETRES * si['mean_absolute_speed']:.5g} µm/s",
        f"t = {si['start']:.5g} to {si['end']:.5g} s",
    ]
    if "period" in si:
        parts.append(f"period {si['period']:.5g} s")
    if "noise" in si:
        parts.append(f"noise {_MICROMETRES * si['noise']:.2g} µm")
    return ", ".join(parts)


def _format_number(value: float | None, digits: int = 4) -> str:
    return "none" if value is None else f"{value:.{digits}g}"


def _format_vector(components: tuple[float, ...], decimals: int) -> str:
    # Adding 0 turns −0 into 0.
    rounded = [f"{round(component, decimals) + 0:g}" for component in components]
    return f"(x, y, z) = ({', '.join(rounded)})"
