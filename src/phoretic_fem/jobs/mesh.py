"""The job `mesh`: a case's mesh as a Gmsh file, or as a picture."""

from pathlib import Path

from phoretic_fem.case import Case
from phoretic_fem.errors import InputError
from phoretic_fem.geometry.annulus import write_annulus
from phoretic_fem.geometry.build import case_cells
from phoretic_fem.geometry.tube import write_tube
from phoretic_fem.results.folder import FINAL
from phoretic_fem.results.store import Store

_PICTURES = (".png", ".pdf", ".svg")


def check_name(path: Path) -> None:
    if path.suffix not in (".msh", *_PICTURES):
        raise InputError(f"{path}: the name must end in .msh, or in {', '.join(_PICTURES)}")


def write_mesh(case: Case, path: Path) -> dict[str, int]:
    """Make a new file. Returns the numbers of `cells` and of `dofs`.

    A `mesh.file` is checked and copied. If `initial.from` is a job on this very mesh that warned
    of it, a picture marks the cells that were meant.
    """
    cells, data = case_cells(case), b""
    if path.suffix in _PICTURES:
        from phoretic_fem.plots.mesh import picture_of_mesh  # Matplotlib is slow to load

        job = Store(case.initial.from_)
        if FINAL in job and not cells.shapes.has_cells_of(job.fields(FINAL)):
            raise InputError(
                f"initial.from: {job} is on another mesh. Name that folder as the case"
            )
        data = picture_of_mesh(cells.shapes, job, case.settings(), path.suffix[1:])
    elif case.mesh.file:
        data = case.mesh.file.read_bytes()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(data)
    except OSError as error:
        raise InputError(f"cannot write a new file {path}: {error.strerror}") from None
    if not data:
        (write_tube if case.tube.radius else write_annulus)(case, path)
    return {"cells": len(cells), "dofs": cells.count_nodes(case.mesh.degree)}
