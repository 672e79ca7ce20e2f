"""The statistics of a run or of a user's table, as a report and as CSV files."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI

import numpy as np

from phoretic_fem import analysis
from phoretic_fem.analysis import Block, Curve, Regime, Series
from phoretic_fem.analysis.behaviour import is_settled
from phoretic_fem.analysis.paths import rms_length
from phoretic_fem.analysis.regimes import JudgedWindows
from phoretic_fem.analysis.series import ROUND_OFF
from phoretic_fem.case.arguments import with_plain_arguments
from phoretic_fem.errors import InputError
from phoretic_fem.parallel import on_root, turn
from phoretic_fem.result import Result
from phoretic_fem.results.errata import errata
from phoretic_fem.results.folder import CASE, TIMESERIES
from phoretic_fem.results.reader import store_of
from phoretic_fem.results.storage import write_derived
from phoretic_fem.results.store import Store

# In these regimes U is constant, so a peak of its spectrum is no oscillation.
_CONSTANT_REGIMES = ("steady", "stirring", "quiescent")
# This many of a spectrum's lowest frequencies hold the drift, and no oscillation.
_DRIFT_FREQUENCIES = 3
# Only the JSON of a run with walls has these entries.
_WALL_ENTRIES = ("mean_gap", "least_gap", "greatest_gap", "mean_holding_force", "std_holding_force")

# A start is unlike the rest if it raises U's standard deviation by this factor.
_RAISED_SPREAD = 1.5
# A start that changes the statistics by less than this share of the mean speed does no harm.
_HARMLESS_CHANGE = 1e-3

# The velocity should predict the step to the next row within this share of a typical step.
_STRIDE_TOLERANCE = 0.05
# It may fail in this share of the rows, since U leaps at the start and where a force is switched.
_MOST_MISSED_STRIDES = 0.2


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

    def to_json(self) -> str:
        """Return every entry as JSON, with `null` for a value that does not exist."""
        entries = asdict(self)
        if self.mean_gap is None:
            entries = {name: entries[name] for name in entries if name not in _WALL_ENTRIES}
        return json.dumps(entries, indent=2, allow_nan=False) + "\n"

    def to_text(self) -> str:
        """Return the report that the command prints, with one labelled line for each finding."""
        lines = [("regime", f"{self.regime}: {self.reason}")]
        if self.direction or self.spin:
            lines.append(("motion", f"{self.motion}: {self.motion_reason}"))
        lines += [
            ("statistics of", f"t = {self.start:g} to {self.end:g}, {self.rows} rows"),
            ("speed", f"mean {self.mean_speed:.7g}, standard deviation {self.std_speed:.4g}"),
        ]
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
        lines += [("wrote", file) for file in self.files]
        lines += [("warning", warning) for warning in self.warnings]
        return "".join(f"{label:<25}{text}\n" for label, text in lines)


@with_plain_arguments
def analyze(
    source: str | os.PathLike[str] | Result,
    *,
    discard: float | None = None,
    out: str | os.PathLike[str] | Literal[False] | None = None,
    track: str | int | None = None,
    frame_rate: float | None = None,
    comm: MPI.Comm | None = None,
) -> Analysis:
    """Return the statistics and the regime of a run, or of your own table.

    Args:
        source: A run's folder or result, or a table's file.
        discard: How much time to leave out at the start. By default it is none.
        out: A folder for the curves as CSV files. By default nothing is written.
        track: Which particle to read, if a table holds several.
        frame_rate: The frames in a unit of time. A table's time is then taken from its frames.
        comm: The ranks that call it. Rank 0 does the work, and every rank gets the result.
    """
    found: Path | Store = store_of(source) if isinstance(source, Result) else Path(source)
    if isinstance(found, Path) and os.path.isdir(found):  # noqa: PTH112 (never raises)
        found = Store(found)
    with turn(comm, str(found)) as private:
        folder = None if out is None or out is False else Path(out)

        def work() -> Analysis:
            whole = _read_series(found, track, frame_rate)
            return _analyze(found, whole, discard, folder)

        return on_root(private, work)


def _read_series(source: Path | Store, track: str | int | None, frame_rate: float | None) -> Series:
    """Read the rows of a table, or those that a run has written so far."""
    has_table_options = track is not None or frame_rate is not None
    if isinstance(source, Store):
        if has_table_options:
            raise InputError(f"{source} is a run, and --track and --frame-rate are for tables")
        return source.series()
    if source.name == TIMESERIES and CASE in Store(source.parent) and not has_table_options:
        # A run's own table may end in half a row, which only the run's reader allows.
        with suppress(InputError):
            return Store(source.parent).series()
    return analysis.read_table(source, track=track, frame_rate=frame_rate)


def _analyze(
    source: Path | Store, whole: Series, discard: float | None, out: Path | None
) -> Analysis:
    """Analyse the series that was read from `source`, and write its curves if there is an `out`."""
    series = whole.after(discard)
    summary = source.summary() if isinstance(source, Store) else {}
    lyapunov = _largest_exponent(summary)
    regime = _orbit_regime(summary) or analysis.regime(whole, discard, lyapunov)
    regime = _with_moving_gap(regime, whole, discard)
    motion = analysis.motion(whole, discard, lyapunov)
    spin = analysis.spin(series)
    msd = analysis.msd(series)
    vac = analysis.vac(series)
    signal = series.signal()
    spectrum = analysis.spectrum(signal)
    blocks = analysis.blocks(series)

    # Rounding errors have exponents and frequencies too, but they are not the particle's.
    moves = np.abs(series.speed).max() > ROUND_OFF
    varies = np.abs(signal.speed).max() > ROUND_OFF and np.ptp(signal.speed) > 0
    oscillates = varies and regime.name not in _CONSTANT_REGIMES
    has_curvature = series.path is not None and motion.name != "resting"
    short_exponent, long_exponent = analysis.exponents(msd) if moves else (None, None)

    files: list[Path] = []
    if out is not None:
        heading = "speed,acceleration" if signal is series else "holding_force,rate"
        tables = {
            "msd.csv": _curve_as_csv("lag,msd", msd),
            "vac.csv": _curve_as_csv("lag,vac", vac),
            "phase.csv": _curve_as_csv(heading, analysis.phase_plane(signal)),
            "spectrum.csv": _curve_as_csv("angular_frequency,power", spectrum),
            "blocks.csv": _blocks_as_csv(blocks),
        }
        files = write_derived(out, tables)

    return Analysis(
        regime=regime.name,
        reason=regime.reason,
        period=regime.period,
        mean_speed=float(series.speed.mean()),
        std_speed=float(series.speed.std()),
        motion=motion.name,
        motion_reason=motion.reason,
        direction=series.direction,
        mean_absolute_speed=analysis.mean_absolute_speed(series),
        curvature=analysis.curvature(series) if has_curvature else None,
        # Adding 0 turns −0 into 0.
        spin=None if spin is None else tuple((spin.mean(axis=0) + 0.0).tolist()),
        spin_rate=None if spin is None else float(np.linalg.norm(spin, axis=1).mean()),
        vac_zero_crossing=analysis.zero_crossing(vac) if moves else None,
        msd_exponent_short=short_exponent,
        msd_exponent_long=long_exponent,
        peak_frequency=_peak_frequency(spectrum) if oscillates else None,
        blocks=blocks,
        block_shift=analysis.block_shift(blocks),
        start=float(series.time[0]),
        end=float(series.time[-1]),
        rows=len(series),
        warnings=_run_warnings(source) + _start_warnings(signal, discard) + _row_warnings(series),
        source=str(source),
        files=list(map(str, files)),
        **_wall_statistics(series),
    )


def _wall_statistics(series: Series) -> dict[str, float]:
    """Return the entries that describe a series' gap and holding force, as far as it has them."""
    entries = {}
    if series.gap is not None:
        entries["mean_gap"] = float(series.gap.mean())
        entries["least_gap"] = float(series.gap.min())
        entries["greatest_gap"] = float(series.gap.max())
    if series.holding_force is not None:
        entries["mean_holding_force"] = float(series.holding_force.mean())
        entries["std_holding_force"] = float(series.holding_force.std())
    return entries


