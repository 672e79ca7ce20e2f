"""The statistics of a run or of a user's table, as a report and as CSV files."""

import os
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI

import numpy as np

from phoretic_fem import analysis
from phoretic_fem.analysis import Curve, Regime, Series
from phoretic_fem.analysis.behaviour import is_settled
from phoretic_fem.analysis.conversion import discarded_time
from phoretic_fem.analysis.ensemble import ensemble
from phoretic_fem.analysis.noise import position_noise
from phoretic_fem.analysis.paths import rms_length
from phoretic_fem.analysis.regimes import JudgedWindows
from phoretic_fem.analysis.report import Analysis, blocks_as_csv, curves_as_csv, in_si
from phoretic_fem.analysis.series import ROUND_OFF
from phoretic_fem.analysis.tracks import MAX_TRACKS, TrackTable, is_data_frame
from phoretic_fem.analysis.units import SeriesUnits
from phoretic_fem.analysis.verdicts import verdicts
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
# An ensemble has the means of the first entries, and none of the second. Each track has the third.
_MEANS_OVER_TRACKS = ("mean_speed", "std_speed", "mean_absolute_speed", "curvature", "noise")
_OF_ONE_TRACK = ("direction", "spin", "spin_rate", "period", "peak_frequency", "block_shift")
_TRACK_ENTRIES = (
    "regime",
    "motion",
    *_MEANS_OVER_TRACKS,
    "period",
    "msd_exponent_long",
    "rows",
    "missing",
)

# A start is unlike the rest if it raises U's standard deviation by this factor.
_RAISED_SPREAD = 1.5
# A start that changes the statistics by less than this share of the mean speed does no harm.
_HARMLESS_CHANGE = 1e-3

# The velocity should predict the step to the next row within this share of a typical step.
_STRIDE_TOLERANCE = 0.05
# It may fail in this share of the rows, since U leaps at the start and where a force is switched.
_MOST_MISSED_STRIDES = 0.2


@with_plain_arguments
def analyze(
    source: str | os.PathLike[str] | Result | Series | Any,
    *,
    discard: float | str | None = None,
    out: str | os.PathLike[str] | Literal[False] | None = None,
    track: str | int | None = None,
    frame_rate: float | str | None = None,
    pixel_size: float | str | None = None,
    comm: MPI.Comm | None = None,
) -> Analysis:
    """Return the statistics and the regime of a run, or of your own table.

    Args:
        source: A run's folder or result, a table's file, a pandas DataFrame, or a `Series`.
        discard: How much time to leave out at the start. It may have a unit. By default it is none.
        out: A folder for the curves as CSV files. By default nothing is written.
        track: Which particle to read, if a table holds several, or `"all"` for their ensemble.
        frame_rate: The frames in a second. A table's time is then taken from its frames.
        pixel_size: What a table's positions are multiplied by. With a unit, they come out in µm.
        comm: The ranks that call it. Rank 0 does the work, and every rank gets the result.
    """
    has_table_options = any(option is not None for option in (track, frame_rate, pixel_size))
    found = _opened(source)
    folder = None if out is None or out is False else Path(out)

    def work() -> Analysis:
        if isinstance(found, Store | Series):
            if has_table_options:
                what = f"{found} is a run" if isinstance(found, Store) else "a Series is one track"
                raise InputError(
                    f"{what}, and --track, --frame-rate and --pixel-size are for tables"
                )
            if isinstance(found, Series):
                return _analyze("the Series", found, discard, folder)
            return _analyze(found, found.series(), discard, folder)
        own_rows = None if has_table_options else _rows_of_run(found)
        if own_rows is not None:
            return _analyze(str(found), own_rows, discard, folder)
        table = TrackTable(found, frame_rate, pixel_size)
        if not table.wants_all(track):
            return _analyze(table.name, table.series(track), discard, folder)
        if not table.tracks:
            return _analyze(table.name, table.series(None), discard, folder)
        return _analyze_all(table, discard, folder)

    with turn(comm, str(found) if isinstance(found, Path | Store) else "") as private:
        return on_root(private, work)


def _opened(source: Any) -> Any:
    """Return the store of a run, the path of a table, or what is in memory as it is."""
    if isinstance(source, Result):
        return store_of(source)
    if isinstance(source, Series) or is_data_frame(source):
        return source
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise InputError(f"analyze takes a path, a Result, a DataFrame or a Series, not a {kind}")
    path = Path(source)
    return Store(path) if os.path.isdir(path) else path  # noqa: PTH112 (never raises)


def _rows_of_run(source: Any) -> Series | None:
    """Read a run's own table, which may end in half a row. Any other source gives None."""
    if isinstance(source, Path) and source.name == TIMESERIES and CASE in Store(source.parent):
        with suppress(InputError):
            return Store(source.parent).series()
    return None


