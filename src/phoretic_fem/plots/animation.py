"""An animation of a run's snapshots, with one colour scale for all frames."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from phoretic_fem.analysis.series import Array
from phoretic_fem.errors import InputError
from phoretic_fem.plots import films, snapshots, titles
from phoretic_fem.plots.above import TopView, Window, draw_from_above
from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.contents import Contents, interpolate
from phoretic_fem.plots.field import concentration_range, draw_scene
from phoretic_fem.plots.frames import is_laboratory
from phoretic_fem.plots.instant import SectionSample, SurfaceSample
from phoretic_fem.plots.path import fit_box, nearest_plane
from phoretic_fem.plots.quantities import ACROSS, ALONG_MOTION, set_quantities
from phoretic_fem.plots.scene import Scene
from phoretic_fem.plots.spatial import colour_range, draw_section, draw_surface
from phoretic_fem.plots.style import ABSOLUTE_SPEED, COLOUR_MAP, CONCENTRATION_LABEL, Limits, canvas
from phoretic_fem.plots.view import View
from phoretic_fem.results import paraview

# The time and the file of each snapshot that becomes a frame.
type _Entries = list[tuple[float, Path]]

_MOST_FRAMES = 200
_FILM_DPI = 150
# A camera that stands still sees this many radii beyond the path, and this share of its width high.
_MARGIN = 4
_LEAST_ASPECT = 0.3
# The figure's width and height, in inches.
_AXISYMMETRIC_SIZE = (6.4, 4.4)
_SPATIAL_SIZE = (13.6, 4.0)
_TRAIL: dict[str, Any] = {"color": "#D55E00", "linewidth": 1.2, "zorder": 2.5}
# Two times that differ by less than this share are the same, but for round-off.
_SAME_TIME = 1e-12


def animate(contents: Contents, format: str = "gif") -> bytes:
    """Return the contents of a file that shows a run's snapshots: a GIF, or a film."""
    if format == films.FILM:
        return films.as_film(_pictures(contents, _FILM_DPI))
    return films.as_gif(_pictures(contents, dpi=100))


def frames(contents: Contents) -> Iterator[Figure]:
    """Yield one figure again and again, with each snapshot drawn on it in turn."""
    entries = _chosen_snapshots(contents)
    if contents.is_spatial:
        size = _SPATIAL_SIZE
        draw_frames = _draw_sliding_frames if contents.has_walls else _draw_spatial_frames
    else:
        size = _AXISYMMETRIC_SIZE
        draw_frames = _draw_axisymmetric_frames
    with canvas(*size) as figure:
        for _ in draw_frames(figure, contents, entries):
            yield figure
            figure.set_layout_engine("none")  # or the picture would shift with its title


def _pictures(contents: Contents, dpi: int) -> Iterator[Image.Image]:
    for figure in frames(contents):
        figure.set_dpi(dpi)
        screen = FigureCanvasAgg(figure)
        screen.draw()
        yield Image.fromarray(np.asarray(screen.buffer_rgba())).convert("RGB")


def _chosen_snapshots(contents: Contents) -> _Entries:
    """Return the snapshots after `discard`, or every n-th of them if they are too many."""
    start = (contents.discard or 0) * (1 - _SAME_TIME)
    entries = [(time, path) for time, path in contents.snapshots if time >= start]
    if not entries:
        raise InputError(f"--discard {contents.discard:g} leaves no snapshots")
    stride = math.ceil(len(entries) / _MOST_FRAMES)
    return entries[::stride]


def _draw_axisymmetric_frames(
    figure: Figure, contents: Contents, entries: _Entries
) -> Iterator[None]:
    """Draw each snapshot's solute and streamlines in turn, and yield when a frame is complete."""
    units = contents.units
    lays_trail = is_laboratory(contents.frame) and not contents.has_walls
    if lays_trail:
        scenes = _travelling_scenes(contents, entries)
    else:
        view = _view_at_rest(contents, entries) if contents.has_walls else None
        scenes = [_read_scene(contents, time, path, view) for time, path in entries]
    axes = figure.subplots()
    series = contents.raw_series
    ranges = [concentration_range(scene) for scene in scenes]
    limits = _add_common_scale(axes, units, ranges, shrink=0.5 if lays_trail else 0.9)
    for number, (time, _) in enumerate(entries):
        scene = scenes[number]
        _wipe(axes)
        draw_scene(axes, scene, frame=contents.frame, limits=limits, units=units)
        if lays_trail:
            so_far = units.length * series.position[series.time <= time]
            axes.plot(so_far, 0 * so_far, **_TRAIL)
        title = _axisymmetric_title(contents, time, scene)
        second_line = titles.streamlines(axes, contents)
        if number == 0 and not second_line:
            second_line = "\n"  # the first frame fixes the layout, and later ones may need the room
        axes.set_title(title + second_line, loc="left")
        yield