def _with_moving_gap(regime: Regime, whole: Series, discard: float | None) -> Regime:
    """Take back a verdict of rest if the gap still changes, as a thin one does at a tiny U."""
    if whole.gap is None or regime.name not in ("quiescent", "stirring"):
        return regime
    gap = JudgedWindows.of(whole, discard).late.gap
    assert gap is not None
    if is_settled(gap):
        return regime
    return replace(regime, name="transient", reason=f"{regime.reason}, but the gap has not settled")


def _largest_exponent(summary: dict[str, Any]) -> tuple[float, float] | None:
    """Return a run's largest Lyapunov exponent and its error, if it measured any."""
    exponents = summary.get("lyapunov", ())
    errors = summary.get("lyapunov_error", ())
    return max(zip(exponents, errors, strict=False), default=None)


def _orbit_regime(summary: dict[str, Any]) -> Regime | None:
    """Return the regime of a stored orbit, whose one period cannot show that it repeats."""
    period = summary.get("period")
    if not period:
        return None
    stability = "a stable" if summary.get("stable") else "an unstable"
    return Regime("periodic", f"it is one period of {stability} orbit", period)


def _peak_frequency(spectrum: Curve) -> float | None:
    """Return the frequency at the peak of a spectrum, unless that peak is only a drift."""
    peak = int(spectrum.y.argmax())
    return float(spectrum.x[peak]) if peak >= _DRIFT_FREQUENCIES else None


