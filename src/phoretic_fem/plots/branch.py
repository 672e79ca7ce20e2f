"""A bifurcation diagram from `branch.csv`."""

import os
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from phoretic_fem.plots.style import COLOURS, axis_label, column_values
from phoretic_fem.results.folder import BRANCH
from phoretic_fem.results.result import Result, store_of
from phoretic_fem.results.store import Store

_EVENTS = {
    "fold": ("o", "fold"),
    "branch_point": ("s", "branch point"),
    "hopf": ("^", "Hopf point"),
    "period_doubling": ("D", "period doubling"),
    "torus": ("*", "torus"),
}


def draw_branch(
    axes: Axes, folder: str | os.PathLike[str] | Result | Store, column: str = "speed", *,
    color: str = COLOURS[0], label: str | None = None, legend: bool = True, scale: float = 1.0,
) -> None:  # fmt: skip
    """Solid where stable and dashed where not, with the events marked.

    Orbits have their mean, and for the speed a band over its range.
    If it was checked off the axis, it is dotted where it is stable on the axis alone.
    Several branches can share the axes, and one legend. `scale=-1` gives the mirror image.
    """
    table = store_of(folder).table(BRANCH)
    x, y = table.numbers(table.keys[0]), scale * column_values(table, column)
    events = np.array(table.text("event"), dtype=str)
    plain = events == ""

    def stretches(column: str) -> NDArray[np.bool_]:
        """An event is marginal, so the other end of a segment decides."""
        holds = np.array([cell.lower() == "true" for cell in table.text(column)], dtype=bool)
        allows = holds | ~plain
        return allows[:-1] & allows[1:] & (holds[:-1] | holds[1:])

    levels, looks = stretches("stable").astype(int), [("--", "unstable"), ("-", "stable")]
    if "stable_in_3d" in table:
        levels += stretches("stable_in_3d")
        looks[1:] = [(":", "stable on the axis"), ("-", "stable in 3D")]

    def key(text: str, **look: object) -> None:
        if text not in axes.get_legend_handles_labels()[1]:
            axes.plot([], [], label=text, **look)  # type: ignore[arg-type]

    if label is not None:
        key(label, color=color, linewidth=3)
    for level, stretch in groupby(range(len(levels)), key=levels.__getitem__):
        segments, (dashes, text) = list(stretch), looks[level]
        rows = slice(segments[0], segments[-1] + 2)
        axes.plot(x[rows], y[rows], color=color, linestyle=dashes, linewidth=1.8 if level else 1.2)
        key(text, color="0.2", linestyle=dashes)
    if (
        column == "speed"
        and "speed_min" in table
        and (orbits := table.numbers("amplitude") > 0).any()
    ):
        first, look = (
            max(int(orbits.argmax()) - 1, 0),
            {"color": color, "alpha": 0.15, "linewidth": 0},
        )
        low, high = (scale * table.numbers(name) for name in ("speed_min", "speed_max"))
        for level, stretch in groupby(range(first, len(levels)), key=levels.__getitem__):
            rows = slice((segments := list(stretch))[0], segments[-1] + 2)
            axes.fill_between(x[rows], low[rows], high[rows], **look)  # type: ignore[arg-type]
            for edge in (low, high):
                axes.plot(x[rows], edge[rows], color=color, linestyle=looks[level][0], linewidth=1)
        key("orbits: the range of $U$", color=color, alpha=0.3, linewidth=8)
    if len(x) == 1:
        axes.plot(x, y, ".", color=color)
    # A job that has not ended has no summary, and its events no m.
    orders, listed = np.zeros(len(x), dtype=int), store_of(folder).summary().get("events", [])
    orders[np.flatnonzero(~plain)[: len(listed)]] = [event.get("m", 0) for event in listed]
    for kind, (marker, text) in _EVENTS.items():
        look = {"marker": marker, "linestyle": "", "color": "k", "mfc": "w", "markersize": 6.5}
        if (here := (events == kind) & (orders == 0)).any():
            axes.plot(x[here], y[here], zorder=3, **look)  # type: ignore[arg-type]
            key(text, **look)
    # Where the branch is unstable anyway, they would only crowd the picture.
    labelled: list[float] = []
    for row in np.flatnonzero(orders * (np.strings.lower(table.text("stable")) == "true")):
        look = {"marker": ".", "linestyle": "", "color": "k", "markersize": 6}
        axes.plot(x[row], y[row], zorder=4, **look)  # type: ignore[arg-type]
        key("an event off the axis, with its $m$", **look)
        if all(abs(x[row] - other) > np.ptp(x) / 12 for other in labelled):
            labelled.append(x[row])
            place = x[row], y[row]
            axes.annotate(str(orders[row]), place, (0, 5), textcoords="offset points", size=8)
    axes.set(xlabel=axis_label(table.keys[0]), ylabel=axis_label(column))
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend()
