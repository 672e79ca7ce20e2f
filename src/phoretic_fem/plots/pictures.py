"""The command `plot`, which writes a folder's pictures as files."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

from phoretic_fem.analysis.tracks import TrackTable
from phoretic_fem.errors import InputError
from phoretic_fem.parallel import on_root, turn
from phoretic_fem.plots.animation import animate
from phoretic_fem.plots.beside import draw_beside
from phoretic_fem.plots.contents import NEEDS, Contents
from phoretic_fem.plots.films import FILM, find_ffmpeg
from phoretic_fem.plots.frames import check_frame, is_laboratory
from phoretic_fem.plots.mesh import warned_of_coarse_mesh
from phoretic_fem.plots.overview import figure
from phoretic_fem.plots.style import FORMATS, render
from phoretic_fem.results import errata
from phoretic_fem.results.folder import mode_name
from phoretic_fem.results.reader import ResultReader, store_of
from phoretic_fem.results.storage import write_derived
from phoretic_fem.results.store import Store

# These pictures depend on the frame. It is in their files' names, so both can lie side by side.
_WITH_FLOW = ("field", "species", "average", "modes", "animation")
# These pictures show nothing of a particle that is held in place.
_OF_TRAVEL = ("position", "msd", "vac")


def plot(
    folder: str | os.PathLike[str],
    *,
    what: str | Iterable[str] = (),
    out: str | os.PathLike[str] | None = None,
    format: str = "png",
    frame: str = "particle",
    discard: float | str | None = None,
    beside: str | os.PathLike[str] | Any = None,
    track: str | int | None = None,
    frame_rate: float | str | None = None,
    pixel_size: float | str | None = None,
    boundaries: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
    comm: MPI.Comm | None = None,
) -> list[Path]:
    """Draw what a job's folder holds, and return the files.

    Args:
        folder: The folder of a job that has ended, is running or was killed.
        what: The names of some pictures. By default they are all that the folder allows.
        out: Where to write. By default it is `plots/` in the folder.
        format: `png`, `pdf` or `svg`. With `mp4` the animation is a film, and the default picture.
        frame: `particle` or `laboratory`, for the streamlines and the animation's camera.
        discard: How much time to leave out at the start of a run. It may have a unit.
        beside: A table of tracks to draw with the run. That is then the default picture.
        track: As for `analyze`, for that table.
        frame_rate: Likewise.
        pixel_size: Likewise.
        boundaries: Folders of `continue --event`, to lay over a sweep's map. That is then the
            default picture.
        comm: An MPI communicator. Its rank 0 does the work, and every rank gets the result.
    """
    if out is False or isinstance(folder, ResultReader):
        raise InputError("plot writes files from a folder. For a figure, call Result.plot")
    if isinstance(what, str):
        what = [what]
    names = [name.lower() for name in what]
    if isinstance(boundaries, str | os.PathLike):
        boundaries = [boundaries]
    overlaid = tuple(map(store_of, boundaries))
    if overlaid:
        names.append("map")
    contents = Contents(Store(Path(folder)), frame, discard, boundaries=overlaid)
    target = Path(folder, "plots") if out is None else Path(out)
    for warning in errata.errata(Path(folder)):
        errata.announce(warning)
    if beside is None and any(option is not None for option in (track, frame_rate, pixel_size)):
        raise InputError("--track, --frame-rate and --pixel-size are for the table of --beside")

    def work() -> list[Path]:
        _check(contents, names, format)
        files = {}
        if beside is not None:
            drawn = draw_beside(contents, TrackTable(beside, frame_rate, pixel_size), track)
            files[f"beside.{_still(format)}"] = render(drawn, _still(format))
        if names or format == FILM or not files:
            files |= _pictures(contents, names, format)
        return write_derived(target, files)

    with turn(comm, folder) as private:
        return on_root(private, work)


def _check(contents: Contents, names: list[str], format: str) -> None:
    """Refuse a request before anything is drawn."""
    if format not in (*FORMATS, FILM):
        raise InputError(f"unknown format {format!r}. Known: {', '.join((*FORMATS, FILM))}")
    check_frame(contents.frame)
    if not os.path.isdir(str(contents.store)):  # noqa: PTH112 (never raises)
        raise InputError(f"{contents.store} is not a folder")
    for name in names:
        contents.require(name)
    if format == FILM:
        contents.require("animation")
        find_ffmpeg()


def _still(format: str) -> str:
    """Return the format of the pictures that do not move."""
    return "png" if format == FILM else format


def _pictures(contents: Contents, names: list[str], format: str) -> dict[str, bytes]:
    """Draw the pictures, and return the contents of each file by its name."""
    chosen = names or (["animation"] if format == FILM else _default_pictures(contents))
    if not chosen:
        raise InputError(f"{contents.store} holds nothing to draw: no run, sweep or branch")
    files: dict[str, bytes] = {}
    for name in dict.fromkeys(chosen):  # each only once
        files.update(_files(contents, name, format))
    return files


def _default_pictures(contents: Contents) -> list[str]:
    """Return all pictures that the job allows, but for those that would say little.

    The mesh is among them only if the job warned of it, and the map only if the job named states.
    """
    names = [name for name in NEEDS if contents.has(name)]
    if "mesh" in names and not warned_of_coarse_mesh(contents.store):
        names.remove("mesh")
    if "map" in names and not contents.maps_states:
        names.remove("map")
    if contents.is_still:
        names = [name for name in names if name not in _OF_TRAVEL]
    return names


def _files(contents: Contents, name: str, format: str) -> Iterator[tuple[str, bytes]]:
    """Draw one picture, and yield the name and the contents of each of its files."""
    suffix = "-laboratory" if name in _WITH_FLOW and is_laboratory(contents.frame) else ""
    if name == "animation":
        moving = FILM if format == FILM else "gif"
        yield f"{name}{suffix}.{moving}", animate(contents, moving)
        return
    format = _still(format)
    if name == "modes":
        for number, m in contents.modes:
            stem = mode_name(number, m)
            if m == 0:  # a mode off the axis is drawn without its flow
                stem += suffix
            yield f"{stem}.{format}", render(figure(contents, name, number, m), format)
    else:
        yield f"{name}{suffix}.{format}", render(figure(contents, name), format)
