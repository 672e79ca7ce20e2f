"""The two formats of an animation: a GIF, and a film that ffmpeg encodes."""

import io
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from PIL import Image

from phoretic_fem.errors import InputError
from phoretic_fem.plots.style import COLOUR_MAP

FILM = "mp4"
_GIF_MILLISECONDS = 120
_FILM_RATE = 12  # frames in a second


def as_gif(pictures: Iterator[Image.Image]) -> bytes:
    """Return the contents of a GIF that shows the pictures in an endless loop."""
    palette = _palette()
    first, *rest = (one.quantize(palette=palette, dither=Image.Dither.NONE) for one in pictures)
    film = io.BytesIO()
    first.save(film, "GIF", save_all=True, append_images=rest, duration=_GIF_MILLISECONDS, loop=0)
    return film.getvalue()


def as_film(pictures: Iterator[Image.Image]) -> bytes:
    """Return the contents of an MP4 file, in the pixel format that every player takes."""
    program = find_ffmpeg()
    with tempfile.TemporaryDirectory() as folder:
        for number, picture in enumerate(pictures):
            picture.save(Path(folder, f"{number:05d}.png"), compress_level=1)
        reading = ["-framerate", str(_FILM_RATE), "-i", "%05d.png"]
        even_size = ["-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white"]
        writing = ["-pix_fmt", "yuv420p", "-movflags", "+faststart", "film.mp4"]
        command = [program, "-nostdin", "-loglevel", "error", *reading, *even_size, *writing]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise InputError(f"ffmpeg could not write the film: {done.stderr.strip()[-300:]}")
        return Path(folder, "film.mp4").read_bytes()


def find_ffmpeg() -> str:
    """Return the program's path, or raise `InputError` with the way to get it."""
    folders = [os.environ.get("PATH", os.defpath), str(Path(sys.executable).parent)]
    program = shutil.which("ffmpeg", path=os.pathsep.join(folders))
    if program is None:
        raise InputError(
            "--format mp4 needs the program ffmpeg. Get it with `conda install -c conda-forge "
            "ffmpeg` or from your system's packages, or leave out --format for a GIF"
        )
    return str(Path(program).absolute())


def _palette() -> Image.Image:
    """Return the 256 colours that all frames share, so that nothing flickers."""
    scale = colormaps[COLOUR_MAP](np.linspace(0, 1, 192))[:, :3]
    greys = np.linspace([0, 0, 0], [1, 1, 1], 32)
    pale = (1 + scale[::6]) / 2  # for the edges of white lines
    colours = np.rint(255 * np.vstack([scale, greys, pale])).astype(np.uint8)
    palette = Image.new("P", (1, 1))
    palette.putpalette(colours.tobytes())
    return palette