def _analyze_all(table: TrackTable, discard: float | str | None, out: Path | None) -> Analysis:
    """Analyse each track that can be read, and report their means and their ensemble's curves."""
    if len(table.tracks) > MAX_TRACKS:
        raise InputError(f"{table.name} has more than the limit of {MAX_TRACKS:,} tracks")
    reports = {}
    kept = []
    warnings = []
    for name in table.tracks:
        try:
            whole = table.series(name)
            reports[name] = _analyze(table.name, whole, discard, None)
        except InputError as error:
            warnings.append(f"track {name[:40]!r} is left out: {error}")
            continue
        kept.append(whole.after(discarded_time(discard, whole.units)))
        own = [text for text in whole.warnings if text not in table.warnings]
        warnings += [*table.warnings, *(f"track {name[:40]!r}: {text}" for text in own)]
    if not kept:
        raise InputError(f"no track can be analysed. The first {warnings[0]}")

    intervals = [series.interval for series in kept]
    msd = ensemble([analysis.msd(series) for series in kept], intervals)
    vac = ensemble([analysis.vac(series) for series in kept], intervals)
    units = kept[0].units
    files: list[Path] = []
    if out is not None:
        tables = {}
        for name, (curve, spread, counts) in ("msd", msd), ("vac", vac):
            columns = {"lag": curve.x, name: curve.y, f"{name}_spread": spread}
            tables[f"{name}.csv"] = curves_as_csv(columns | {"tracks": counts.astype(int)}, units)
        files = write_derived(out, tables)

    def values(name: str) -> list[Any]:
        found = (getattr(report, name) for report in reports.values())
        return [value for value in found if value is not None]

    def mean(name: str) -> float | None:
        return float(np.mean(values(name))) if values(name) else None

    entries: dict[str, Any] = dict.fromkeys(_OF_ONE_TRACK)
    for name, why in ("regime", "reason"), ("motion", "motion_reason"):
        counts_by_name = Counter(values(name)).most_common()
        entries[name] = counts_by_name[0][0]
        entries[why] = ", ".join(f"{count} {word}" for word, count in counts_by_name)
        entries[why] += f", of {len(reports)} tracks"
    entries |= {name: mean(name) for name in _MEANS_OVER_TRACKS}
    entries["msd_exponent_short"], entries["msd_exponent_long"] = analysis.exponents(msd.curve)
    entries |= {"start": min(values("start")), "end": max(values("end"))}
    return Analysis(
        **entries,
        vac_zero_crossing=analysis.zero_crossing(vac.curve),
        blocks=[],
        rows=sum(values("rows")),
        missing=sum(values("missing")),
        warnings=list(dict.fromkeys(warnings)),
        source=table.name,
        files=list(map(str, files)),
        si=in_si(entries, units),
        tracks=[
            {"track": name} | {entry: getattr(report, entry) for entry in _TRACK_ENTRIES}
            for name, report in reports.items()
        ],
    )


def _analyze(
    source: str | Store, whole: Series, skipped: float | str | None, out: Path | None
) -> Analysis:
    """Analyse the series that was read from `source`, and write its curves if there is an `out`."""
    discard = discarded_time(skipped, whole.units)
    series = whole.after(discard)
    summary = source.summary() if isinstance(source, Store) else {}
    regime, motion = verdicts(whole, discard, _largest_exponent(summary))
    regime = _with_moving_gap(_orbit_regime(summary) or regime, whole, discard)
    spin = analysis.spin(series)
    msd = analysis.msd(series)
    vac = analysis.vac(series)
    signal = series.signal()
    spectrum = analysis.spectrum(signal)
    blocks = analysis.blocks(series)

    # Rounding errors have exponents and frequencies too, but they are not the particle's.
    floor = 0.0 if series.is_measured else ROUND_OFF
    moves = np.abs(series.speed).max() > floor
    varies = np.abs(signal.speed).max() > floor and np.ptp(signal.speed) > 0
    oscillates = varies and regime.name not in _CONSTANT_REGIMES
    has_curvature = series.path is not None and motion.name != "resting"
    short_exponent, long_exponent = analysis.exponents(msd) if moves else (None, None)

    files: list[Path] = []
    if out is not None:
        units = series.units
        of_signal = units if signal is series else SeriesUnits()
        phase = ("speed", "acceleration") if signal is series else ("holding_force", "rate")

        def table(names: tuple[str, str], curve: Curve, units: SeriesUnits) -> bytes:
            return curves_as_csv(dict(zip(names, curve, strict=True)), units)

        tables = {
            "msd.csv": table(("lag", "msd"), msd, units),
            "vac.csv": table(("lag", "vac"), vac, units),
            "phase.csv": table(phase, analysis.phase_plane(signal), of_signal),
            "spectrum.csv": table(("angular_frequency", "power"), spectrum, of_signal),
            "blocks.csv": blocks_as_csv(blocks, units),
        }
        files = write_derived(out, tables)

    known_speeds = series.speed[series.has_speed]
    warnings = [*series.warnings, *_run_warnings(source), *_start_warnings(signal, discard)]
    report = Analysis(
        regime=regime.name,
        reason=regime.reason,
        period=regime.period,
        mean_speed=float(known_speeds.mean()),
        std_speed=float(known_speeds.std()),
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
        rows=len(series) - series.missing,
        missing=series.missing,
        noise=position_noise(series) if series.is_measured else None,
        warnings=warnings + _row_warnings(series),
        source=str(source),
        files=list(map(str, files)),
        **_wall_statistics(series),
    )
    return replace(report, si=in_si(vars(report), series.units))


def _wall_statistics(series: Series) -> dict[str, Any]:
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


def _run_warnings(source: str | Store) -> list[str]:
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
