"""A path in space or in a plane, on given axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from phoretic_fem.analysis import Series
from phoretic_fem.analysis.series import Array

# Axes with `projection="3d"`, for which Matplotlib has no annotations.
type Axes3D = Any

# No side of the box around a path is shorter than this share of the longest.
_THINNEST_SIDE = 0.5
_BOX_MARGIN = 1.04


def draw_path(axes: Axes, series: Series, *, from_origin: bool = False, **line: Any) -> None:
    """Draw the path of a run or of a measured track to scale, from a ring to a dot.

    Args:
        axes: Axes with `projection="3d"` show the path in space, and plain axes show x and y.
        series: The run or the track. Several can share the axes, and each gets the next colour.
        from_origin: Move the start to the origin, to compare paths from different places.
        **line: Options of `Axes.plot`.
    """
    path = series.path
    if path is None:
        path = np.outer(series.position, [0, 0, 1])
    path = path[np.isfinite(path).all(axis=1)]
    if from_origin:
        path = path - path[:1]
    is_3d = axes.name == "3d"
    if not is_3d:
        path = path[:, :2]

    (curve,) = axes.plot(*path.T, **line)
    colour = curve.get_color()
    axes.plot(*path[:1].T, "o", color=colour, markerfacecolor="w", markersize=5)
    axes.plot(*path[-1:].T, "o", color=colour, markerfacecolor=colour, markersize=5)
    axes.set(xlabel="$x$", ylabel="$y$")
    if is_3d:
        _fit_box_to_lines(axes)
    else:
        axes.set_aspect("equal", adjustable="datalim")


def fit_box(axes: Axes3D, points: Array) -> None:
    """Fit and label the axes' box around points (x, y, z), with one scale for all three."""
    low = points.min(axis=0)
    high = points.max(axis=0)
    thinnest = _THINNEST_SIDE * float((high - low).max())
    if thinnest == 0:  # a particle at rest
        thinnest = 1
    sides = _BOX_MARGIN * np.maximum(high - low, thinnest)
    for name, middle, side in zip("xyz", (low + high) / 2, sides, strict=True):
        getattr(axes, f"set_{name}lim")(middle - side / 2, middle + side / 2)
        getattr(axes, f"set_{name}label")(f"${name}$", labelpad=10)
    axes.set_box_aspect(sides, zoom=0.86)
    axes.locator_params(nbins=4)


def _fit_box_to_lines(axes: Axes3D) -> None:
    """Fit the box around all the paths that the axes hold so far."""
    points = np.hstack([line.get_data_3d() for line in axes.lines]).T
    fit_box(axes, points)
    # A tick label at the lower end of y would run into the last one of x.
    low, high = axes.get_ylim()
    ticks = MaxNLocator(4, steps=[1, 2, 5]).tick_values(low, high)
    axes.set_yticks([y for y in ticks if low + (high - low) / 8 < y < high])
