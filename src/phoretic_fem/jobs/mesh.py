"""The job `mesh`: a case's mesh as a Gmsh file, or as a picture."""

import math
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from phoretic_fem.case import Case
from phoretic_fem.errors import InputError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.geometry.build import case_cells, write_built_in_mesh
from phoretic_fem.geometry.cells import Cells
from phoretic_fem.geometry.size import size_warnings
from phoretic_fem.geometry.wall_map import Gaps
from phoretic_fem.geometry.walls import WallMesh
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.results.folder import FINAL
from phoretic_fem.results.store import Store

_PICTURES = (".png", ".pdf", ".svg")


def check_name(path: Path) -> None:
    """Refuse a name that does not say which kind of file is wanted."""
    if path.suffix not in (".msh", *_PICTURES):
        raise InputError(f"{path}: the name must end in .msh, or in {', '.join(_PICTURES)}")


def write_mesh(case: Case, path: Path) -> dict[str, int]:
    """Make a new file. Returns the numbers of `cells` and of `dofs`.

    A `mesh.file` is checked, and copied with its lengths multiplied by `mesh.scale`. If
    `initial.from` is a job on this very mesh that warned of it, a picture marks the cells that
    were meant. With walls, it shows the mesh at the gap where that job ended.
    """
    cells = case_cells(case)
    data = b""
    if path.suffix in _PICTURES:
        from phoretic_fem.plots.mesh import picture_of_mesh  # Matplotlib is slow to load

        job = Store(case.initial.from_)
        shapes = _shapes_as_in(job.fields(FINAL), cells, case) if FINAL in job else cells.shapes
        if shapes is None:
            raise InputError(
                f"initial.from: {job} is on another mesh. Name that folder as the case"
            )
        data = picture_of_mesh(shapes, job, case.settings(), path.suffix[1:])
    elif case.mesh.file:
        from phoretic_fem.geometry.files.reading import scaled_copy  # Gmsh is slow to load

        data = scaled_copy(case.mesh.file, case.mesh.scale)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(data)
    except OSError as error:
        raise InputError(f"cannot write a new file {path}: {error.strerror}") from None
    if not data:
        write_built_in_mesh(case, path)
    Reporter(MPI.COMM_SELF, log=None, quiet=True).warn(*size_warnings(cells.outline(), case))
    return {"cells": len(cells), "dofs": cells.count_nodes(case.mesh.degree)}


def _shapes_as_in(stored: CellFields, cells: Cells, case: Case) -> CellFields | None:
    """Return a case's cells at the gap of some stored fields, or None if those have other cells."""
    if stored.planes and stored.geometry is cells.geometry and cells.standard is not None:
        outline = stored.outline()
        above = stored.planes.top - outline[:, 0].max() if stored.planes.has_ceiling else math.inf
        mesh = replace(WallMesh.of(case), first_gaps=Gaps(stored.planes.gap(outline), above))
        cells = replace(cells, points=mesh.mapped(cells.standard))
    return cells.shapes if cells.shapes.has_cells_of(stored) else None