def _draw_spatial_frames(figure: Figure, contents: Contents, entries: _Entries) -> Iterator[None]:
    """Draw each snapshot of a run in 3D in turn, and yield when a frame is complete.

    A frame shows the path so far, the surface, and a section. That turns with the particle, or in
    the laboratory's frame stands still.
    """
    units = contents.units
    series = units.series(contents.raw_series)
    assert series.path is not None
    is_still = is_laboratory(contents.frame)
    surfaces, sections = _read_samples(contents, entries, with_sections=not is_still)

    path_axes = figure.add_subplot(1, 3, 1, projection="3d")
    surface_axes = figure.add_subplot(1, 3, 2, projection="3d")
    section_axes = figure.add_subplot(1, 3, 3)
    ranges = [colour_range(surface.values) for surface in surfaces]
    surface_limits = _add_common_scale(surface_axes, units, ranges, shrink=0.6, pad=0.12)
    views, flat_path = _views_in_plane(contents, entries) if is_still else ([], None)
    ranges = [colour_range(one.values) for one in views or sections]
    section_limits = _add_common_scale(section_axes, units, ranges, shrink=0.6, pad=0.03)

    path_axes.plot(*series.path.T, color="0.8", linewidth=0.8)
    (trail,) = path_axes.plot(*series.path[:1].T, "o-", color="0.1", markevery=[-1])
    fit_box(path_axes, series.path)
    units.label(path_axes)

    for number, ((time, _), surface) in enumerate(zip(entries, surfaces, strict=True)):
        now = units.time * time
        here = interpolate(now, series.time, series.path)
        path_so_far = np.vstack([series.path[series.time < now], here])
        trail.set_data_3d(*path_so_far.T)
        _wipe(surface_axes)
        _wipe(section_axes)
        draw_surface(surface_axes, surface, units, limits=surface_limits)
        if flat_path is None:
            draw_section(section_axes, sections[number], units, section_limits)
            section_axes.set_title(titles.arrows(contents.frame), size=9)
        else:
            so_far = np.vstack([flat_path[series.time < now], views[number].place])
            draw_from_above(section_axes, views[number], units, so_far, limits=section_limits)
            set_quantities(section_axes, x=ALONG_MOTION, y=ACROSS)
            section_axes.set_title("through the particle, in the plane nearest to the path", size=9)
            units.label(section_axes)
        speed = float(np.linalg.norm(surface.velocity))
        figure.suptitle(_title(contents, time, units.speed_text(speed, ABSOLUTE_SPEED)))
        yield


def _draw_sliding_frames(figure: Figure, contents: Contents, entries: _Entries) -> Iterator[None]:
    """Draw each snapshot of a run along walls in turn, and yield when a frame is complete.

    A frame shows the view from above, which is fixed to the walls, and a section from the side.
    """
    units = contents.units
    series = contents.raw_series
    assert series.path is not None
    window = Window.around(series.path)
    views = []
    sections = []
    for time, path in entries:
        instant = contents.instant(time, path)
        views.append(TopView.of(instant, window))
        sections.append(instant.section("c", "fluid", contents.frame))

    above, side = figure.subplots(1, 2)
    ranges = [colour_range(view.values) for view in views]
    ranges += [colour_range(section.values) for section in sections]
    limits = _add_common_scale(side, units, ranges, shrink=0.8)
    for (time, _), view, section in zip(entries, views, sections, strict=True):
        _wipe(above)
        _wipe(side)
        path_so_far = np.vstack([series.path[series.time < time, :2], view.place])
        draw_from_above(above, view, units, path_so_far, limits=limits)
        draw_section(side, section, units, limits)
        side.set_title(titles.arrows(contents.frame), size=9)
        figure.suptitle(_title(contents, time, units.speed_text(section.speed, ABSOLUTE_SPEED)))
        yield


