"""The solute with streamlines, mirrored about the axis."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Polygon, Rectangle
from matplotlib.tri import Triangulation

from phoretic_fem.analysis.regimes import STILL
from phoretic_fem.analysis.series import Array
from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.scene import Region, Scene, View, is_laboratory, scene_of
from phoretic_fem.plots.style import COLOUR_MAP, SIGNED_COLOUR_MAP
from phoretic_fem.results.result import Result, store_of

_MIRROR = np.array([1, -1])


def draw_field(
    axes: Axes, result: Result, *, frame: str = "particle", averaged: bool = False,
    mode: int | None = None, reach: float | None = None,
    limits: tuple[float, float] | None = None, colorbar: bool = True,
) -> ScalarMappable:  # fmt: skip
    """The final fields, their time average, or a mode.

    `reach` is how far the picture goes beyond the poles, and `limits` are the colour scale's.
    """
    scene = scene_of(result, averaged=averaged, mode=mode, reach=reach)
    if limits is None and mode is not None:
        largest = max(map(abs, concentration_range(scene)))
        limits = (-largest, largest)
    units = AxisUnits.of(store_of(result).settings())
    shading = draw_scene(
        axes, scene, frame=frame, limits=limits, units=units, signed=mode is not None
    )
    if colorbar:
        name = "perturbation of" if mode is not None else "mean" if averaged else ""
        add_colorbar(axes, shading, f"{name} concentration $c$".strip())
    return shading


def draw_scene(
    axes: Axes, scene: Scene, *, frame: str = "particle", limits: tuple[float, float] | None = None,
    units: AxisUnits | None = None, signed: bool = False,
) -> ScalarMappable:  # fmt: skip
    if laboratory := is_laboratory(frame):
        scene = scene.in_laboratory()
    units = units or AxisUnits()
    scene = scene.magnified(units.length)
    view, mesh, is_inner = scene.view, scene.shaded.mesh, scene.shaded is scene.inside
    low, high = limits or concentration_range(scene)
    both = Triangulation(
        np.tile(mesh.x, 2), np.append(mesh.y, -mesh.y),
        np.vstack([mesh.triangles, mesh.triangles[:, ::-1] + len(mesh.x)]),
    )  # fmt: skip
    shading = axes.tripcolor(
        both, np.tile(_solute(scene), 2), shading="gouraud", vmin=low, vmax=high,
        cmap=SIGNED_COLOUR_MAP if signed else COLOUR_MAP, rasterized=True,
        zorder=1 + 2.5 * is_inner,
    )  # fmt: skip
    body = np.vstack([scene.outline, scene.outline[::-1] * _MIRROR])
    axes.add_patch(Polygon(body, facecolor="0.9", edgecolor="0.15", linewidth=1, zorder=3))
    draw_wall(axes, view)

    # Anything weaker is the mesh's, not the flow's.
    faintest = 1e-6 * max(abs(low), abs(high))
    levels = _levels(
        scene.fluid, view, faintest, count=6 if view.wall and view.height < 0.4 * view.width else 10
    )
    _streamlines(
        axes, scene.fluid, levels, view, "0.15" if signed or is_inner else "white", zorder=2
    )
    if scene.inside is not None:
        # In the laboratory the lines cross the surface. In the drop's frame they close inside it.
        levels = levels if laboratory else _levels(scene.inside, view, faintest, count=4)
        _streamlines(axes, scene.inside, levels, view, "white" if is_inner else "0.2", zorder=4)
    if abs(scene.speed) >= STILL:
        length = np.sign(scene.speed) * np.ptp(scene.outline[:, 0]) / 2
        axes.arrow(
            scene.outline[[0, -1], 0].mean() - length / 2, 0, length, 0, width=0.05 * abs(length),
            head_width=0.25 * abs(length), length_includes_head=True, facecolor="0.2",
            edgecolor="0.9", linewidth=0.6, zorder=5,
        )  # fmt: skip
    axes.set(
        xlim=(view.centre - view.width, view.centre + view.width),
        ylim=(-view.height, view.height), aspect="equal", xlabel="$z$", ylabel=r"$\rho$",
    )  # fmt: skip
    units.label(axes)
    return shading


def draw_wall(axes: Axes, view: View, length: float = 1.0) -> None:
    """A tube's, on both sides of the axis."""
    for side in (length, -length) if view.wall else ():
        corner = length * (view.centre - 2 * view.width), side * view.wall
        look: dict[str, Any] = {"facecolor": "0.75", "edgecolor": "0.15", "hatch": "////"}
        axes.add_patch(
            Rectangle(corner, 4 * length * view.width, side * view.height, zorder=3, **look)
        )


