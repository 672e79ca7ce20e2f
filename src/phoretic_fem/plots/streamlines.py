"""Streamlines with arrowheads, as contours of the streamfunction ψ on both sides of the axis."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from phoretic_fem.analysis.series import Array
from phoretic_fem.plots.meridian import mirrored, perpendicular
from phoretic_fem.plots.scene import Region
from phoretic_fem.plots.view import View

# The peak of ψ in one sense of rotation is compared with the strongest in view. Below these
# shares it is not drawn, it does not count as dividing the flow, and it gets few lines.
_NEGLIGIBLE_EDDY = 1e-3
_DIVIDING_EDDY = 0.1
_WEAK_EDDY = 0.3
_LINES_IF_WEAK = 4
_LINES_IF_DIVIDED = 7

# A view's half width holds this many half lengths of an arrowhead, and this many least gaps.
_HEADS_PER_WIDTH = 55
_GAPS_PER_WIDTH = 16
# A line gets no arrowhead if less of it is in view than this many half lengths of one.
_SHORTEST_LINE = 10
# The places that are tried in turn for a line's arrowhead, as shares of its length in view.
_HEAD_PLACES = np.array([0.5, 0.3, 0.7, 0.15, 0.85])


def streamline_levels(
    region: Region, view: View, faintest: float, count: int, *, is_enclosed: bool = False
) -> Array:
    """Choose the values of ψ at which to draw streamlines, in rising order.

    Each sense of rotation has its own scale, so that a weak eddy shows beside a strong stream.

    Args:
        region: The flow.
        view: Only the flow in this view counts.
        faintest: A sense of rotation whose ψ stays below this gets no lines.
        count: The most lines for each sense of rotation.
        is_enclosed: Whether the region is the inside of a drop.
    """
    psi = region.streamfunction[view.holds(region.mesh.x, region.mesh.y)]
    strongest = np.abs(psi).max()
    peaks = [min(psi.min(), 0), max(psi.max(), 0)]
    is_divided = is_enclosed or min(map(abs, peaks)) > _DIVIDING_EDDY * strongest
    # Spaced as squares, streamlines lie evenly in a uniform stream. But they would crowd at a
    # dividing streamline or a drop's surface, where a lower power thins them out.
    power = 1.4 if is_divided else 2

    levels = [np.empty(0)]
    for peak in peaks:
        if abs(peak) > max(faintest, _NEGLIGIBLE_EDDY * strongest):
            lines = count
            if abs(peak) < _WEAK_EDDY * strongest:
                lines = min(count, _LINES_IF_WEAK)
            elif is_divided:
                lines = min(count, _LINES_IF_DIVIDED)
            shares = (np.arange(lines) + 0.7) / lines  # strictly between zero and the peak
            levels.append(peak * shares**power)
    return np.sort(np.concatenate(levels))


def draw_streamlines(
    axes: Axes, region: Region, levels: Array, view: View, colour: str, zorder: int
) -> None:
    """Draw a region's streamlines at these levels of ψ, with an arrowhead on each that has room."""
    if not len(levels):
        return
    contours = axes.tricontour(region.mesh, region.streamfunction, levels)
    # A contour has the higher values on its left, and so has the flow: it runs the right way.
    lines = [line for level in contours.allsegs for line in level if len(line) > 1]
    contours.remove()
    heads = _arrowheads(lines, view)
    lines += [mirrored(line) for line in lines]
    heads += [mirrored(head) for head in heads]
    lines = [image for line in lines for image in view.images(line)]
    heads = [image for head in heads for image in view.images(head)]
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.65, zorder=zorder))
    axes.add_collection(PolyCollection(heads, facecolors=colour, linewidths=0, zorder=zorder))


def has_streamlines(axes: Axes) -> bool:
    """Return whether any streamlines were drawn on the axes. A fluid at rest has none."""
    return any(isinstance(artist, LineCollection) for artist in axes.collections)


def _arrowheads(lines: list[Array], view: View) -> list[Array]:
    """Return at most one triangle for each line, with its tip clear of all the others."""
    gap = view.span / _GAPS_PER_WIDTH
    heads: list[Array] = []
    for line in lines:
        for head in _possible_arrowheads(line, view):
            if all(np.hypot(*(head[0] - other[0])) > gap for other in heads):
                heads.append(head)
                break
    return heads


def _possible_arrowheads(line: Array, view: View) -> Iterator[Array]:
    """Yield triangles along the part of a line that is in view. Each begins with its tip."""
    size = view.span / _HEADS_PER_WIDTH
    steps = np.diff(line, axis=0)
    lengths_in_view = np.where(view.holds(*line[1:].T), np.hypot(*steps.T), 0)
    arc = np.cumsum(lengths_in_view)
    if arc[-1] > _SHORTEST_LINE * size:
        for place in np.searchsorted(arc, arc[-1] * _HEAD_PLACES):
            ahead = size * steps[place] / np.hypot(*steps[place])
            across = 0.6 * perpendicular(ahead)
            yield line[place] + np.array([ahead, across - ahead, -across - ahead])
