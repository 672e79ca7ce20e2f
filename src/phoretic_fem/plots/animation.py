"""A GIF of a run's snapshots, with one colour scale for all frames."""

import io
import math
from collections.abc import Iterable, Iterator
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
from phoretic_fem.plots import snapshots
from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.field import concentration_range, draw_scene, streamline_caption
from phoretic_fem.plots.panels import CONCENTRATION, SIZE, arrows_caption
from phoretic_fem.plots.path import frame_space
from phoretic_fem.plots.scene import Scene
from phoretic_fem.plots.spatial import Limits, colour_range, draw_section, draw_surface
from phoretic_fem.plots.style import COLOUR_MAP, canvas
from phoretic_fem.results import paraview

type _Entries = list[tuple[float, Path]]

_MOST_FRAMES = 200
_MILLISECONDS = 120


def animate(contents: Contents) -> bytes:
    """Of more snapshots than a GIF should hold, every second or third is taken, and so on."""
    entries = contents.snapshots
    entries = [entry for entry in entries if entry[0] >= (contents.discard or 0) * (1 - 1e-12)]
    if not entries:
        raise InputError(f"--discard {contents.discard:g} leaves no snapshots")
    entries = entries[:: math.ceil(len(entries) / _MOST_FRAMES)]
    frames: list[Image.Image] = []
    with canvas(*(13.6, 4.0) if contents.is_spatial else (6.4, 4.4)) as figure:
        screen, palette = FigureCanvasAgg(figure), _palette()
        for _ in (_in_space if contents.is_spatial else _on_the_axis)(figure, contents, entries):
            screen.draw()
            picture = Image.fromarray(np.asarray(screen.buffer_rgba())).convert("RGB")
            frames.append(picture.quantize(palette=palette, dither=Image.Dither.NONE))
            figure.set_layout_engine("none")  # or the picture would shift with its title
    film = io.BytesIO()
    frames[0].save(
        film, "GIF", save_all=True, append_images=frames[1:], duration=_MILLISECONDS, loop=0
    )
    return film.getvalue()


def _on_the_axis(figure: Figure, contents: Contents, entries: _Entries) -> Iterator[None]:
    """Draws each frame in turn."""
    scenes = [_scene(contents, time, path) for time, path in entries]
    axes, units = figure.subplots(), contents.units
    limits = _scale(axes, map(concentration_range, scenes), shrink=0.9)
    for number, ((time, _), scene) in enumerate(zip(entries, scenes, strict=True)):
        _wipe(axes)
        draw_scene(axes, scene, frame=contents.frame, limits=limits, units=units)
        title = _title(contents, time, units.speed_text(scene.speed))
        title += streamline_caption(axes, contents.frame)
        axes.set_title(title if number or "\n" in title else f"{title}\n", loc="left")
        yield


def _in_space(figure: Figure, contents: Contents, entries: _Entries) -> Iterator[None]:
    """The same for a run in 3D: its path so far, its surface, and a section that turns with it."""
    units, trace = contents.units, contents.units.series(contents.trace)
    assert trace.path is not None
    views, plane = [], None
    for entry in entries:
        instant = replace(contents.instant(*entry), before=plane)
        views.append((instant.surface("c", "fluid"), instant.section("c", "fluid", contents.frame)))
        plane = instant.plane
    way, body = (figure.add_subplot(1, 3, k, projection="3d") for k in (1, 2))
    cut = figure.add_subplot(1, 3, 3)
    on_body, in_cut = (
        _scale(axes, [colour_range(view[k].values) for view in views], shrink=0.6, pad=pad)
        for k, axes, pad in ((0, body, 0.1), (1, cut, 0.03))
    )
    way.plot(*trace.path.T, color="0.8", linewidth=0.8)
    (gone,) = way.plot(*trace.path[:1].T, "o-", color="0.1", markevery=[-1])
    frame_space(way, trace.path)
    units.label(way)
    for (time, _), (surface, section) in zip(entries, views, strict=True):
        here = [np.interp(units.time * time, trace.time, x) for x in trace.path.T]
        gone.set_data_3d(*np.vstack([trace.path[trace.time < units.time * time], here]).T)
        _wipe(body, cut)
        draw_surface(body, surface, units, limits=on_body)
        draw_section(cut, section, units, in_cut)
        cut.set_title(arrows_caption(contents.frame), size=9)
        figure.suptitle(_title(contents, time, units.speed_text(section.speed, SIZE)))
        yield


def _scale(axes: Axes, ranges: Iterable[Limits], **look: Any) -> Limits:
    lows, highs = zip(*ranges, strict=True)
    scale = ScalarMappable(Normalize(min(lows), max(highs)), COLOUR_MAP)
    axes.figure.colorbar(scale, ax=axes, label=CONCENTRATION, **look)
    return min(lows), max(highs)


def _wipe(*panels: Axes) -> None:
    for axes in panels:
        for artist in [*axes.collections, *axes.patches, *axes.images]:
            artist.remove()


def _title(contents: Contents, time: float, speed: str) -> str:
    parts = contents.caption, f"$t$ = {contents.units.time_text(time)}", speed
    return ", ".join(filter(None, parts))


def _scene(contents: Contents, time: float, path: Path) -> Scene:
    fields = paraview.read_grid(path, drop=contents.is_drop)
    rows = contents.rows
    same = np.flatnonzero(np.isclose(rows["time"], time, rtol=1e-12, atol=0))
    if len(same):
        return snapshots.scene(fields, float(rows["speed"][same[0]]))
    # Between rows, U may have done anything, but the flow far away tells it.
    force = float(np.interp(time, rows["time"], rows["force"]))
    return snapshots.scene(fields, snapshots.far_speed(fields, force))


def _palette() -> Image.Image:
    """One for all frames, so that nothing flickers: the colour scale, and greys for the rest."""
    scale = colormaps[COLOUR_MAP](np.linspace(0, 1, 192))[:, :3]
    greys = np.linspace([0, 0, 0], [1, 1, 1], 32)
    pale = (1 + scale[::6]) / 2  # the edges of white lines
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.rint(255 * np.vstack([scale, greys, pale])).astype(np.uint8).tobytes())
    return palette
