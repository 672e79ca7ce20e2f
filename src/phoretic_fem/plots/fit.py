"""A fit beside its data, from `fit.csv`."""

import numpy as np
from matplotlib.figure import Figure

from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.style import (
    COLOURS,
    GUIDE,
    MICROMETRES_PER_METRE,
    axis_label,
    column_values,
    literal,
)
from phoretic_fem.plots.sweep import key_to_plot_along, rows_by_choice
from phoretic_fem.results.folder import FIT
from phoretic_fem.results.phrases import fitted_text

_LISTED_KEYS = 4
# With more choices of the other keys than this, the fitted speeds are not joined by lines.
_MOST_LINES = len(COLOURS)


def draw_fit(figure: Figure, contents: Contents) -> None:
    """Fill a figure with the measured and the fitted speeds, above their differences."""
    table = contents.store.table(FIT)
    along = key_to_plot_along(table)
    x = table.numbers(along)
    label = axis_label(along.rpartition(".")[2])
    if along == "units.radius":
        x = MICROMETRES_PER_METRE * x
        label = "radius (µm)"
    column = "speed_si" if "speed_si" in table else "speed"
    factor = MICROMETRES_PER_METRE if "speed_si" in table else 1
    fitted = column_values(table, column)
    measured = factor * table.numbers("measured")
    errors = factor * table.numbers("error") if "error" in table else np.zeros(len(x))

    upper, lower = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    others = {key: table.text(key) for key in table.keys if key != along}
    groups = rows_by_choice(others, x)
    is_joined = len(groups) <= _MOST_LINES
    for number, (choice, rows) in enumerate(groups.items()):
        colour = COLOURS[number if is_joined else 0]
        pairs = zip(others, choice, strict=True)
        which = "".join(literal(f", {key} = {float(text):g}") for key, text in pairs) * is_joined
        names = [f"{name}{which}" if is_joined or not number else None for name in ("data", "fit")]
        upper.errorbar(x[rows], measured[rows], errors[rows], fmt="o", c=colour, label=names[0])
        upper.plot(x[rows], fitted[rows], "+-", color=colour, label=names[1])
        lower.errorbar(x[rows], (measured - fitted)[rows], errors[rows], fmt="o", color=colour)

    verdicts = zip(table.text("stable"), table.text("stable_in_3d"), strict=True)
    is_unstable = np.array(["false" in verdict for verdict in verdicts])
    if is_unstable.any():
        upper.plot(x[is_unstable], fitted[is_unstable], "kx", markersize=9, label="unstable")
    lower.axhline(0, **GUIDE)
    lower.set(xlabel=label, ylabel="data less fit")
    upper.set_ylabel(axis_label(column))
    upper.legend()
    entries = list(contents.summary.get("fitted", {}).items())[:_LISTED_KEYS]
    upper.set_title("\n".join(literal(fitted_text(*entry), 80) for entry in entries), loc="left")