def _travelling_scenes(contents: Contents, entries: _Entries) -> list[Scene]:
    """Return the snapshots in the laboratory's own z, in one view that holds the whole path."""
    series = contents.raw_series
    close = _read_scene(contents, *entries[0], None).view
    width = float(np.ptp(series.position)) / 2 + max(close.width, _MARGIN)
    middle = float(series.position.min() + series.position.max()) / 2
    height = close.height if close.wall else max(close.height, _LEAST_ASPECT * width)
    scenes = []
    for time, path in entries:
        position = float(np.interp(time, series.time, series.position))
        view = replace(close, centre=middle - position, width=width, height=height)
        scenes.append(_read_scene(contents, time, path, view).moved(position))
    return scenes


def _views_in_plane(contents: Contents, entries: _Entries) -> tuple[list[TopView], Array]:
    """Return c in sections that are parallel to the path's nearest plane, and the path in that."""
    series = contents.raw_series
    assert series.path is not None
    plane = nearest_plane(series.path)
    flat_path = series.path @ plane.T
    fine = Window.around(flat_path)
    window = Window(fine.x[::2, ::2], fine.y[::2, ::2])
    views = []
    for time, path in entries:
        place = interpolate(time, series.time, flat_path)
        offsets = (np.stack(window, axis=-1) - place) @ plane
        views.append(TopView(window, contents.instant(time, path).in_fluid(offsets), place))
    return views, flat_path


def _view_at_rest(contents: Contents, entries: _Entries) -> View:
    """Return a view that is fixed to the walls, and holds the particle in all these snapshots."""
    walls = []
    for _, path in entries:
        fields = paraview.read_grid(path, drop=contents.is_drop)
        if fields.planes is None:
            raise InputError(f"{path} has no walls, so it is not of this run")
        walls.append(fields.planes)
    nearest = max(walls, key=lambda planes: planes.floor)
    rise = nearest.floor - min(planes.floor for planes in walls)
    return View.between(fields.outline(), nearest, rise=rise)


def _read_scene(contents: Contents, time: float, path: Path, view: View | None) -> Scene:
    """Read an axisymmetric snapshot, with the particle's speed at its time."""
    fields = paraview.read_grid(path, drop=contents.is_drop)
    rows = contents.rows
    matching = rows[np.isclose(rows["time"], time, rtol=_SAME_TIME, atol=0)]
    if len(matching):
        speed = float(matching["speed"][0])
    else:  # between rows, U may have done anything, but the flow far away tells it
        force = float(np.interp(time, rows["time"], rows["force"]))
        speed = snapshots.far_speed(fields, force)
    return snapshots.scene(fields, speed, view)


def _read_samples(
    contents: Contents, entries: _Entries, with_sections: bool
) -> tuple[list[SurfaceSample], list[SectionSample]]:
    """Read the snapshots of a run in 3D, and return c on the surface and in a section for each."""
    surfaces = []
    sections = []
    plane = None
    for time, path in entries:
        instant = replace(contents.instant(time, path), previous_plane=plane)
        surfaces.append(instant.surface("c", "fluid"))
        if with_sections:
            sections.append(instant.section("c", "fluid", contents.frame))
            plane = instant.plane
    return surfaces, sections


def _add_common_scale(axes: Axes, units: AxisUnits, ranges: list[Limits], **options: Any) -> Limits:
    """Add a colour bar that covers the ranges of all frames, and return its limits."""
    lowest = min(low for low, _ in ranges)
    highest = max(high for _, high in ranges)
    scale = ScalarMappable(Normalize(lowest, highest), COLOUR_MAP)
    axes.figure.colorbar(ax=axes, **units.colour_scale(scale, CONCENTRATION_LABEL), **options)
    return lowest, highest


def _wipe(axes: Axes) -> None:
    """Remove the last frame's drawing, and keep the axes with their colour bar."""
    for artist in [*axes.collections, *axes.patches, *axes.images, *axes.lines]:
        artist.remove()


def _axisymmetric_title(contents: Contents, time: float, scene: Scene) -> str:
    """Return a frame's title. With walls, all that changes has a line of its own."""
    planes = scene.view.planes
    if planes is None:
        return _title(contents, time, contents.units.speed_text(scene.speed))
    series = contents.whole_series
    force = None
    if series.holding_force is not None:
        force = float(np.interp(time, series.time, series.holding_force))
    state = titles.motion(contents, scene.speed, planes.gap(scene.outline), force)
    return f"{titles.parameters(contents)}\n$t$ = {contents.units.time_text(time)}, {state}"


def _title(contents: Contents, time: float, speed: str) -> str:
    when = f"$t$ = {contents.units.time_text(time)}"
    return titles.joined(titles.parameters(contents), when, speed)
