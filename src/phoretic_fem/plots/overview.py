"""Each picture as a figure, and the one that ends a job."""

from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from phoretic_fem.errors import InputError
from phoretic_fem.plots import azimuthal, mesh, panels
from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.scene import is_laboratory
from phoretic_fem.plots.style import canvas, render
from phoretic_fem.results.folder import FINAL, PICTURE
from phoretic_fem.results.result import Result
from phoretic_fem.results.storage import write_whole
from phoretic_fem.results.store import Store

_SIZES = {
    "branch": (7.2, 6.0), "sweep": (7.2, 6.0), "mesh": mesh.SIZE, "path": (6.4, 5.4),
    "surface": (9.6, 4.6),
}  # fmt: skip


def figure(contents: Contents, name: str, mode: int = 0, m: int = 0) -> Figure:
    if name == "species":
        return _grid(contents, [])
    with canvas(*(azimuthal.SIZE if m else _SIZES.get(name, (6.4, 4.4)))) as made:
        if name == "mesh":
            mesh.draw_mesh(made, contents.store.fields(FINAL), contents.store, contents.units)
        elif name == "modes":
            panels.mode(made, contents, mode, m)
        elif name == "surface":
            panels.both_sides(made, contents)
        elif name in panels.PANELS:
            panels.PANELS[name](made.subplots(), contents)
        else:
            panels.diagram(made, contents, name)
        return made


def overview(contents: Contents) -> Figure | None:
    """A branch's or a sweep's diagram, or else the fields beside U(t) or the eigenvalues."""
    for name in filter(contents.has, ("branch", "sweep")):
        return figure(contents, name)
    wanted = "speed", *["phase"] * contents.is_orbit, "path", "eigenvalues", "field", "surface"
    wanted += ("multipliers",)
    if not (names := list(filter(contents.has, wanted))):
        return None
    return _grid(contents, names)


def _grid(contents: Contents, names: list[str]) -> Figure:
    """These panels, and then one for each species."""
    drawings = [panels.PANELS[name] for name in names]
    drawings += [partial(panels.species, name=name) for name in contents.species]
    columns = 2 if len(drawings) == 4 else min(len(drawings), 3)
    rows = -(-len(drawings) // columns)
    with canvas(5.8 * columns, 4 * rows) as made:
        for number, draw in enumerate(drawings, start=1):
            draw(made.add_subplot(rows, columns, number), contents)
        return made


def draw_overview(folder: Path) -> None:
    if made := overview(Contents(Store(folder))):
        write_whole(folder / PICTURE, render(made, dpi=120))


def figure_of(
    result: Result, what: str | None, frame: str, discard: float | None, mode: int, m: int
) -> Figure:
    is_laboratory(frame)
    contents = Contents(result._store, frame, discard, result)
    if what is None:
        if made := overview(contents):
            return made
        raise InputError(f"{contents.store} holds nothing to draw")
    if what.lower() == "animation":
        raise InputError("an animation is no figure: phoretic_fem.plot writes it from a folder")
    contents.require(what.lower())
    if what.lower() != "modes":
        return figure(contents, what.lower())
    if (mode, m) not in contents.modes:
        count = sum(other == m for _, other in contents.modes)
        known = f"only 0 to {count - 1}" if count else "none"
        raise InputError(f"there is no mode {mode}{f' with m = {m}' * bool(m)}, but {known}")
    return figure(contents, "modes", mode, m)
