"""Lay out each named picture as a figure, and the overview with which a job ends."""

import math
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from phoretic_fem.errors import InputError
from phoretic_fem.plots import azimuthal, mesh, panels, plates
from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.fit import draw_fit
from phoretic_fem.plots.frames import check_frame
from phoretic_fem.plots.style import canvas, render
from phoretic_fem.results.folder import FINAL, PICTURE
from phoretic_fem.results.reader import ResultReader, store_of
from phoretic_fem.results.storage import write_whole
from phoretic_fem.results.store import Store

# The width and height of figures, in inches.
_DEFAULT_SIZE = (6.4, 4.4)
_SIZES = {
    "branch": (7.2, 6.0),
    "sweep": (7.2, 6.0),
    "map": (8.0, 5.0),
    "fit": (6.4, 5.6),
    "mesh": mesh.SIZE,
    "path": (6.4, 5.4),
    "surface": (9.6, 4.6),
}
# The overview is a grid of panels of this size.
_PANEL_WIDTH = 5.8
_PANEL_HEIGHT = 4
_MOST_COLUMNS = 3
_OVERVIEW_DPI = 120


def figure(contents: Contents, name: str, mode: int = 0, m: int = 0) -> Figure:
    """Draw the picture with this name. For `modes`, `mode` and the wavenumber `m` choose one."""
    if name == "species":
        return _grid(contents, [])
    size = azimuthal.SIZE if m else _SIZES.get(name, _DEFAULT_SIZE)
    with canvas(*size) as drawn:
        if name == "mesh":
            mesh.draw_mesh(drawn, contents.store.fields(FINAL), contents.store, contents.units)
        elif name == "modes":
            plates.mode(drawn, contents, mode, m)
        elif name == "surface":
            plates.both_sides(drawn, contents)
        elif name == "fit":
            draw_fit(drawn, contents)
        elif name in ("branch", "sweep"):
            plates.diagram(drawn, contents, name)
        else:
            panels.PANELS[name](drawn.subplots(), contents)
        return drawn


def overview(contents: Contents) -> Figure | None:
    """Draw a job's overview, or return None if there is nothing to show.

    It is a map, a fit or a diagram, or else the fields beside U(t) or the eigenvalues.
    """
    if contents.maps_states:
        return figure(contents, "map")
    for name in ("fit", "boundary", "branch", "sweep"):
        if contents.has(name):
            return figure(contents, name)
    wanted = ["speed", "gap"]
    if contents.is_orbit:
        wanted.append("phase")
    wanted += [
        "above" if contents.has("above") else "path",
        "eigenvalues",
        "field",
        "surface",
        "multipliers",
    ]
    names = [name for name in wanted if contents.has(name)]
    if not names:
        return None
    return _grid(contents, names)


def draw_overview(folder: Path) -> None:
    """Write a job's overview into its folder, if there is anything to show."""
    drawn = overview(Contents(Store(folder)))
    if drawn is not None:
        write_whole(folder / PICTURE, render(drawn, dpi=_OVERVIEW_DPI))


def figure_of(
    result: ResultReader,
    what: str | None,
    frame: str,
    discard: float | str | None,
    mode: int,
    m: int,
) -> Figure:
    """Check the arguments of `Result.plot`, and draw the figure that they ask for."""
    check_frame(frame)
    contents = Contents(store_of(result), frame, discard, result)
    if what is None:
        drawn = overview(contents)
        if drawn is None:
            raise InputError(f"{contents.store} holds nothing to draw")
        return drawn
    name = what.lower()
    if name == "animation":
        raise InputError("an animation is no figure: phoretic_fem.plot writes it from a folder")
    contents.require(name)
    if name != "modes":
        return figure(contents, name)
    _require_mode(contents, mode, m)
    return figure(contents, name, mode, m)


def _require_mode(contents: Contents, mode: int, m: int) -> None:
    """Refuse a mode that was not stored, and say which there are with the wavenumber m."""
    if (mode, m) in contents.modes:
        return
    asked = f"mode {mode} with m = {m}" if m else f"mode {mode}"
    count = sum(wavenumber == m for _, wavenumber in contents.modes)
    known = f"only 0 to {count - 1}" if count else "none"
    raise InputError(f"there is no {asked}, but {known}")


def _grid(contents: Contents, names: list[str]) -> Figure:
    """Draw the panels with these names in a grid, followed by one for each species but c."""
    drawings = [panels.PANELS[name] for name in names]
    drawings += [partial(panels.species, name=name) for name in contents.species]
    # Four panels make a square, where three columns would leave one alone.
    columns = 2 if len(drawings) == 4 else min(len(drawings), _MOST_COLUMNS)
    rows = math.ceil(len(drawings) / columns)
    with canvas(_PANEL_WIDTH * columns, _PANEL_HEIGHT * rows) as drawn:
        for number, draw in enumerate(drawings, start=1):
            draw(drawn.add_subplot(rows, columns, number), contents)
        return drawn
