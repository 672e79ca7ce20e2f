"""A particle between walls as a microscope sees it: its path, and the solute in its plane."""

from typing import NamedTuple, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patches import Circle

from phoretic_fem.analysis.series import Array
from phoretic_fem.fields.pose import pose_of
from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.instant import Instant
from phoretic_fem.plots.quantities import X, Y, set_quantities
from phoretic_fem.plots.spatial import colour_range
from phoretic_fem.plots.style import COLOUR_MAP, Limits

_COLUMNS = 360
_ROWS = 260
# The picture shows this much beyond the path, in radii, and this share of its extent besides.
_MARGIN = 7.0
_MARGIN_SHARE = 0.1


class Window(NamedTuple):
    """A grid of points in the laboratory's plane, in radii."""

    x: Array
    y: Array

    @classmethod
    def around(cls, path: Array) -> Self:
        """Return the window that holds a path (x, y, …)."""
        low = path[:, :2].min(axis=0)
        high = path[:, :2].max(axis=0)
        counts = np.array([_COLUMNS, _ROWS])
        spacing = (((1 + 2 * _MARGIN_SHARE) * (high - low) + 2 * _MARGIN) / counts).max()
        lines = [
            middle + spacing * (np.arange(count) - (count - 1) / 2)
            for middle, count in zip((low + high) / 2, counts, strict=True)
        ]
        return cls(*np.meshgrid(*lines))


class TopView(NamedTuple):
    """The solute in a window, and the place (x, y) of the particle."""

    window: Window
    values: Array
    place: Array

    @classmethod
    def of(cls, instant: Instant, window: Window) -> Self:
        x, y, _ = pose_of(instant.fields.numbers)[1]
        return cls(window, instant.from_above(window.x - x, window.y - y), np.array([x, y]))


def draw_from_above(
    axes: Axes,
    view: TopView,
    units: AxisUnits,
    path: Array | None = None,
    *,
    trail_length: float | None = None,
    limits: Limits | None = None,
) -> ScalarMappable:
    """Draw the solute, the particle and any path, and return the coloured field.

    A dashed circle has the radius `trail_length`. `limits` are those of the colour scale.
    """
    x = units.length * view.window.x
    y = units.length * view.window.y
    low, high = limits or colour_range(view.values)
    extent = (x.min(), x.max(), y.min(), y.max())
    shading = axes.imshow(
        view.values,
        COLOUR_MAP,
        vmin=low,
        vmax=high,
        origin="lower",
        interpolation="bilinear",
        extent=extent,
    )
    if path is not None:
        axes.plot(*(units.length * path[:, :2].T), color="w", linewidth=0.9)
    centre = tuple(units.length * view.place)
    axes.add_patch(Circle(centre, units.length, facecolor="0.9", edgecolor="0.15", zorder=3))
    if trail_length is not None:
        radius = units.length * trail_length
        axes.add_patch(Circle(centre, radius, fill=False, color="w", linestyle="--", linewidth=0.6))
    axes.set(xlim=extent[:2], ylim=extent[2:], facecolor="0.8")
    set_quantities(axes, x=X, y=Y)
    units.label(axes)
    return shading
