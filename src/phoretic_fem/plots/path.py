"""A path in space or in a plane, on given axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from phoretic_fem.analysis import Series
from phoretic_fem.analysis.series import Array


def draw_path(axes: Axes, series: Series, *, from_origin: bool = False, **line: Any) -> None:
    """The path of a run or of a measured track, to scale, from a ring to a dot.

    Args:
        axes: With `projection="3d"`. Plain axes show x and y.
        series: Several can share the axes, and each then gets the next colour.
        from_origin: Move its start there, so that paths from different places can be compared.
        **line: Options of `Axes.plot`.
    """
    path = np.outer(series.position, [0, 0, 1]) if series.path is None else series.path
    path = path[np.isfinite(path).all(axis=1), : 3 if axes.name == "3d" else 2]
    if from_origin:
        path = path - path[:1]
    (drawn,) = axes.plot(*path.T, **line)
    for end, fill in (path[:1], "w"), (path[-1:], drawn.get_color()):
        axes.plot(*end.T, "o", color=drawn.get_color(), markerfacecolor=fill, markersize=5)
    axes.set(xlabel="$x$", ylabel="$y$")
    if axes.name == "3d":
        frame_space(axes, np.hstack([x.get_data_3d() for x in axes.lines]).T)  # type: ignore[attr-defined]
        low, high = axes.get_ylim()  # a label at the lower end would run into the last one of x
        ticks = MaxNLocator(4, steps=[1, 2, 5]).tick_values(low, high)
        axes.set_yticks([y for y in ticks if low + (high - low) / 8 < y < high])
    else:
        axes.set_aspect("equal", adjustable="datalim")


def frame_space(axes: Any, points: Array) -> None:
    """Fit a box around points (x, y, z), with one scale for all three, and no side too thin."""
    low, high = points.min(axis=0), points.max(axis=0)
    sides = 1.04 * np.maximum(high - low, 0.5 * (high - low).max() or 1)
    for name, middle, side in zip("xyz", (low + high) / 2, sides, strict=True):
        axes.set(**{f"{name}lim": (middle - side / 2, middle + side / 2)})
        getattr(axes, f"set_{name}label")(f"${name}$", labelpad=10)
    axes.set_box_aspect(sides, zoom=0.86)
    axes.locator_params(nbins=4)
