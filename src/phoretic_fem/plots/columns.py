"""Which result the diagram of a branch or a sweep shows, and what its axis is called."""

import numpy as np

from phoretic_fem.case.columns import long_heading
from phoretic_fem.plots.style import axis_label
from phoretic_fem.results.store import Store
from phoretic_fem.results.tables import Table

# A speed below this is the solver's error.
_NO_SPEED = 1e-6


def leading_column(store: Store, table: Table) -> str:
    """Return `speed` or in 3D |U|, or if walls keep that at 0, the holding force or the gap."""
    moves_in_3d = "ux" in table.results and "absolute_speed" in table.results
    if moves_in_3d and (table.numbers("absolute_speed") > _NO_SPEED).any():
        return "absolute_speed"
    headings = store.wall_headings(table.results)
    if not headings:
        return "speed"
    speeds = [table.numbers(name) for name in ("speed", "amplitude") if name in table.results]
    if (np.abs(speeds) > _NO_SPEED).any():
        return "speed"
    return headings.get("holding_force") or headings["gap"]


def result_label(store: Store, table: Table, column: str) -> str:
    """Return the label for an axis that shows one of a table's results."""
    for name, heading in store.wall_headings(table.results).items():
        if heading == column:
            return axis_label(long_heading(name))
    return axis_label(column)
