"""A result against the varied key, from `sweep.csv`."""

import os
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from phoretic_fem.analysis.series import Array
from phoretic_fem.plots.columns import result_label
from phoretic_fem.plots.style import axis_label, column_values, has_legend_entries, literal, pen
from phoretic_fem.results.folder import SWEEP
from phoretic_fem.results.reader import ResultReader, store_of
from phoretic_fem.results.store import Store
from phoretic_fem.results.tables import Table

# In characters: a tick label is cut to this length, and all are tilted if together they are longer.
_LONGEST_TICK = 24
_LONGEST_LEVEL_TICKS = 40
_LEGEND_ROWS = 25
# The column `radius` is `units.radius` in metres or `tube.radius` in radii of the particle.
# No particle is decimetres wide, so values above this are a tube's.
_LEAST_TUBE_RADIUS = 0.4


def draw_sweep(
    axes: Axes,
    folder: str | os.PathLike[str] | ResultReader | Store,
    column: str = "speed",
    *,
    legend: bool = True,
    **line: Any,
) -> None:
    """Plot a sweep along the numeric key with the most values.

    Each choice of the other keys gets a line. Cases that failed or are pending leave gaps, and
    are counted in a corner.

    Args:
        axes: Where to draw.
        folder: The folder or the `Result` of a sweep.
        column: The column of `sweep.csv` to plot.
        legend: Whether to show the legend.
        **line: Options of `Axes.plot`.
    """
    store = store_of(folder)
    table = store.table(SWEEP)
    along = key_to_plot_along(table)
    is_numeric = table.is_numeric(along)
    x = table.numbers(along) if is_numeric else place_categories(axes, table.text(along))
    y = column_values(table, column)

    others = {key: table.text(key) for key in table.keys if key != along}
    lines = rows_by_choice(others, x)
    for number, (choice, rows) in enumerate(lines.items()):
        names = [literal(f"{key} = {text}") for key, text in zip(others, choice, strict=True)]
        look = pen(number, marked=True)
        look["label"] = ", ".join(names) or None
        if not is_numeric:
            look["linestyle"] = ""
        axes.plot(x[rows], y[rows], **(look | line))

    axes.set(xlabel=axis_label(along), ylabel=result_label(store, table, column))
    if _is_tube_radius(table, along):
        axes.set_xlabel("tube radius $b$")
    missing = np.isnan(y).sum()
    if missing:
        axes.set_title(f"no value for {missing} of {len(y)} cases", loc="right", fontsize=9)
    if legend and has_legend_entries(axes):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(lines) // _LEGEND_ROWS)


def key_to_plot_along(table: Table) -> str:
    """Prefer a key that varies, then a numeric one, then more values, and then the later key."""

    def merit(key: str) -> tuple[bool, bool, int]:
        count = len(set(table.text(key)))
        return count > 1, table.is_numeric(key), count

    return max(reversed(table.keys), key=merit)


def place_categories(axes: Axes, cells: list[str], axis: str = "x") -> Array:
    """Give each distinct text a tick on an axis, and return the place of each cell."""
    categories = list(dict.fromkeys(cells))
    labels = [literal(text, _LONGEST_TICK) for text in categories]
    (axes.xaxis if axis == "x" else axes.yaxis).set_ticks(range(len(categories)), labels)
    axes.set(**{f"{axis}lim": (-0.5, len(categories) - 0.5)})
    if axis == "x" and sum(map(len, categories)) > _LONGEST_LEVEL_TICKS:
        axes.tick_params(axis="x", labelrotation=30)
    return np.array([categories.index(text) for text in cells], dtype=float)


def rows_by_choice(columns: dict[str, list[str]], x: Array) -> dict[tuple[str, ...], list[int]]:
    """Group the rows that agree in these columns. Each group is in the order of rising x."""
    groups = defaultdict(list)
    for row in np.argsort(x, kind="stable"):
        choice = tuple(cells[row] for cells in columns.values())
        groups[choice].append(row)
    return groups


def _is_tube_radius(table: Table, key: str) -> bool:
    if key == "radius" and table.is_numeric(key):
        return bool(table.numbers(key).min() > _LEAST_TUBE_RADIUS)
    return key == "tube.radius"
