"""An axisymmetric solute in colours, with streamlines, mirrored about the axis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patches import Polygon
from matplotlib.tri import Triangulation

from phoretic_fem.analysis.regimes import STILL
from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.frames import is_laboratory
from phoretic_fem.plots.meridian import closed_outline, mirrored
from phoretic_fem.plots.quantities import RHO
from phoretic_fem.plots.scene import Scene, scene_of
from phoretic_fem.plots.streamlines import draw_streamlines, streamline_levels
from phoretic_fem.plots.style import (
    COLOUR_MAP,
    CONCENTRATION_LABEL,
    FAINTEST_FLOW,
    SIGNED_COLOUR_MAP,
    UNIFORM_FIELD,
    ZERO_FIELD,
    Limits,
)
from phoretic_fem.plots.walls import draw_walls
from phoretic_fem.results.reader import ResultReader, store_of

# The order in which the parts of the picture lie over each other, from the bottom up.
_FLUID_COLOURS = 1
_FLUID_LINES = 2
_SOLIDS = 3
_DROP_COLOURS = 3.5
_DROP_LINES = 4
_ARROW = 5

# The most streamlines for each sense of rotation.
_LINES_IN_FLUID = 10
_LINES_IN_NARROW_TUBE = 6
_LINES_BESIDE_MIRROR = 7
_LINES_IN_DROP = 4
# A tube is narrow if its picture is less high than this share of its width.
_NARROW = 0.4


def draw_field(
    axes: Axes,
    result: ResultReader,
    *,
    frame: str = "particle",
    averaged: bool = False,
    mode: int | None = None,
    reach: float | None = None,
    limits: tuple[float, float] | None = None,
    colorbar: bool = True,
) -> ScalarMappable:
    """Draw an axisymmetric result's concentration in colours, with its streamlines.

    With plane walls, the picture's z is measured from the floor. Over a solid one it points up.

    Args:
        axes: Where to draw.
        result: The `Result` of a job that has ended. By default its final state is drawn.
        frame: `particle` or `laboratory`, for the streamlines.
        averaged: Draw the mean over `output.average`.
        mode: Draw the mode with this number, from `stability`.
        reach: How far the picture goes beyond the particle's poles, in scaled units.
        limits: The lowest and the highest value of the colour scale.
        colorbar: Whether to add a colour bar beside the axes.

    Returns:
        The coloured field, from which you can make a colour bar of your own.
    """
    scene = scene_of(result, averaged=averaged, mode=mode, reach=reach)
    is_mode = mode is not None
    if is_mode and limits is None:
        largest = max(map(abs, concentration_range(scene)))
        limits = (-largest, largest)
    units = AxisUnits.of(store_of(result).settings())
    shading = draw_scene(axes, scene, frame=frame, limits=limits, units=units, signed=is_mode)
    if colorbar:
        label = CONCENTRATION_LABEL
        if is_mode:
            label = f"perturbation of {label}"
        elif averaged:
            label = f"mean {label}"
        add_colorbar(axes, shading, label, AxisUnits() if is_mode else units)
    return shading


def draw_scene(
    axes: Axes,
    scene: Scene,
    *,
    frame: str = "particle",
    limits: Limits | None = None,
    units: AxisUnits | None = None,
    signed: bool = False,
) -> ScalarMappable:
    """Draw a scene's species, body, wall and flow, and return the coloured field.

    `limits` are those of the colour scale. A `signed` species is drawn in red and blue.
    """
    in_laboratory = is_laboratory(frame)
    if in_laboratory:
        scene = scene.in_laboratory()
    units = units or AxisUnits()
    scene = scene.magnified(units.length)
    view = scene.view
    low, high = limits or concentration_range(scene)

    shading = _draw_colours(axes, scene, (low, high), signed)
    for body in view.images(closed_outline(scene.outline)):
        axes.add_patch(
            Polygon(body, facecolor="0.9", edgecolor="0.15", linewidth=1, zorder=_SOLIDS)
        )
    draw_walls(axes, view)
    faintest = FAINTEST_FLOW * max(abs(low), abs(high))
    _draw_flow(axes, scene, faintest, in_laboratory, signed)
    if abs(scene.speed) >= STILL:
        _draw_heading(axes, scene)

    view.frame_axes(axes, across=RHO)
    units.label(axes)
    return shading


def add_colorbar(axes: Axes, shading: ScalarMappable, label: str, units: AxisUnits) -> None:
    """Put a colour bar to the right of the axes, exactly as high as they are."""
    axes.figure.colorbar(
        cax=axes.inset_axes((1.03, 0, 0.035, 1)), **units.colour_scale(shading, label)
    )


def concentration_range(scene: Scene) -> Limits:
    """Return the limits of a colour scale for the species in view, which do not show round-off."""
    mesh = scene.shaded.mesh
    values = scene.concentration[scene.view.holds(mesh.x, mesh.y)]
    size = float(np.abs(values).max())
    if size < ZERO_FIELD:
        return 0.0, 1.0
    if np.ptp(values) < UNIFORM_FIELD * size:
        return values[0] - size / 10, values[0] + size / 10
    return float(values.min()), float(values.max())


def _draw_colours(axes: Axes, scene: Scene, limits: Limits, signed: bool) -> ScalarMappable:
    """Shade the scene's species on both sides of the axis, and of any mirror."""
    half = scene.shaded.mesh
    upper = np.column_stack([half.x, half.y])
    both_halves = np.vstack([half.triangles, half.triangles[:, ::-1] + len(upper)])
    images = scene.view.images(np.vstack([upper, mirrored(upper)]))
    triangles = [both_halves + number * len(image) for number, image in enumerate(images)]
    x, y = np.vstack(images).T
    return axes.tripcolor(
        Triangulation(x, y, np.vstack(triangles)),
        np.tile(scene.concentration, 2 * len(images)),
        shading="gouraud",
        vmin=limits[0],
        vmax=limits[1],
        cmap=SIGNED_COLOUR_MAP if signed else COLOUR_MAP,
        rasterized=True,
        zorder=_DROP_COLOURS if scene.shaded is scene.inside else _FLUID_COLOURS,
    )


