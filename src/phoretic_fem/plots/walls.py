"""The walls in a picture: a tube's, a floor and a ceiling, or a mirror."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Polygon, Rectangle

from phoretic_fem.fields.planes import Planes
from phoretic_fem.plots.view import View

# Walls lie over the fluid's colours and streamlines.
_ZORDER = 3
_SOLID: dict[str, Any] = {
    "facecolor": "0.75",
    "edgecolor": "0.15",
    "hatch": "////",
    "zorder": _ZORDER,
}
# A mirror is dark dashes on a white line, which show on any colour.
_MIRROR_STROKES = [("white", "-"), ("0.15", "--")]


def draw_walls(axes: Axes, view: View) -> None:
    """Draw whichever walls a view has."""
    if view.planes:
        draw_planes(axes, view.planes, view.is_upright)
    elif view.wall:
        for side in (1, -1):
            corner = (view.centre - 2 * view.width, side * view.wall)
            axes.add_patch(Rectangle(corner, 4 * view.width, side * view.height, **_SOLID))


def draw_planes(axes: Axes, planes: Planes, is_upright: bool) -> None:
    """Hatch solid walls, or dash a mirror, on axes whose z is 0 on the floor.

    If the picture `is_upright`, z is the vertical axis. Only a mirror may be drawn otherwise.
    """
    height = planes.top - planes.floor
    if not planes.is_mirror:
        thickness = height + planes.radius  # more than any view shows
        axes.axhspan(-thickness, 0, -1, 2, **_SOLID)
        if planes.has_ceiling:
            axes.axhspan(height, height + thickness, -1, 2, **_SOLID)
        return

    ends = [(0, 0), (1, 0)] if is_upright else [(0, 0), (0, 1)]
    across = axes.get_yaxis_transform() if is_upright else axes.get_xaxis_transform()
    for colour, dashes in _MIRROR_STROKES:
        line = Polygon(ends, closed=False, fill=False, transform=across, zorder=_ZORDER)
        line.set(edgecolor=colour, linestyle=dashes, linewidth=1.3)
        axes.add_patch(line)
