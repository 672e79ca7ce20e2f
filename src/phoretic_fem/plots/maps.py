"""A sweep over two keys as a map of its states, and the boundaries between those."""

import os
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import Rectangle
from numpy.typing import NDArray

from phoretic_fem.analysis.regimes import STILL
from phoretic_fem.analysis.series import Array
from phoretic_fem.case.columns import long_heading
from phoretic_fem.errors import InputError
from phoretic_fem.plots.style import axis_label
from phoretic_fem.plots.sweep import place_categories
from phoretic_fem.results.folder import BRANCH, SWEEP
from phoretic_fem.results.reader import ResultReader, store_of
from phoretic_fem.results.store import Store
from phoretic_fem.results.tables import Table

type Source = str | os.PathLike[str] | ResultReader | Store

# These colours differ in their lightness too.
_COLOURS = {
    "rest": "#E6E6E6",
    "swimming": "#56B4E9",
    "stirring": "#E69F00",
    "drifting": "#BFE3D0",
    "hovering": "#CC79A7",
    "held": "#F0E442",
    "moving": "#56B4E9",
    "no result": "#FFFFFF",
}
_HATCHES = {"unstable": "xxx", "unstable in 3D": "///"}
_HATCHING: dict[str, Any] = {"edgecolor": "0.35", "linewidth": 0}
_EVENT_NAMES = {"fold": "fold", "branch_point": "branch point", "hopf": "Hopf point"}
_END_NAMES = {"cusp": "cusp", "bogdanov_takens": "frequency 0", "unfolding": "unfolding"}
_LINE_COLOURS = ("#000000", "#B2182B", "#1B7837", "#542788")
# An axis is logarithmic if its values span this factor, and are spaced more evenly that way.
_DECADES = 30


def map_keys(table: Table) -> list[str]:
    """Return the keys of a sweep that take several values."""
    return [key for key in table.keys if len({*table.text(key)}) > 1]


def draw_map(axes: Axes, folder: Source, *, legend: bool = True) -> None:
    """Draw a sweep over two keys, with a colour for each state, and hatching where it is unstable.

    The key that was given first runs along x. Without `--stability`, the states are told from the
    final U and c₂.

    Args:
        axes: Where to draw.
        folder: The folder or the `Result` of a sweep.
        legend: Whether to show the legend.
    """
    table = store_of(folder).table(SWEEP)
    keys = map_keys(table)
    if len(keys) != 2:
        raise InputError(f"a map needs a sweep over two keys, and this one varies {len(keys)}")
    left, right = _cell_edges(axes, "x", table, keys[0])
    bottom, top = _cell_edges(axes, "y", table, keys[1])
    cells = np.array(
        list(map(Rectangle, zip(left, bottom, strict=True), right - left, top - bottom))
    )

    def fill(rows: NDArray[np.bool_], label: str, **look: Any) -> None:
        if rows.any():
            axes.add_collection(PatchCollection(cells[rows], **look), autolim=False)
            axes.fill([], [], label=label, **look)

    states = _states(table)
    for state, colour in _COLOURS.items():
        edge = "0.8" if state == "no result" else "w"
        fill(states == state, state, facecolor=colour, edgecolor=edge, linewidth=0.4)
    is_unstable = _cells(table, "stable") == "false"
    in_3d = (_cells(table, "stable_in_3d") == "false") & ~is_unstable
    for (label, hatch), rows in zip(_HATCHES.items(), (is_unstable, in_3d), strict=True):
        fill(rows, label, facecolor="none", hatch=hatch, **_HATCHING)

    axes.set(xlim=(left.min(), right.max()), ylim=(bottom.min(), top.max()))
    axes.set(xlabel=axis_label(keys[0]), ylabel=axis_label(keys[1]))
    if legend:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def draw_boundary(
    axes: Axes, folder: Source, *, over: Source | None = None, legend: bool = True, **line: Any
) -> None:
    """Draw the boundary that `continue --event` has followed, in the plane of its two keys.

    It is dashed where another mode on the axis grows already.

    Args:
        axes: Where to draw.
        folder: The folder or the `Result` of that job.
        over: The sweep whose map is on the axes. Otherwise the varied key runs along x.
        legend: Whether to show the legend.
        **line: Options of `Axes.plot`.
    """
    store = store_of(folder)
    summary = store.summary()
    if "followed" not in summary:
        raise InputError(f"{store} holds no boundary, as continue --event makes it")
    followed = summary["followed"]
    table = store.table(BRANCH)
    columns = {summary["key"]: table.keys[0], followed["key"]: _heading(followed["key"], table)}
    keys = list(columns) if over is None else _in_order_of_map(list(columns), store_of(over))
    x, y = (table.numbers(columns[key]) for key in keys)

    name = _EVENT_NAMES[followed["kind"]] + (f" of $m$ = {followed['m']}" if followed["m"] else "")
    drawn = sum(one.get_gid() == "boundary" for one in axes.lines)
    look: dict[str, Any] = {
        "color": _LINE_COLOURS[drawn % len(_LINE_COLOURS)],
        "linewidth": 1.8,
    } | line
    label = look.pop("label", name)
    is_hidden = table.numbers("growth_rate") > 0
    axes.plot(x, np.where(is_hidden, np.nan, y), gid="boundary", label=label, **look)
    if is_hidden.any():
        look |= {"linestyle": "--", "linewidth": 1}
        axes.plot(x, y, **look)
    for event in summary["events"]:
        axes.plot(x[-1], y[-1], "o", color=look["color"], mfc="w", label=_END_NAMES[event["kind"]])

    if over is None:
        axes.set(xlabel=axis_label(columns[keys[0]]), ylabel=axis_label(columns[keys[1]]))
    if legend:
        axes.legend(**({} if over is None else {"loc": "upper left", "bbox_to_anchor": (1, 1)}))


