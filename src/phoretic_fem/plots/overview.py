"""The picture that ends a job."""

from pathlib import Path

from phoretic_fem.plots import panels
from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.style import canvas, render
from phoretic_fem.results.folder import PICTURE
from phoretic_fem.results.storage import write_whole


def draw_overview(folder: Path) -> None:
    """A branch's or a sweep's diagram, or else the fields beside U(t) or the eigenvalues."""
    contents = Contents(Path(folder))
    for name in ("branch", "sweep"):
        if contents.has(name):
            with canvas(*panels.DIAGRAM) as figure:
                panels.diagram(figure, contents, name)
                return write_whole(contents.folder / PICTURE, render(figure, dpi=120))
    names = [name for name in ("speed", "eigenvalues", "field") if contents.has(name)]
    if not names:
        return None
    with canvas(5.8 * len(names), 4) as figure:
        for name, axes in zip(names, figure.subplots(1, len(names), squeeze=False)[0], strict=True):
            panels.PANELS[name](axes, contents)
        return write_whole(contents.folder / PICTURE, render(figure, dpi=120))