def _draw_flow(
    axes: Axes, scene: Scene, faintest: float, in_laboratory: bool, signed: bool
) -> None:
    """Draw the streamlines in the fluid and in a drop: white on dark colours, and else dark."""
    view = scene.view
    is_drop_shaded = scene.shaded is scene.inside
    is_narrow_tube = view.wall and view.height < _NARROW * view.width
    count = _LINES_IN_NARROW_TUBE if is_narrow_tube else _LINES_IN_FLUID
    if view.planes and view.planes.is_mirror:
        count = _LINES_BESIDE_MIRROR
    levels = streamline_levels(scene.fluid, view, faintest, count)
    colour = "0.15" if signed or is_drop_shaded else "white"
    draw_streamlines(axes, scene.fluid, levels, view, colour, _FLUID_LINES)
    if scene.inside is None:
        return

    # In the laboratory the lines cross the surface. In the drop's frame they close inside it.
    if not in_laboratory:
        levels = streamline_levels(scene.inside, view, faintest, _LINES_IN_DROP, is_enclosed=True)
    colour = "white" if is_drop_shaded else "0.2"
    draw_streamlines(axes, scene.inside, levels, view, colour, _DROP_LINES)


def _draw_heading(axes: Axes, scene: Scene) -> None:
    """Draw an arrow on the particle, half as long as it is, that shows where it goes."""
    z = scene.outline[:, 0]
    length = np.sign(scene.speed) * np.ptp(z) / 2
    middle = (z[0] + z[-1]) / 2
    ends = np.array([[middle - length / 2, 0], [middle + length / 2, 0]])
    for tail, tip in scene.view.images(ends):
        axes.arrow(
            *tail,
            *(abs(length) * np.sign(tip - tail)),
            width=0.05 * abs(length),
            head_width=0.25 * abs(length),
            length_includes_head=True,
            facecolor="0.2",
            edgecolor="0.9",
            linewidth=0.6,
            zorder=_ARROW,
        )
