"""A bifurcation diagram from `branch.csv`."""

import os
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from phoretic_fem.analysis.series import Array
from phoretic_fem.plots.columns import result_label
from phoretic_fem.plots.style import COLOURS, axis_label, column_values, has_legend_entries
from phoretic_fem.results.folder import BRANCH
from phoretic_fem.results.reader import ResultReader, store_of
from phoretic_fem.results.store import Store
from phoretic_fem.results.tables import Table

# The marker and the legend's text for each kind of event.
_EVENTS = {
    "fold": ("o", "fold"),
    "branch_point": ("s", "branch point"),
    "hopf": ("^", "Hopf point"),
    "period_doubling": ("D", "period doubling"),
    "torus": ("*", "torus"),
}
# At most this many events off the axis are labelled across the picture, so that none overlap.
_LABELS_ACROSS = 12


@dataclass(frozen=True)
class _StabilityStyle:
    """How a stretch of the branch is drawn, and what the legend calls it."""

    text: str
    dashes: str
    width: float


_UNSTABLE = _StabilityStyle("unstable", "--", 1.2)
_STABLE = _StabilityStyle("stable", "-", 1.8)
_STABLE_ON_AXIS = _StabilityStyle("stable on the axis", ":", 1.8)
_STABLE_IN_3D = _StabilityStyle("stable in 3D", "-", 1.8)


def draw_branch(
    axes: Axes,
    folder: str | os.PathLike[str] | ResultReader | Store,
    column: str = "speed",
    *,
    color: str = COLOURS[0],
    label: str | None = None,
    legend: bool = True,
    scale: float = 1.0,
) -> None:
    """Draw a branch, solid where it is stable and dashed where it is not, and mark its events.

    A branch that was checked off the axis is dotted where it is stable on the axis alone.
    Orbits are drawn at their mean, and for the speed with a band over its range.
    Several branches can share the axes and one legend.

    Args:
        axes: Where to draw.
        folder: The folder or the `Result` of a continuation.
        column: The column of `branch.csv` to plot against the varied key.
        color: The branch's colour.
        label: The branch's name in the legend.
        legend: Whether to show the legend.
        scale: A factor for the column. With −1 you get the mirror image of a swimming branch.
    """
    store = store_of(folder)
    table = store.table(BRANCH)
    key = table.keys[0]
    x = table.numbers(key)
    y = scale * column_values(table, column)

    if label is not None:
        _add_to_legend(axes, label, color=color, linewidth=3)
    for rows, style in _stretches(table):
        axes.plot(x[rows], y[rows], color=color, linestyle=style.dashes, linewidth=style.width)
        _add_to_legend(axes, style.text, color="0.2", linestyle=style.dashes)
    if column == "speed" and "speed_min" in table:
        _draw_speed_range(axes, table, x, scale, color)
    if len(x) == 1:
        axes.plot(x, y, ".", color=color)

    events = np.array(table.text("event"), dtype=str)
    wavenumbers = _wavenumbers(events, store)
    _mark_events(axes, x, y, np.where(wavenumbers == 0, events, ""))
    # Where the branch is unstable anyway, events off the axis would only crowd the picture.
    shown = (wavenumbers != 0) & _flags(table, "stable")
    _mark_events_off_axis(axes, x, y, np.where(shown, wavenumbers, 0))

    axes.set(xlabel=axis_label(key), ylabel=result_label(store, table, column))
    if legend and has_legend_entries(axes):
        axes.legend()


def _flags(table: Table, column: str) -> NDArray[np.bool_]:
    return np.array([cell.lower() == "true" for cell in table.text(column)], dtype=bool)


def _stable_segments(table: Table, column: str) -> NDArray[np.bool_]:
    """Return whether the branch is stable between each row and the next, by a column of flags.

    An event is marginal, so the other end of its segment decides.
    """
    is_event = np.array(table.text("event"), dtype=str) != ""
    is_stable = _flags(table, column)
    may_be_stable = is_stable | is_event
    return may_be_stable[:-1] & may_be_stable[1:] & (is_stable[:-1] | is_stable[1:])


