"""`plot`: every picture that a folder allows, or those that are asked for, as files."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from mpi4py import MPI

from phoretic_fem.errors import InputError
from phoretic_fem.parallel import on_root, turn
from phoretic_fem.plots.animation import animate
from phoretic_fem.plots.contents import NEEDS, Contents
from phoretic_fem.plots.mesh import has_warned
from phoretic_fem.plots.overview import figure
from phoretic_fem.plots.scene import is_laboratory
from phoretic_fem.plots.style import FORMATS, render
from phoretic_fem.results.folder import mode_name
from phoretic_fem.results.result import Result
from phoretic_fem.results.storage import write_derived
from phoretic_fem.results.store import Store


def plot(
    folder: str | os.PathLike[str], *, what: str | Iterable[str] = (),
    out: str | os.PathLike[str] | None = None, format: str = "png", frame: str = "particle",
    discard: float | None = None, comm: MPI.Comm | None = None,
) -> list[Path]:  # fmt: skip
    """Draw what a job's folder holds, and return the files.

    Args:
        folder: Of a job that has ended, is running or was killed.
        what: The names of some pictures. By default they are all that the folder allows.
        out: Where to write. By default it is `plots/` in the folder.
        format: `png`, `pdf` or `svg`.
        frame: `particle` or `laboratory`, for the streamlines.
        discard: How much time to leave out at the start of a run.
        comm: Its rank 0 does the work, and every rank gets the result.
    """
    if out is False or isinstance(folder, Result):
        raise InputError("plot writes files from a folder. For a figure, call Result.plot")
    names = [name.lower() for name in ([what] if isinstance(what, str) else what)]
    contents = Contents(Store(Path(folder)), frame, discard)
    target = Path(folder, "plots") if out is None else Path(out)
    with turn(comm, folder) as private:
        return on_root(private, lambda: write_derived(target, _pictures(contents, names, format)))


def _pictures(contents: Contents, names: list[str], format: str) -> dict[str, bytes]:
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}. Known: {', '.join(FORMATS)}")
    is_laboratory(contents.frame)
    if not os.path.isdir(str(contents.store)):  # noqa: PTH112 (never raises)
        raise InputError(f"{contents.store} is not a folder")
    for name in names:
        contents.require(name)
    worthwhile = (name for name in NEEDS if name != "mesh" or has_warned(contents.store))
    if not (chosen := dict.fromkeys(names or filter(contents.has, worthwhile))):
        raise InputError(f"{contents.store} holds nothing to draw: no run, sweep or branch")
    return dict(file for name in chosen for file in _files(contents, name, format))


def _files(contents: Contents, name: str, format: str) -> Iterator[tuple[str, bytes]]:
    # The two frames' pictures can lie side by side.
    framed = name in ("field", "species", "average", "modes", "animation") and is_laboratory(
        contents.frame
    )
    suffix = "-laboratory" * framed
    if name == "animation":
        yield f"{name}{suffix}.gif", animate(contents)
    elif name == "modes":
        for number, m in contents.modes:
            file = f"{mode_name(number, m)}{suffix * (not m)}.{format}"
            yield file, render(figure(contents, name, number, m), format)
    else:
        yield f"{name}{suffix}.{format}", render(figure(contents, name), format)
