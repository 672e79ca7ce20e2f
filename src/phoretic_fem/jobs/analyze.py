"""The statistics of a run or of a user's table, as a report and as CSV files."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from phoretic_fem import analysis
from phoretic_fem.analysis import Block, Curve, Series
from phoretic_fem.analysis.series import ROUND_OFF
from phoretic_fem.errors import InputError
from phoretic_fem.parallel import on_root, turn
from phoretic_fem.results import timeseries
from phoretic_fem.results.folder import CASE, SUMMARY, TIMESERIES
from phoretic_fem.results.storage import write_derived


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """What `analyze` reports. docs/analysis.md explains each entry."""

    regime: str
    reason: str
    mean_speed: float
    std_speed: float
    direction: tuple[float, ...] | None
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

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2, allow_nan=False) + "\n"

    def to_text(self) -> str:
        def show(value: float | None, digits: int = 4) -> str:
            return "none" if value is None else f"{value:.{digits}g}"

        short, long = show(self.msd_exponent_short, 3), show(self.msd_exponent_long, 3)
        lines = [
            ("regime", f"{self.regime}: {self.reason}"),
            ("statistics of", f"t = {self.start:g} to {self.end:g}, {self.rows} rows"),
            ("speed", f"mean {self.mean_speed:.7g}, standard deviation {self.std_speed:.4g}"),
            ("MSD exponent", f"{short} at short lags, {long} at long lags"),
            ("VAC zero crossing", show(self.vac_zero_crossing)),
            ("peak angular frequency", show(self.peak_frequency)),
        ]
        if self.direction:
            along = ", ".join(f"{round(part, 4) + 0:g}" for part in self.direction)
            lines.insert(3, ("direction", f"(x, y, z) = ({along})"))
        if self.blocks:
            shift = f"{show(self.block_shift)}, from {len(self.blocks)} blocks"
            lines.append(("mean speed, on less off", shift))
        lines += [("wrote", file) for file in self.files]
        lines += [("warning", warning) for warning in self.warnings]
        return "".join(f"{label:<25}{text}\n" for label, text in lines)


def analyze(
    source: str | os.PathLike[str], *, discard: float | None = None,
    out: str | os.PathLike[str] | None = None, track: str | int | None = None,
    frame_rate: float | None = None, comm: MPI.Comm | None = None,
) -> Analysis:  # fmt: skip
    """The statistics of a run's folder or of a table, less the first `discard` units of time.

    By default nothing is discarded. Rank 0 does the work, and every rank gets the result.
    """
    with turn(comm, source) as private:
        choices = {"track": track, "frame_rate": frame_rate}
        return on_root(private, lambda: _analyze(Path(source), discard, out, choices))


def read_series(source: Path, **choices: Any) -> Series:
    """The rows of a table, or those that a run has written so far."""
    if any(choice is not None for choice in choices.values()):
        if os.path.isdir(source):  # noqa: PTH112 (never raises)
            raise InputError(f"{source} is a folder, and --track and --frame-rate are for tables")
        return analysis.read_table(source, **choices)
    if source.name == TIMESERIES and os.path.exists(source.parent / CASE):  # noqa: PTH110
        with suppress(InputError):  # a run's own table may end in half a row
            return read_series(source.parent)
    if not os.path.isdir(source):  # noqa: PTH112 (never raises)
        return analysis.read_table(source)
    path = source / TIMESERIES
    if not os.path.exists(path):  # noqa: PTH110
        raise InputError(
            f"{source} has no {TIMESERIES}: name the folder of one run in time, or a table"
        )
    rows = timeseries.read(path)
    try:
        return Series.of_rows(rows, locate=lambda row: f"row {row + 2}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _analyze(
    source: Path, discard: float | None, out: str | os.PathLike[str] | None, choices: dict[str, Any]
) -> Analysis:
    whole = read_series(source, **choices)
    series = whole.after(discard)
    regime = analysis.regime(whole, discard)
    msd, vac, spectrum = analysis.msd(series), analysis.vac(series), analysis.spectrum(series)
    blocks = analysis.blocks(series)
    # Rounding errors have exponents and frequencies too, but they are not the particle's.
    moves = np.abs(series.speed).max() > ROUND_OFF
    short, long = analysis.exponents(msd) if moves else (None, None)
    swings = regime.name not in ("steady", "stirring", "quiescent") and np.ptp(series.speed) > 0
    peak = int(spectrum.y.argmax())

    files: list[Path] = []
    if out is not None:
        heading = ",".join(entry.name for entry in fields(Block))
        tables = {
            "msd.csv": _curve("lag,msd", msd),
            "vac.csv": _curve("lag,vac", vac),
            "phase.csv": _curve("speed,acceleration", analysis.phase_plane(series)),
            "spectrum.csv": _curve("angular_frequency,power", spectrum),
            "blocks.csv": _table(heading, (",".join(map(json.dumps, astuple(b))) for b in blocks)),
        }
        files = write_derived(Path(out), tables)
    return Analysis(
        regime=regime.name, reason=regime.reason, period=regime.period,
        mean_speed=float(series.speed.mean()), std_speed=float(series.speed.std()),
        direction=series.direction,
        vac_zero_crossing=analysis.zero_crossing(vac) if moves else None,
        msd_exponent_short=short, msd_exponent_long=long,
        # The lowest frequencies hold the drift, and no oscillation.
        peak_frequency=float(spectrum.x[peak]) if moves and swings and peak > 2 else None,
        blocks=blocks, block_shift=analysis.block_shift(blocks),
        start=float(series.time[0]), end=float(series.time[-1]), rows=len(series),
        warnings=[*_run_warnings(source), *_start_warnings(series, discard)],
        source=str(source), files=list(map(str, files)),
    )  # fmt: skip


def _run_warnings(source: Path) -> list[str]:
    """Reasons to distrust a run are reasons to distrust its statistics."""
    if not (source / CASE).is_file():
        return []
    with suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((source / SUMMARY).read_bytes())
        ending = [] if summary["status"] == "done" else [f"the run's status is {summary['status']}"]
        return [*ending, *summary["warnings"]]
    return ["the run has not ended: these are its rows so far"]


def _start_warnings(series: Series, discard: float | None) -> list[str]:
    later = series.speed[len(series) // 2 :]
    shift = abs(series.speed.mean() - later.mean())
    unlike = shift > max(later.std(), 1e-3 * abs(later.mean()), ROUND_OFF)
    unlike |= series.speed.std() > 1.5 * later.std() + 1e-3 * abs(later.mean()) + ROUND_OFF
    if discard is None and unlike:
        return ["the statistics include a start that is unlike the rest: see --discard"]
    return []


def _curve(heading: str, curve: Curve) -> bytes:
    return _table(heading, map("{!r},{!r}".format, curve.x.tolist(), curve.y.tolist()))


def _table(heading: str, rows: Iterable[str]) -> bytes:
    return "\n".join([heading, *rows, ""]).encode()
