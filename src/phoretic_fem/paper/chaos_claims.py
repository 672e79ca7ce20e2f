"""What the paper says of a free particle's oscillations and chaos."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from phoretic_fem import analysis
from phoretic_fem.analysis import Series
from phoretic_fem.paper import measures
from phoretic_fem.paper.claim import Claim, listed, shown
from phoretic_fem.paper.evidence import Evidence
from phoretic_fem.paper.measures import Measure
from phoretic_fem.paper.run import Run
from phoretic_fem.results.summary import SteadySummary, Summary

# An oscillation of U below this size has died out.
_FAINTEST_OSCILLATION = 1e-6
# This is half the Lyapunov exponent just past the cascade. The limit is fixed, since a noisy run
# would agree with 0 by its own error bar.
_CASCADE_EXPONENT = 0.001

_INTERMITTENT = (
    f"chaotic, with peaks over {measures.BURST_HEIGHT} standard deviations "
    f"and two calms of {measures.SHORTEST_CALM:g} between them"
)


def histories(data: Evidence) -> Iterator[Claim]:
    """Judge figure 3: oscillations that die out or last, and then chaos that grows with Pe."""
    runs = data.runs
    yield _oscillations(data, 52, should_last=False)
    yield _oscillations(data, 53, should_last=True, remark=_describe_slow_swimmer(data))

    before = measures.swings(data.series(runs.history[53]))[-1]
    after = measures.swings(data.series(runs.prolonged))[-1]
    yield Claim(
        subject="Oscillations at Pe = 53, if the run goes on",
        criterion="lasting if a tenth of their size is left",
        paper="last",
        measured=f"{before:.1e} to {after:.1e}",
        agrees=after > max(_FAINTEST_OSCILLATION, before / 10),
    )

    peclets = (55, 58, 60)
    for peclet in peclets:
        regime = data.regime(runs.history[peclet])
        yield Claim(
            subject=f"Motion at Pe = {peclet}",
            criterion="its regime",
            paper="chaotic",
            measured=regime,
            agrees=regime == "chaotic",
        )

    records = [data.after_transient(runs.history[peclet]) for peclet in peclets]
    records_as_paper = [data.after_transient(runs.history_as_paper[peclet]) for peclet in peclets]
    sizes = [measures.std_speed(record) for record in records]
    sizes_as_paper = [measures.std_speed(record) for record in records_as_paper]
    text = ", ".join(_with_scatter(record, measures.std_speed) for record in records)
    yield Claim(
        subject="Size of the swings at Pe = 55, 58, 60",
        criterion="U's standard deviation rises",
        paper="grows",
        measured=f"{text}; the paper's method: {listed(sizes_as_paper, 2)}",
        agrees=sizes == sorted(sizes),
    )


def phase_planes(data: Evidence) -> Iterator[Claim]:
    """Judge figure 4: whether the way to chaos is a period-doubling cascade, and where that is."""
    runs = data.runs
    at_53 = data.after_transient(runs.history[53])
    at_55 = data.after_transient(runs.history[55])

    share = measures.alternation(at_53)
    share_as_paper = measures.alternation(data.after_transient(runs.history_as_paper[53]))
    yield Claim(
        subject="The way to chaos, at Pe = 53",
        criterion="U's peaks are high and low by turns, nine times in ten",
        paper="period doubling",
        measured=f"{share:.0%} of the time; the paper's method: {share_as_paper:.0%}",
        agrees=share >= 0.9,
    )

    before = measures.lobe_ratio(at_53)
    after = measures.lobe_ratio(at_55)
    yield Claim(
        subject="The phase plane at Pe = 53 and 55",
        criterion="the lesser of U's two extremes is under a quarter of the greater, and then over",
        paper="one loop, then a butterfly",
        measured=listed([before, after], 2),
        agrees=before < 0.25 < after,
    )

    summary = data.result(runs.lyapunov).summary
    assert isinstance(summary, Summary)
    exponent = summary.lyapunov[0] if summary.lyapunov else np.nan
    error = summary.lyapunov_error[0] if summary.lyapunov_error else np.nan
    yield Claim(
        subject="Pe = 55 lies within the period-doubling cascade",
        criterion=f"the largest Lyapunov exponent is within {_CASCADE_EXPONENT:g} of 0",
        paper="so",
        measured=f"{shown(exponent, 2)} ± {shown(error, 1)}",
        agrees=abs(exponent) < _CASCADE_EXPONENT,
    )


def intermittency(data: Evidence) -> Iterator[Claim]:
    """Judge figure 5: bursts and calms at Pe = 75, about a mean field that is a stirrer's."""
    run = data.runs.history[75]
    yield Claim(
        subject="Motion at Pe = 75",
        criterion=_INTERMITTENT,
        paper="intermittent",
        measured=_describe_bursts(data, run),
        agrees=_is_intermittent(data, run),
    )

    rows = data.result(run).timeseries
    start, end = data.runs.mean_window
    rows = rows[(rows["time"] >= start) & (rows["time"] <= end)]
    c1 = rows["c1"].mean()
    c2 = rows["c2"].mean()
    yield Claim(
        subject="The mean field at Pe = 75 is a stirrer's",
        criterion="|mean c1| under a tenth of mean c2",
        paper="nearly symmetric",
        measured=f"c1 = {c1:.2g}, c2 = {c2:.2g}",
        agrees=abs(c1) < c2 / 10,
    )