def _stretches(table: Table, first_row: int = 0) -> list[tuple[slice, _StabilityStyle]]:
    """Split a branch into stretches of one stability. Neighbours share the row between them."""
    styles = [_UNSTABLE, _STABLE]
    tests_passed = _stable_segments(table, "stable").astype(int)
    if "stable_in_3d" in table:
        styles = [_UNSTABLE, _STABLE_ON_AXIS, _STABLE_IN_3D]
        tests_passed += _stable_segments(table, "stable_in_3d")

    stretches = []
    start = first_row
    for count, segments in groupby(tests_passed[first_row:]):
        end = start + len(list(segments))
        stretches.append((slice(start, end + 1), styles[count]))
        start = end
    return stretches


def _draw_speed_range(axes: Axes, table: Table, x: Array, scale: float, color: str) -> None:
    """Shade the band between the least and the greatest U of the branch's orbits, if it has any."""
    is_orbit = table.numbers("amplitude") > 0
    if not is_orbit.any():
        return
    birth = max(int(is_orbit.argmax()) - 1, 0)  # the band opens from the last steady state
    low = scale * table.numbers("speed_min")
    high = scale * table.numbers("speed_max")
    for rows, style in _stretches(table, birth):
        axes.fill_between(x[rows], low[rows], high[rows], color=color, alpha=0.15, linewidth=0)
        for edge in (low, high):
            axes.plot(x[rows], edge[rows], color=color, linestyle=style.dashes, linewidth=1)
    _add_to_legend(axes, "orbits: the range of $U$", color=color, alpha=0.3, linewidth=8)


def _wavenumbers(events: NDArray[np.str_], store: Store) -> NDArray[np.int_]:
    """Return the m of each row's event, and 0 for a row without one.

    Only the summary has them, so they are all 0 for a job that has not ended.
    """
    listed = store.summary().get("events", [])
    rows = np.flatnonzero(events != "")[: len(listed)]
    wavenumbers = np.zeros(len(events), dtype=int)
    wavenumbers[rows] = [event.get("m", 0) for event in listed]
    return wavenumbers


def _mark_events(axes: Axes, x: Array, y: Array, events: NDArray[np.str_]) -> None:
    """Put a marker on each row that names a kind of event."""
    look: dict[str, Any] = {"linestyle": "", "color": "k", "mfc": "w", "markersize": 6.5}
    for kind, (marker, text) in _EVENTS.items():
        rows = events == kind
        if rows.any():
            axes.plot(x[rows], y[rows], marker=marker, zorder=3, **look)
            _add_to_legend(axes, text, marker=marker, **look)


def _mark_events_off_axis(axes: Axes, x: Array, y: Array, wavenumbers: NDArray[np.int_]) -> None:
    """Put a dot on each row whose wavenumber is not 0, and that number where there is room."""
    look: dict[str, Any] = {"marker": ".", "linestyle": "", "color": "k", "markersize": 6}
    labelled: list[float] = []
    for row in np.flatnonzero(wavenumbers):
        axes.plot(x[row], y[row], zorder=4, **look)
        _add_to_legend(axes, "an event off the axis, with its $m$", **look)
        if all(abs(x[row] - other) > np.ptp(x) / _LABELS_ACROSS for other in labelled):
            labelled.append(x[row])
            text = str(wavenumbers[row])
            axes.annotate(text, (x[row], y[row]), xytext=(0, 5), textcoords="offset points", size=8)


def _add_to_legend(axes: Axes, text: str, **look: Any) -> None:
    """Add an empty line with this label, unless the axes have the label already."""
    _, labels = axes.get_legend_handles_labels()
    if text not in labels:
        axes.plot([], [], label=text, **look)
