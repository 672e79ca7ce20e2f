"""A path in space or in a plane, on given axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from phoretic_fem.analysis import Series
from phoretic_fem.analysis.series import Array
from phoretic_fem.plots.quantities import X, Y, Z, set_quantities

# Axes with `projection="3d"`, for which Matplotlib has no annotations.
type Axes3D = Any

# No side of the box around a path is shorter than this share of the longest.
_THINNEST_SIDE = 0.5
_BOX_MARGIN = 1.04
_TICKED_SHARE = 0.88
# A side that is shorter than this share of the longest gets fewer ticks.
_SHORT_SIDE = 0.7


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
    set_quantities(axes, x=X, y=Y)
    if is_3d:
        _fit_box_to_lines(axes)
    else:
        axes.set_aspect("equal", adjustable="datalim")


def nearest_plane(path: Array) -> Array:
    """Return two unit vectors of the plane that is nearest to a path. The first points ahead."""
    normal = np.linalg.eigh(np.cov(path.T)).eigenvectors[:, 0]
    if not np.ptp(path[:, 2]):
        normal = np.array([0.0, 0.0, 1.0])  # a path in the microscope's plane keeps its handedness
    ahead = path[-1] - path[0]
    ahead = ahead - normal * (normal @ ahead)
    if not ahead.any():
        ahead = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    ahead = ahead / np.linalg.norm(ahead)
    return np.array([ahead, np.cross(normal, ahead)])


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
        getattr(axes, f"{name}axis").labelpad = 14
        # A tick near an end would run into the first one of the next axis.
        reach = _TICKED_SHARE * side / 2
        count = 2 if side < _SHORT_SIDE * sides.max() else 3
        ticks = MaxNLocator(count, steps=[1, 2, 5]).tick_values(middle - reach, middle + reach)
        getattr(axes, f"set_{name}ticks")(ticks[abs(ticks - middle) <= reach])
    set_quantities(axes, x=X, y=Y, z=Z)
    axes.tick_params(pad=1)
    axes.set_box_aspect(sides, zoom=0.76)


def _fit_box_to_lines(axes: Axes3D) -> None:
    """Fit the box around all the paths that the axes hold so far."""
    points = np.hstack([line.get_data_3d() for line in axes.lines]).T
    fit_box(axes, points)