def add_colorbar(axes: Axes, shading: ScalarMappable, label: str) -> None:
    axes.figure.colorbar(shading, cax=axes.inset_axes((1.03, 0, 0.035, 1)), label=label)


def concentration_range(scene: Scene) -> tuple[float, float]:
    mesh = scene.shaded.mesh
    seen = _solute(scene)[scene.view.holds(mesh.x, mesh.y)]
    if np.abs(seen).max() < 1e-14:  # no solute, but for what the iteration has left
        return 0.0, 1.0
    if np.ptp(seen) < 1e-6 * (size := float(np.abs(seen).max())):  # uniform, but for round-off
        return seen[0] - size / 10, seen[0] + size / 10
    return float(seen.min()), float(seen.max())


def streamline_caption(axes: Axes, frame: str) -> str:
    """A title's second line, if there is a flow to be seen."""
    if not any(isinstance(artist, LineCollection) for artist in axes.collections):
        return ""
    return f"\nstreamlines in the {'laboratory' if is_laboratory(frame) else 'particle'}'s frame"


def _solute(scene: Scene) -> Array:
    assert scene.shaded.concentration is not None
    return scene.shaded.concentration


def _levels(region: Region, view: View, faintest: float, count: int) -> Array:
    """Spaced as squares, streamlines lie evenly in a stream.

    Each sense of rotation has its own scale, so that a weak eddy shows beside a strong stream.
    """
    seen = region.streamfunction[view.holds(region.mesh.x, region.mesh.y)]
    strongest = np.abs(seen).max()
    peaks = [min(seen.min(), 0), max(seen.max(), 0)]
    # Lines crowd at a dividing streamline or a drop's surface, so thin them out there.
    divided = min(map(abs, peaks)) > 0.1 * strongest or count < 5
    levels = [np.empty(0)]
    for peak in peaks:
        if abs(peak) > max(faintest, 1e-3 * strongest):
            lines = min(count, 4 if abs(peak) < 0.3 * strongest else 7 if divided else count)
            levels.append(peak * ((np.arange(lines) + 0.7) / lines) ** (1.4 if divided else 2))
    return np.sort(np.concatenate(levels))


def _streamlines(
    axes: Axes, region: Region, levels: Array, view: View, colour: str, zorder: int
) -> None:
    if not len(levels):
        return
    contours = axes.tricontour(region.mesh, region.streamfunction, levels)
    # A contour has the higher values on its left, and so has the flow.
    lines = [line for level in contours.allsegs for line in level if len(line) > 1]
    contours.remove()
    heads: list[Array] = []
    for line in lines:
        for head in _arrowheads(line, view):
            if all(np.hypot(*(head - other)[0]) > view.width / 16 for other in heads):
                heads.append(head)
                break
    lines, heads = ([*shapes, *(shape * _MIRROR for shape in shapes)] for shapes in (lines, heads))
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.65, zorder=zorder))
    axes.add_collection(PolyCollection(heads, facecolors=colour, linewidths=0, zorder=zorder))


def _arrowheads(line: Array, view: View) -> Iterator[Array]:
    """Those that the part of a streamline in view could bear, the one in its middle first."""
    size = view.width / 55
    steps = np.diff(line, axis=0)
    arc = np.cumsum(np.hypot(*steps.T) * view.holds(*line[1:].T))
    if arc[-1] > 10 * size:
        for place in np.searchsorted(arc, arc[-1] * np.array([0.5, 0.3, 0.7, 0.15, 0.85])):
            ahead = size * steps[place] / np.hypot(*steps[place])
            across = 0.6 * ahead[::-1] * _MIRROR
            yield line[place] + np.array([ahead, across - ahead, -across - ahead])
