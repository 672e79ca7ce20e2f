"""The statistics of a run or of a user's table, as a report and as CSV files."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI

import numpy as np

from phoretic_fem import analysis
from phoretic_fem.analysis import Block, Curve, Series
from phoretic_fem.analysis.paths import size
from phoretic_fem.analysis.series import ROUND_OFF
from phoretic_fem.errors import InputError
from phoretic_fem.parallel import on_root, turn
from phoretic_fem.results.folder import CASE, TIMESERIES
from phoretic_fem.results.result import Result
from phoretic_fem.results.storage import write_derived
from phoretic_fem.results.store import Store


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """What `analyze` reports. The manual explains each entry."""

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

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2, allow_nan=False) + "\n"

    def to_text(self) -> str:
        def show(value: float | None, digits: int = 4) -> str:
            return "none" if value is None else f"{value:.{digits}g}"

        def vector(parts: tuple[float, ...], decimals: int) -> str:
            return f"(x, y, z) = ({', '.join(f'{round(x, decimals) + 0:g}' for x in parts)})"

        short, long = show(self.msd_exponent_short, 3), show(self.msd_exponent_long, 3)
        lines = [
            ("regime", f"{self.regime}: {self.reason}"),
            ("statistics of", f"t = {self.start:g} to {self.end:g}, {self.rows} rows"),
            ("speed", f"mean {self.mean_speed:.7g}, standard deviation {self.std_speed:.4g}"),
            ("MSD exponent", f"{short} at short lags, {long} at long lags"),
            ("VAC zero crossing", show(self.vac_zero_crossing)),
            ("peak angular frequency", show(self.peak_frequency)),
        ]
        if self.spin:
            lines.insert(3, ("spin", f"mean {vector(self.spin, 7)}, rate {show(self.spin_rate)}"))
        if self.direction:
            lines[3:3] = [
                ("direction", vector(self.direction, 4)),
                ("mean |U|", show(self.mean_absolute_speed, 7)),
                ("curvature", show(self.curvature)),
            ]
        if self.direction or self.spin:
            lines.insert(1, ("motion", f"{self.motion}: {self.motion_reason}"))
        if self.blocks:
            shift = f"{show(self.block_shift)}, from {len(self.blocks)} blocks"
            lines.append(("mean speed, on less off", shift))
        lines += [("wrote", file) for file in self.files]
        lines += [("warning", warning) for warning in self.warnings]
        return "".join(f"{label:<25}{text}\n" for label, text in lines)


def analyze(
    source: str | os.PathLike[str] | Result, *, discard: float | None = None,
    out: str | os.PathLike[str] | Literal[False] | None = None, track: str | int | None = None,
    frame_rate: float | None = None, comm: MPI.Comm | None = None,
) -> Analysis:  # fmt: skip
    """The statistics and the regime of a run, or of your own table.

    Args:
        source: A run's folder or result, or a table's file.
        discard: How much time to leave out at the start. By default it is none.
        out: A folder for the curves as CSV files. By default nothing is written.
        track: One of several particles in a table.
        frame_rate: Take a table's time from its frames.
        comm: Its rank 0 does the work, and every rank gets the result.
    """
    found: Path | Store = source._store if isinstance(source, Result) else Path(source)
    if isinstance(found, Path) and os.path.isdir(found):  # noqa: PTH112 (never raises)
        found = Store(found)
    choices = {"track": track, "frame_rate": frame_rate}
    with turn(comm, str(found)) as private:
        target = None if out is None or out is False else Path(out)
        return on_root(private, lambda: _analyze(found, discard, target, choices))


def _read(source: Path | Store, choices: dict[str, Any]) -> Series:
    """The rows of a table, or those that a run has written so far."""
    chosen = any(choice is not None for choice in choices.values())
    if isinstance(source, Store):
        if chosen:
            raise InputError(f"{source} is a run, and --track and --frame-rate are for tables")
        return source.series()
    if source.name == TIMESERIES and CASE in Store(source.parent) and not chosen:
        with suppress(InputError):  # a run's own table may end in half a row
            return Store(source.parent).series()
    return analysis.read_table(source, **choices)


def _analyze(
    source: Path | Store, discard: float | None, out: Path | None, choices: dict[str, Any]
) -> Analysis:
    whole = _read(source, choices)
    series = whole.after(discard)
    summary = source.summary() if isinstance(source, Store) else {}
    exponents = zip(summary.get("lyapunov", ()), summary.get("lyapunov_error", ()), strict=False)
    lyapunov = max(exponents, default=None)
    regime = analysis.regime(whole, discard, lyapunov)
    if period := summary.get("period"):  # its rows are too few to show that they repeat
        kind = "a stable" if summary.get("stable") else "an unstable"
        regime = analysis.Regime("periodic", f"it is one period of {kind} orbit", period)
    motion, spin = analysis.motion(whole, discard, lyapunov), analysis.spin(series)
    msd, vac, spectrum = analysis.msd(series), analysis.vac(series), analysis.spectrum(series)
    blocks = analysis.blocks(series)
    # Rounding errors have exponents and frequencies too, but they are not the particle's.
    moves = np.abs(series.speed).max() > ROUND_OFF
    short, long = analysis.exponents(msd) if moves else (None, None)
    swings = regime.name not in ("steady", "stirring", "quiescent") and np.ptp(series.speed) > 0
    curves = series.path is not None and motion.name != "resting"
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
        files = write_derived(out, tables)
    return Analysis(
        regime=regime.name, reason=regime.reason, period=regime.period,
        mean_speed=float(series.speed.mean()), std_speed=float(series.speed.std()),
        motion=motion.name, motion_reason=motion.reason, direction=series.direction,
        mean_absolute_speed=analysis.mean_absolute_speed(series),
        curvature=analysis.curvature(series) if curves else None,
        spin=None if spin is None else tuple((spin.mean(axis=0) + 0.0).tolist()),
        spin_rate=None if spin is None else float(np.linalg.norm(spin, axis=1).mean()),
        vac_zero_crossing=analysis.zero_crossing(vac) if moves else None,
        msd_exponent_short=short, msd_exponent_long=long,
        # The lowest frequencies hold the drift, and no oscillation.
        peak_frequency=float(spectrum.x[peak]) if moves and swings and peak > 2 else None,
        blocks=blocks, block_shift=analysis.block_shift(blocks),
        start=float(series.time[0]), end=float(series.time[-1]), rows=len(series),
        warnings=_run_warnings(source) + _start_warnings(series, discard) + _row_warnings(series),
        source=str(source), files=list(map(str, files)),
    )  # fmt: skip


def _run_warnings(source: Path | Store) -> list[str]:
    """Reasons to distrust a run are reasons to distrust its statistics."""
    if not isinstance(source, Store) or CASE not in source:
        return []
    with suppress(KeyError, TypeError):
        summary = source.summary()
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


def _row_warnings(series: Series) -> list[str]:
    """A run's velocity foretells its next place, unless it turns unseen between the rows."""
    if series.path is None or series.velocity is None:
        return []
    strides = series.interval * (series.velocity[1:] + series.velocity[:-1]) / 2
    misses = np.diff(series.path, axis=0) - strides
    # U leaps at the start, and where a force is switched.
    if np.mean(np.linalg.norm(misses, axis=1) > 0.05 * size(strides) + ROUND_OFF) > 0.2:
        return ["the rows are too far apart for the curvature and the spin: lower output.every"]
    return []


def _curve(heading: str, curve: Curve) -> bytes:
    return _table(heading, map("{!r},{!r}".format, curve.x.tolist(), curve.y.tolist()))


def _table(heading: str, rows: Iterable[str]) -> bytes:
    return "\n".join([heading, *rows, ""]).encode()
