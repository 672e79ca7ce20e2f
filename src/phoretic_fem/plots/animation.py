"""A GIF of a run's snapshots, with one colour scale for all frames."""

import io
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from phoretic_fem.errors import InputError
from phoretic_fem.plots import snapshots, titles
from phoretic_fem.plots.above import TopView, Window, draw_from_above
from phoretic_fem.plots.contents import Contents, interpolate
from phoretic_fem.plots.field import concentration_range, draw_scene
from phoretic_fem.plots.instant import SectionSample, SurfaceSample
from phoretic_fem.plots.path import fit_box
from phoretic_fem.plots.scene import Scene
from phoretic_fem.plots.spatial import colour_range, draw_section, draw_surface
from phoretic_fem.plots.style import ABSOLUTE_SPEED, COLOUR_MAP, CONCENTRATION_LABEL, Limits, canvas
from phoretic_fem.plots.view import View
from phoretic_fem.results import paraview

# The time and the file of each snapshot that becomes a frame.
type _Entries = list[tuple[float, Path]]

_MOST_FRAMES = 200
_MILLISECONDS_PER_FRAME = 120
# The figure's width and height, in inches.
_AXISYMMETRIC_SIZE = (6.4, 4.4)
_SPATIAL_SIZE = (13.6, 4.0)
# Two times that differ by less than this share are the same, but for round-off.
_SAME_TIME = 1e-12


def animate(contents: Contents) -> bytes:
    """Return the contents of a GIF file that shows a run's snapshots in an endless loop."""
    entries = _chosen_snapshots(contents)
    if contents.is_spatial:
        size = _SPATIAL_SIZE
        draw_frames = _draw_sliding_frames if contents.has_walls else _draw_spatial_frames
    else:
        size = _AXISYMMETRIC_SIZE
        draw_frames = _draw_axisymmetric_frames

    palette = _palette()
    frames: list[Image.Image] = []
    with canvas(*size) as figure:
        screen = FigureCanvasAgg(figure)
        for _ in draw_frames(figure, contents, entries):
            screen.draw()
            picture = Image.fromarray(np.asarray(screen.buffer_rgba())).convert("RGB")
            frames.append(picture.quantize(palette=palette, dither=Image.Dither.NONE))
            figure.set_layout_engine("none")  # or the picture would shift with its title

    film = io.BytesIO()
    first, *rest = frames
    first.save(
        film, "GIF", save_all=True, append_images=rest, duration=_MILLISECONDS_PER_FRAME, loop=0
    )
    return film.getvalue()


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
    view = _view_at_rest(contents, entries) if contents.has_walls else None
    scenes = [_read_scene(contents, time, path, view) for time, path in entries]
    axes = figure.subplots()
    limits = _add_common_scale(axes, [concentration_range(scene) for scene in scenes], shrink=0.9)
    for number, (time, _) in enumerate(entries):
        scene = scenes[number]
        _wipe(axes)
        draw_scene(axes, scene, frame=contents.frame, limits=limits, units=units)
        title = _axisymmetric_title(contents, time, scene)
        second_line = titles.streamlines(axes, contents)
        if number == 0 and not second_line:
            second_line = "\n"  # the first frame fixes the layout, and later ones may need the room
        axes.set_title(title + second_line, loc="left")
        yield


def _draw_spatial_frames(figure: Figure, contents: Contents, entries: _Entries) -> Iterator[None]:
    """Draw each snapshot of a run in 3D in turn, and yield when a frame is complete.

    A frame shows the path so far, the surface, and a section that turns with the particle.
    """
    units = contents.units
    series = units.series(contents.raw_series)
    assert series.path is not None
    surfaces, sections = _read_samples(contents, entries)

    path_axes = figure.add_subplot(1, 3, 1, projection="3d")
    surface_axes = figure.add_subplot(1, 3, 2, projection="3d")
    section_axes = figure.add_subplot(1, 3, 3)
    ranges = [colour_range(surface.values) for surface in surfaces]
    surface_limits = _add_common_scale(surface_axes, ranges, shrink=0.6, pad=0.1)
    ranges = [colour_range(section.values) for section in sections]
    section_limits = _add_common_scale(section_axes, ranges, shrink=0.6, pad=0.03)

    path_axes.plot(*series.path.T, color="0.8", linewidth=0.8)
    (trail,) = path_axes.plot(*series.path[:1].T, "o-", color="0.1", markevery=[-1])
    fit_box(path_axes, series.path)
    units.label(path_axes)

    for (time, _), surface, section in zip(entries, surfaces, sections, strict=True):
        now = units.time * time
        here = interpolate(now, series.time, series.path)
        path_so_far = np.vstack([series.path[series.time < now], here])
        trail.set_data_3d(*path_so_far.T)
        _wipe(surface_axes)
        _wipe(section_axes)
        draw_surface(surface_axes, surface, units, limits=surface_limits)
        draw_section(section_axes, section, units, section_limits)
        section_axes.set_title(titles.arrows(contents.frame), size=9)
        figure.suptitle(_title(contents, time, units.speed_text(section.speed, ABSOLUTE_SPEED)))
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
    limits = _add_common_scale(side, ranges, shrink=0.8)
    for (time, _), view, section in zip(entries, views, sections, strict=True):
        _wipe(above)
        _wipe(side)
        for line in [*above.lines]:
            line.remove()
        path_so_far = np.vstack([series.path[series.time < time, :2], view.place])
        draw_from_above(above, view, units, path_so_far, limits=limits)
        draw_section(side, section, units, limits)
        side.set_title(titles.arrows(contents.frame), size=9)
        figure.suptitle(_title(contents, time, units.speed_text(section.speed, ABSOLUTE_SPEED)))
        yield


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
    contents: Contents, entries: _Entries
) -> tuple[list[SurfaceSample], list[SectionSample]]:
    """Read the snapshots of a run in 3D, and return c on the surface and in a section for each."""
    surfaces = []
    sections = []
    plane = None
    for time, path in entries:
        instant = replace(contents.instant(time, path), previous_plane=plane)
        surfaces.append(instant.surface("c", "fluid"))
        sections.append(instant.section("c", "fluid", contents.frame))
        plane = instant.plane
    return surfaces, sections


def _add_common_scale(axes: Axes, ranges: list[Limits], **options: Any) -> Limits:
    """Add a colour bar that covers the ranges of all frames, and return its limits."""
    lowest = min(low for low, _ in ranges)
    highest = max(high for _, high in ranges)
    scale = ScalarMappable(Normalize(lowest, highest), COLOUR_MAP)
    axes.figure.colorbar(scale, ax=axes, label=CONCENTRATION_LABEL, **options)
    return lowest, highest


def _wipe(axes: Axes) -> None:
    """Remove the last frame's drawing, and keep the axes with their colour bar."""
    for artist in [*axes.collections, *axes.patches, *axes.images]:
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


def _palette() -> Image.Image:
    """Return the 256 colours that all frames share, so that nothing flickers."""
    scale = colormaps[COLOUR_MAP](np.linspace(0, 1, 192))[:, :3]
    greys = np.linspace([0, 0, 0], [1, 1, 1], 32)
    pale = (1 + scale[::6]) / 2  # for the edges of white lines
    colours = np.rint(255 * np.vstack([scale, greys, pale])).astype(np.uint8)
    palette = Image.new("P", (1, 1))
    palette.putpalette(colours.tobytes())
    return palette
