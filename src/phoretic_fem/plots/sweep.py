"""A result against the varied key, from `sweep.csv`."""

import os
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from phoretic_fem.plots.style import axis_label, column_values, literal, pen
from phoretic_fem.results.folder import SWEEP
from phoretic_fem.results.result import Result, store_of
from phoretic_fem.results.store import Store


def draw_sweep(
    axes: Axes, folder: str | os.PathLike[str] | Result | Store, column: str = "speed", *,
    legend: bool = True, **line: Any,
) -> None:  # fmt: skip
    """Along the numeric key with the most values, with a line for each choice of the others.

    Cases that failed or are pending leave gaps, and are counted in a corner.
    """
    table = store_of(folder).table(SWEEP)
    values = {key: table.text(key) for key in table.keys}
    counts = {key: len(set(cells)) for key, cells in values.items()}
    along = max(reversed(values), key=lambda k: (counts[k] > 1, table.is_numeric(k), counts[k]))
    if numeric := table.is_numeric(along):
        x = table.numbers(along)
    else:
        places = {text: place for place, text in enumerate(dict.fromkeys(values[along]))}
        x = np.array([places[text] for text in values[along]], dtype=float)
        axes.set_xticks(range(len(places)), [literal(text, 24) for text in places])
        axes.set_xlim(-0.5, len(places) - 0.5)
        if sum(map(len, places)) > 40:
            axes.tick_params(axis="x", labelrotation=30)
    y = column_values(table, column)

    others = [key for key in values if key != along]
    groups = defaultdict(list)
    for row in np.argsort(x, kind="stable"):
        groups[tuple(values[key][row] for key in others)].append(row)
    for number, (choice, rows) in enumerate(groups.items()):
        names = (literal(f"{key} = {text}") for key, text in zip(others, choice, strict=True))
        look: dict[str, Any] = pen(number, marked=True) | {"label": ", ".join(names) or None}
        if not numeric:
            look["linestyle"] = ""
        axes.plot(x[rows], y[rows], **look | line)

    axes.set(xlabel=axis_label(along), ylabel=axis_label(column))
    # The column's name is that of units.radius too, but no particle is decimetres wide.
    if along == "tube.radius" or (along == "radius" and numeric and np.nanmin(x) > 0.4):
        axes.set_xlabel("tube radius $b$")
    if missing := np.isnan(y).sum():
        axes.set_title(f"no value for {missing} of {len(y)} cases", loc="right", fontsize=9)
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(groups) // 25)
