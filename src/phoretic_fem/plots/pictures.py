"""`plot`: every picture that a folder allows, or those that are asked for, as files."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from mpi4py import MPI

from phoretic_fem.errors import InputError
from phoretic_fem.parallel import on_root, turn
from phoretic_fem.plots import panels
from phoretic_fem.plots.animation import animate
from phoretic_fem.plots.contents import NEEDS, Contents
from phoretic_fem.plots.scene import is_laboratory
from phoretic_fem.plots.style import FORMATS, canvas, render
from phoretic_fem.results.storage import write_derived


def plot(
    folder: str | os.PathLike[str], *, what: str | Iterable[str] = (),
    out: str | os.PathLike[str] | None = None, format: str = "png", frame: str = "particle",
    discard: float | None = None, comm: MPI.Comm | None = None,
) -> list[Path]:  # fmt: skip
    """Draw into `out`, which is `plots/` in the folder by default, and return the files.

    Rank 0 does the work, and every rank gets the result.
    """
    names = [name.lower() for name in ([what] if isinstance(what, str) else what)]
    contents = Contents(Path(folder), frame, discard)
    target = contents.folder / "plots" if out is None else Path(out)
    with turn(comm, folder) as private:
        return on_root(private, lambda: write_derived(target, _pictures(contents, names, format)))


def _pictures(contents: Contents, names: list[str], format: str) -> dict[str, bytes]:
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}. Known: {', '.join(FORMATS)}")
    is_laboratory(contents.frame)
    if not os.path.isdir(contents.folder):  # noqa: PTH112 (never raises)
        raise InputError(f"{contents.folder} is not a folder")
    for name in names:
        if name not in NEEDS:
            raise InputError(f"unknown picture {name!r}. Known: {', '.join(NEEDS)}")
        if not contents.has(name):
            raise InputError(f"cannot draw {name} from {contents.folder}: it needs {NEEDS[name]}")
    if not (chosen := dict.fromkeys(names or filter(contents.has, NEEDS))):
        raise InputError(f"{contents.folder} holds nothing to draw: no run, sweep or branch")
    return dict(file for name in chosen for file in _files(contents, name, format))


def _files(contents: Contents, name: str, format: str) -> Iterator[tuple[str, bytes]]:
    # The two frames' pictures can lie side by side.
    framed = name in ("field", "average", "modes", "animation") and is_laboratory(contents.frame)
    suffix = "-laboratory" * framed
    if name == "animation":
        yield f"{name}{suffix}.gif", animate(contents)
    elif name == "modes":
        for number in contents.modes:
            with canvas(6.4, 4.4) as figure:
                panels.mode(figure.subplots(), contents, number)
                picture = render(figure, format)
            yield f"mode-{number}{suffix}.{format}", picture
    else:
        with canvas(6.4, 4.4) if name in panels.PANELS else canvas(*panels.DIAGRAM) as figure:
            if name in panels.PANELS:
                panels.PANELS[name](figure.subplots(), contents)
            else:
                panels.diagram(figure, contents, name)
            picture = render(figure, format)
        yield f"{name}{suffix}.{format}", picture