def long_run(data: Evidence) -> Iterator[Claim]:
    """Judge figure 6: bursts and calms at Pe = 80, which are livelier than at 75."""
    runs = data.runs
    bursts = _describe_bursts(data, runs.history[80])
    yield Claim(
        subject="Motion at Pe = 80",
        criterion=_INTERMITTENT,
        paper="intermittent",
        measured=f"{bursts}; finer mesh: {_describe_bursts(data, runs.fine)}",
        agrees=_is_intermittent(data, runs.history[80]),
    )

    size = measures.std_speed
    at_75 = data.after_transient(runs.history[75])
    at_80 = data.after_transient(runs.history[80])
    comparison = f"{_with_scatter(at_80, size)} against {_with_scatter(at_75, size)}"
    yield Claim(
        subject="The motion is livelier at Pe = 80 than at 75",
        criterion="U's standard deviation is larger",
        paper="so",
        measured=f"{comparison}; {_on_finer_mesh(data, size)}",
        agrees=size(at_80) > size(at_75),
    )


def displacements(data: Evidence) -> Iterator[Claim]:
    """Judge figure 7: the exponents of the MSD at short and at long lags."""
    runs = data.runs
    records = {peclet: data.after_transient(runs.history[peclet]) for peclet in (5, 55, 58, 80)}
    shortest = 100 * runs.time_scale
    longest = 1000 * runs.time_scale
    over_long_lags = f"over lags of {shortest:g} to {longest:g}"
    short_exponent = partial(measures.msd_exponent, lags=(1.0, 4.0))
    long_exponent = partial(measures.msd_exponent, lags=(shortest, longest))

    exponent = long_exponent(records[5])
    yield Claim(
        subject="MSD exponent at Pe = 5",
        criterion=f"within 0.1 {over_long_lags}",
        paper="2",
        measured=f"{exponent:.2f}",
        agrees=abs(exponent - 2) <= 0.1,
    )

    exponents = [short_exponent(records[peclet]) for peclet in (55, 58, 80)]
    yield Claim(
        subject="Short-time MSD exponent at Pe = 55, 58, 80",
        criterion="within 0.1 over lags of 1 to 4",
        paper="2",
        measured=f"{listed(exponents)}; at 80, {_on_finer_mesh(data, short_exponent, digits=3)}",
        agrees=all(abs(exponent - 2) <= 0.1 for exponent in exponents),
    )

    # The next two runs are too short to cut up, so the longest shows how such records scatter.
    parts = round(records[80].duration / records[55].duration)
    scatter = measures.scatter(records[80], long_exponent, parts)
    for peclet in (55, 58):
        exponent = long_exponent(records[peclet])
        exponent_as_paper = long_exponent(data.after_transient(runs.history_as_paper[peclet]))
        yield Claim(
            subject=f"Long-time MSD exponent at Pe = {peclet}",
            criterion=f"above 1.5 {over_long_lags}",
            paper="seems to tend to 2",
            measured=(
                f"{exponent:.2f}; the paper's method: {exponent_as_paper:.2f}; "
                f"records this short scatter by {scatter:.2f} at Pe = 80"
            ),
            agrees=exponent > 1.5,
        )

    text = _with_scatter(records[80], long_exponent)
    yield Claim(
        subject="Long-time MSD exponent at Pe = 80",
        criterion=f"within 0.5 {over_long_lags}",
        paper="near 1",
        measured=f"{text}; {_on_finer_mesh(data, long_exponent)}",
        agrees=abs(long_exponent(records[80]) - 1) < 0.5,
    )


