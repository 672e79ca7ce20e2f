"""What the paper says of a free particle's oscillations and chaos."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from phoretic_fem import analysis
from phoretic_fem.analysis import Series
from phoretic_fem.paper import measures
from phoretic_fem.paper.claim import Claim, listed, shown
from phoretic_fem.paper.evidence import Evidence
from phoretic_fem.paper.run import Run
from phoretic_fem.results.summary import SteadySummary, Summary

_THEIRS = "the paper's method"
_SHORT_LAGS = (1.0, 4.0)
_INTERMITTENT = "chaotic, with peaks over 3 standard deviations and two calms of 300 between them"


def histories(data: Evidence) -> Iterator[Claim]:
    runs = data.runs
    for peclet, lasts in ((52, False), (53, True)):
        ours, theirs = (
            measures.swings(data.series(r[peclet])) for r in (runs.history, runs.as_paper)
        )
        text = f"{ours[2]:.1e} to {ours[4]:.1e}; {_THEIRS}: {theirs[2]:.1e} to {theirs[4]:.1e}"
        yield Claim(
            f"Oscillations at Pe = {peclet}",
            "lasting if their size in the last fifth is over 1e-6, and over half the third's",
            "last" if lasts else "die out", text + (_stability(data) if lasts else ""),
            (ours[4] > max(1e-6, ours[2] / 2)) == lasts,
        )  # fmt: skip
    sizes = [measures.swings(data.series(run))[4] for run in (runs.history[53], runs.later)]
    yield Claim(
        "Oscillations at Pe = 53, if the run goes on", "lasting if a tenth of their size is left",
        "last", f"{sizes[0]:.1e} to {sizes[1]:.1e}", sizes[1] > max(1e-6, sizes[0] / 10),
    )  # fmt: skip
    for peclet in (55, 58, 60):
        name = _regime(data, runs.history[peclet])
        yield Claim(f"Motion at Pe = {peclet}", "its regime", "chaotic", name, name == "chaotic")
    spreads = [_with_scatter(data, runs.history[peclet], _size) for peclet in (55, 58, 60)]
    others = listed([_size(data.settled(runs.as_paper[peclet])) for peclet in (55, 58, 60)], 2)
    yield Claim(
        "Size of the swings at Pe = 55, 58, 60", "U's standard deviation rises", "grows",
        f"{', '.join(text for _, text in spreads)}; {_THEIRS}: {others}",
        spreads == sorted(spreads),
    )  # fmt: skip


def phase_planes(data: Evidence) -> Iterator[Claim]:
    runs = data.runs
    ours, theirs = (
        measures.alternation(data.settled(r[53])) for r in (runs.history, runs.as_paper)
    )
    yield Claim(
        "The way to chaos, at Pe = 53", "U's peaks are high and low by turns, nine times in ten",
        "period doubling", f"{ours:.0%} of the time; {_THEIRS}: {theirs:.0%}", ours >= 0.9,
    )  # fmt: skip
    before, after = (data.settled(runs.history[peclet]).speed for peclet in (53, 55))
    wings = [min(-u.min(), u.max()) / np.abs(u).max() for u in (before, after)]
    yield Claim(
        "The phase plane at Pe = 53 and 55",
        "the lesser of U's two extremes is under a quarter of the greater, and then over",
        "one loop, then a butterfly", listed(wings, 2), wings[0] < 0.25 < wings[1],
    )  # fmt: skip
    summary = data.result(runs.parting).summary
    assert isinstance(summary, Summary)
    (rate,), (error,) = summary.lyapunov or [np.nan], summary.lyapunov_error or [np.nan]
    # Half the exponent just past the cascade. By its own error bar, a noisy run would agree.
    yield Claim(
        "Pe = 55 lies within the period-doubling cascade",
        "the largest Lyapunov exponent is within 0.001 of 0", "so",
        f"{shown(rate, 2)} ± {shown(error, 1)}", abs(rate) < 0.001,
    )  # fmt: skip


def intermittency(data: Evidence) -> Iterator[Claim]:
    run = data.runs.history[75]
    yield Claim("Motion at Pe = 75", _INTERMITTENT, "intermittent", *_intermittent(data, run))
    rows = data.result(run).timeseries
    start, end = data.runs.window
    rows = rows[(rows["time"] >= start) & (rows["time"] <= end)]
    c1, c2 = rows["c1"].mean(), rows["c2"].mean()
    yield Claim(
        "The mean field at Pe = 75 is a stirrer's", "mean |c1| under a tenth of mean c2",
        "nearly symmetric", f"c1 = {c1:.2g}, c2 = {c2:.2g}", abs(c1) < c2 / 10,
    )  # fmt: skip


def long_run(data: Evidence) -> Iterator[Claim]:
    runs = data.runs
    text, agrees = _intermittent(data, runs.history[80])
    yield Claim(
        "Motion at Pe = 80", _INTERMITTENT, "intermittent",
        f"{text}; finer mesh: {_intermittent(data, runs.fine)[0]}", agrees,
    )  # fmt: skip
    (low, _), (high, _) = both = [
        _with_scatter(data, runs.history[peclet], _size) for peclet in (75, 80)
    ]
    yield Claim(
        "The motion is livelier at Pe = 80 than at 75", "U's standard deviation is larger", "so",
        f"{both[1][1]} against {both[0][1]}; {_finer(data, _size)}",
        high > low,
    )  # fmt: skip


def displacements(data: Evidence) -> Iterator[Claim]:
    runs = data.runs
    lags = (100 * runs.time_scale, 1000 * runs.time_scale)
    short, long = (partial(measures.exponent, lags=each) for each in (_SHORT_LAGS, lags))
    over = f"over lags of {lags[0]:g} to {lags[1]:g}"
    power = long(data.settled(runs.history[5]))
    yield Claim(
        "MSD exponent at Pe = 5", f"within 0.1 {over}", "2", f"{power:.2f}", abs(power - 2) <= 0.1
    )
    powers = [short(data.settled(runs.history[peclet])) for peclet in (55, 58, 80)]
    yield Claim(
        "Short-time MSD exponent at Pe = 55, 58, 80", "within 0.1 over lags of 1 to 4", "2",
        f"{listed(powers)}; at 80, {_finer(data, short, 3)}",
        all(abs(power - 2) <= 0.1 for power in powers),
    )  # fmt: skip
    # These runs are too short to cut up, so the longest shows how such records scatter.
    longest = data.settled(runs.history[80])
    parts = round(longest.duration / data.settled(runs.history[55]).duration)
    doubt = f"records this short scatter by {measures.scatter(longest, long, parts):.2f} at Pe = 80"
    for peclet in (55, 58):
        power, theirs = (long(data.settled(r[peclet])) for r in (runs.history, runs.as_paper))
        yield Claim(
            f"Long-time MSD exponent at Pe = {peclet}", f"above 1.5 {over}",
            "seems to tend to 2", f"{power:.2f}; {_THEIRS}: {theirs:.2f}; {doubt}", power > 1.5,
        )  # fmt: skip
    power, text = _with_scatter(data, runs.history[80], long)
    yield Claim(
        "Long-time MSD exponent at Pe = 80", f"within 0.5 {over}", "near 1",
        f"{text}; {_finer(data, long)}", abs(power - 1) < 0.5,
    )  # fmt: skip


def correlations(data: Evidence) -> Iterator[Claim]:
    history = data.runs.history
    lag, text = _with_scatter(data, history[80], measures.crossing, 3)
    yield Claim(
        "First zero of the VAC at Pe = 80", "within 20%", "lag 15",
        f"{text}; {_finer(data, measures.crossing, 3)}", abs(lag / 15 - 1) <= 0.2,
    )  # fmt: skip
    lags = [measures.crossing(data.settled(history[peclet])) for peclet in (55, 58, 60, 75, 80)]
    ordered = np.nan_to_num(lags, nan=np.inf)
    yield Claim(
        "First zero at Pe = 55, 58, 60, 75, 80", "each is earlier than the last", "falls with Pe",
        listed(lags), all(later < earlier for earlier, later in pairwise(ordered)),
    )  # fmt: skip
    least = analysis.vac(data.settled(history[5])).y.min()
    yield Claim("VAC at Pe = 5", "its least value is over 0.99", "1", shown(least), least > 0.99)


def _size(series: Series) -> float:
    return float(series.speed.std())


def _regime(data: Evidence, run: Run) -> str:
    return analysis.regime(data.series(run), data.runs.discard(run)).name


def _stability(data: Evidence) -> str:
    summary, hopf = data.result(data.runs.modes).summary, data.event(data.runs.hopf, "hopf")
    assert isinstance(summary, SteadySummary)
    state = f"{'a stable' if summary.stable else 'an unstable'} steady state"
    where = shown(hopf["value"] if hopf else None, 4)
    return f"; there is also {state}, with a Hopf point at Pe = {where}"


def _intermittent(data: Evidence, run: Run) -> tuple[str, bool]:
    series, name = data.settled(run), _regime(data, run)
    peaks, calms = measures.bursts(series)
    text = f"{name}, {peaks} bursts and {calms} calms in {series.duration:g}"
    return text, name == "chaotic" and calms >= 2


def _with_scatter(
    data: Evidence, run: Run, measure: Callable[[Series], float], digits: int = 2
) -> tuple[float, str]:
    series = data.settled(run)
    value = measure(series)
    return value, f"{shown(value, digits)} ± {shown(measures.scatter(series, measure), 2)}"


def _finer(data: Evidence, measure: Callable[[Series], float], digits: int = 2) -> str:
    """The same measure at Pe = 80, on the finer mesh."""
    return f"finer mesh: {_with_scatter(data, data.runs.fine, measure, digits)[1]}"