def _run_warnings(source: Path | Store) -> list[str]:
    """Return the reasons to distrust a run, which are reasons to distrust its statistics."""
    if not isinstance(source, Store) or CASE not in source:
        return []
    known_faults = errata(source.folder)
    with suppress(KeyError, TypeError):
        summary = source.summary()
        ending = [] if summary["status"] == "done" else [f"the run's status is {summary['status']}"]
        return list(dict.fromkeys([*known_faults, *ending, *summary["warnings"]]))
    return [*known_faults, "the run has not ended: these are its rows so far"]


def _start_warnings(series: Series, discard: float | None) -> list[str]:
    """Warn if the start changes U's mean or its spread, unless `discard` was chosen."""
    if discard is not None:
        return []
    whole = series.speed
    later = whole[len(whole) // 2 :]
    harmless = _HARMLESS_CHANGE * abs(later.mean())
    shifts_mean = abs(whole.mean() - later.mean()) > max(later.std(), harmless, ROUND_OFF)
    raises_spread = whole.std() > _RAISED_SPREAD * later.std() + harmless + ROUND_OFF
    if shifts_mean or raises_spread:
        return ["the statistics include a start that is unlike the rest: see --discard"]
    return []


def _row_warnings(series: Series) -> list[str]:
    """Warn if a run in 3D turns between its rows, so that its velocity mispredicts its path."""
    if series.path is None or series.velocity is None:
        return []
    strides = series.interval * (series.velocity[1:] + series.velocity[:-1]) / 2
    misses = np.linalg.norm(np.diff(series.path, axis=0) - strides, axis=1)
    is_missed = misses > _STRIDE_TOLERANCE * rms_length(strides) + ROUND_OFF
    if is_missed.mean() > _MOST_MISSED_STRIDES:
        return ["the rows are too far apart for the curvature and the spin: lower output.every"]
    return []


def _format_number(value: float | None, digits: int = 4) -> str:
    return "none" if value is None else f"{value:.{digits}g}"


def _format_vector(components: tuple[float, ...], decimals: int) -> str:
    # Adding 0 turns −0 into 0.
    rounded = [f"{round(component, decimals) + 0:g}" for component in components]
    return f"(x, y, z) = ({', '.join(rounded)})"


def _curve_as_csv(header: str, curve: Curve) -> bytes:
    points = zip(curve.x.tolist(), curve.y.tolist(), strict=True)
    return _as_csv(header, (f"{x!r},{y!r}" for x, y in points))


def _blocks_as_csv(blocks: list[Block]) -> bytes:
    header = ",".join(entry.name for entry in fields(Block))
    return _as_csv(header, (",".join(map(json.dumps, astuple(block))) for block in blocks))


def _as_csv(header: str, rows: Iterable[str]) -> bytes:
    return "\n".join([header, *rows, ""]).encode()
