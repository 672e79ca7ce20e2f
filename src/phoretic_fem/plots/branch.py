"""A bifurcation diagram from `branch.csv`."""

import os
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes

from phoretic_fem.plots.style import COLOURS, axis_label, column_values
from phoretic_fem.results.folder import BRANCH
from phoretic_fem.results.result import Result, store_of
from phoretic_fem.results.store import Store

_EVENTS = {
    "fold": ("o", "fold"),
    "branch_point": ("s", "branch point"),
    "hopf": ("^", "Hopf point"),
}


def draw_branch(
    axes: Axes, folder: str | os.PathLike[str] | Result | Store, column: str = "speed", *,
    color: str = COLOURS[0], label: str | None = None, legend: bool = True, scale: float = 1.0,
) -> None:  # fmt: skip
    """Solid where stable and dashed where not, with the events marked.

    Several branches can share the axes, and one legend. `scale=-1` gives the mirror image.
    """
    table = store_of(folder).table(BRANCH)
    x, y = table.numbers(table.keys[0]), scale * column_values(table, column)
    events = np.array(table.text("event"), dtype=str)
    stable = np.array([cell.lower() == "true" for cell in table.text("stable")], dtype=bool)
    # An event is marginal, so the other end of a segment decides.
    plain = events == ""
    allows = stable | ~plain
    solid = allows[:-1] & allows[1:] & (plain[:-1] | plain[1:] | stable[:-1] | stable[1:])

    def key(text: str, **look: object) -> None:
        if text not in axes.get_legend_handles_labels()[1]:
            axes.plot([], [], label=text, **look)  # type: ignore[arg-type]

    if label is not None:
        key(label, color=color, linewidth=3)
    for is_solid, stretch in groupby(range(len(solid)), key=solid.__getitem__):
        segments = list(stretch)
        rows, dashes = slice(segments[0], segments[-1] + 2), "-" if is_solid else "--"
        axes.plot(x[rows], y[rows], color=color, linestyle=dashes, linewidth=1.2 + 0.6 * is_solid)
        key("stable" if is_solid else "unstable", color="0.2", linestyle=dashes)
    if len(x) == 1:
        axes.plot(x, y, ".", color=color)
    for kind, (marker, text) in _EVENTS.items():
        if (here := events == kind).any():
            look = {"marker": marker, "linestyle": "", "color": "k", "mfc": "w", "markersize": 6.5}
            axes.plot(x[here], y[here], zorder=3, **look)  # type: ignore[arg-type]
            key(text, **look)
    axes.set(xlabel=axis_label(table.keys[0]), ylabel=axis_label(column))
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend()