def correlations(data: Evidence) -> Iterator[Claim]:
    """Judge figure 8: how soon the particle forgets its direction."""
    history = data.runs.history
    at_80 = data.after_transient(history[80])
    text = _with_scatter(at_80, measures.vac_zero, digits=3)
    yield Claim(
        subject="First zero of the VAC at Pe = 80",
        criterion="within 20%",
        paper="lag 15",
        measured=f"{text}; {_on_finer_mesh(data, measures.vac_zero, digits=3)}",
        agrees=abs(measures.vac_zero(at_80) / 15 - 1) <= 0.2,
    )

    records = [data.after_transient(history[peclet]) for peclet in (55, 58, 60, 75, 80)]
    lags = [measures.vac_zero(record) for record in records]
    # A VAC that never reaches zero does so later than any other.
    comparable = np.nan_to_num(lags, nan=np.inf)
    yield Claim(
        subject="First zero at Pe = 55, 58, 60, 75, 80",
        criterion="each is earlier than the last",
        paper="falls with Pe",
        measured=listed(lags),
        agrees=all(following < previous for previous, following in pairwise(comparable)),
    )

    least = analysis.vac(data.after_transient(history[5])).y.min()
    yield Claim(
        subject="VAC at Pe = 5",
        criterion="its least value is over 0.99",
        paper="1",
        measured=shown(least),
        agrees=least > 0.99,
    )


def _oscillations(data: Evidence, peclet: int, should_last: bool, remark: str = "") -> Claim:
    """Judge whether oscillations last, by their size in the middle and the last fifth of a run."""
    middle, last = _middle_and_last_swings(data.series(data.runs.history[peclet]))
    as_paper = data.series(data.runs.history_as_paper[peclet])
    middle_as_paper, last_as_paper = _middle_and_last_swings(as_paper)
    lasts = last > max(_FAINTEST_OSCILLATION, middle / 2)
    return Claim(
        subject=f"Oscillations at Pe = {peclet}",
        criterion="lasting if their size in the last fifth is over 1e-6, and over half the third's",
        paper="last" if should_last else "die out",
        measured=(
            f"{middle:.1e} to {last:.1e}; "
            f"the paper's method: {middle_as_paper:.1e} to {last_as_paper:.1e}{remark}"
        ),
        agrees=lasts == should_last,
    )


def _middle_and_last_swings(series: Series) -> tuple[float, float]:
    fifths = measures.swings(series)
    return fifths[2], fifths[4]


def _describe_slow_swimmer(data: Evidence) -> str:
    """Say whether the steady state at Pe = 53 is stable, and where its Hopf point is."""
    summary = data.result(data.runs.slow_swimmer).summary
    assert isinstance(summary, SteadySummary)
    stability = "a stable" if summary.stable else "an unstable"
    hopf = data.event(data.runs.slow_swimmer_branch, "hopf")
    peclet = shown(hopf["value"] if hopf else None, 4)
    return f"; there is also {stability} steady state, with a Hopf point at Pe = {peclet}"


def _is_intermittent(data: Evidence, run: Run) -> bool:
    _, calms = measures.bursts(data.after_transient(run))
    return data.regime(run) == "chaotic" and calms >= 2


def _describe_bursts(data: Evidence, run: Run) -> str:
    series = data.after_transient(run)
    bursts, calms = measures.bursts(series)
    return f"{data.regime(run)}, {bursts} bursts and {calms} calms in {series.duration:g}"


def _with_scatter(series: Series, measure: Measure, digits: int = 2) -> str:
    """Format a measure of a series, ± its standard deviation among the series' quarters."""
    return f"{shown(measure(series), digits)} ± {shown(measures.scatter(series, measure), 2)}"


def _on_finer_mesh(data: Evidence, measure: Measure, digits: int = 2) -> str:
    """Format a measure of the free particle at Pe = 80 on the finer mesh."""
    return f"finer mesh: {_with_scatter(data.after_transient(data.runs.fine), measure, digits)}"