def _heading(key: str, table: Table) -> str:
    return key if key in table else key.rpartition(".")[2]


def _in_order_of_map(keys: list[str], sweep: Store) -> list[str]:
    """Return a boundary's two keys in the order of a map's axes, which have to be the same."""
    table = sweep.table(SWEEP)
    headings = map_keys(table)
    if {_heading(key, table) for key in keys} != {*headings}:
        raise InputError(
            f"the boundary is in {' and '.join(keys)}, but the map is in {' and '.join(headings)}"
        )
    return sorted(keys, key=lambda key: headings.index(_heading(key, table)))


def _cells(table: Table, name: str) -> NDArray[np.str_]:
    """Return the cells of one of `--stability`'s columns, which are empty if it is missing."""
    for heading in long_heading(name), name:
        if heading in table.results and not (name == "state" and table.is_numeric(heading)):
            return np.array(table.text(heading), dtype=str)
    return np.full(len(table.text("speed")), "")


def _states(table: Table) -> NDArray[np.str_]:
    speeds = [table.numbers(name) for name in ("speed", "ux", "uy") if name in table.results]
    speed = np.linalg.norm(speeds, axis=0)
    conditions = [np.isnan(speed), speed > STILL, np.abs(table.numbers("c2")) > STILL]
    guessed = np.select(conditions, ["no result", "moving", "stirring"], "rest")
    named = _cells(table, "state")
    return np.where(named == "", guessed, named)


def _cell_edges(axes: Axes, axis: str, table: Table, key: str) -> tuple[Array, Array]:
    """Scale an axis for a key, and return where each case's cell begins and ends along it."""
    if table.is_numeric(key):
        places = table.numbers(key)
    else:
        places = place_categories(axes, table.text(key), axis)
    values, ranks = np.unique(places, return_inverse=True)
    is_logarithmic = _is_logarithmic(values)
    if is_logarithmic:
        axes.set(**{f"{axis}scale": "log"})
        values = np.log(values)
    padded = np.pad(values, 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    if is_logarithmic:
        edges = np.exp(edges)
    return edges[ranks], edges[ranks + 1]


def _is_logarithmic(values: Array) -> bool:
    if values[0] <= 0 or values[-1] < _DECADES * values[0]:
        return False
    steps = np.diff([values, np.log(values)])
    linear, logarithmic = steps.max(axis=1) / steps.min(axis=1)
    return bool(logarithmic < linear)
