"""A GIF of a run's snapshots, with one colour scale for all frames."""

import io
import math
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from PIL import Image

from phoretic_fem.errors import InputError
from phoretic_fem.plots import snapshots
from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.field import concentration_range, draw_scene, streamline_caption
from phoretic_fem.plots.scene import Scene
from phoretic_fem.plots.style import COLOUR_MAP, canvas
from phoretic_fem.results import paraview

_MOST_FRAMES = 200
_MILLISECONDS = 120


def animate(contents: Contents) -> bytes:
    """Of more snapshots than a GIF should hold, every second or third is taken, and so on."""
    entries = contents.snapshots
    entries = [entry for entry in entries if entry[0] >= (contents.discard or 0) * (1 - 1e-12)]
    if not entries:
        raise InputError(f"--discard {contents.discard:g} leaves no snapshots")
    entries = entries[:: math.ceil(len(entries) / _MOST_FRAMES)]
    scenes = [_scene(contents, time, path) for time, path in entries]
    lows, highs = zip(*map(concentration_range, scenes), strict=True)
    limits = min(lows), max(highs)

    frames: list[Image.Image] = []
    with canvas(6.4, 4.4) as figure:
        axes, screen, palette = figure.subplots(), FigureCanvasAgg(figure), _palette()
        scale = ScalarMappable(Normalize(*limits), COLOUR_MAP)
        figure.colorbar(scale, ax=axes, label="concentration $c$", shrink=0.9)
        for (time, _), scene in zip(entries, scenes, strict=True):
            for artist in [*axes.collections, *axes.patches]:
                artist.remove()
            units = contents.units
            draw_scene(axes, scene, frame=contents.frame, limits=limits, units=units)
            state = [
                contents.caption,
                f"$t$ = {units.time_text(time)}",
                units.speed_text(scene.speed),
            ]
            title = ", ".join(filter(None, state)) + streamline_caption(axes, contents.frame)
            axes.set_title(title if frames or "\n" in title else f"{title}\n", loc="left")
            screen.draw()
            picture = Image.fromarray(np.asarray(screen.buffer_rgba())).convert("RGB")
            frames.append(picture.quantize(palette=palette, dither=Image.Dither.NONE))
            figure.set_layout_engine("none")  # or the picture would shift with its title
    film = io.BytesIO()
    frames[0].save(
        film, "GIF", save_all=True, append_images=frames[1:], duration=_MILLISECONDS, loop=0
    )
    return film.getvalue()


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
