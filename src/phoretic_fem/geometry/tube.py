"""The built-in mesh of a tube, graded toward the gap and toward jumps on the surface."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from phoretic_fem.case.schema import Case
from phoretic_fem.case.sections import MAX_NODES
from phoretic_fem.errors import InputError
from phoretic_fem.geometry.annulus import GRADING, Spheroid, sectors, surface_breaks
from phoretic_fem.geometry.breaks import CLOSE
from phoretic_fem.geometry.cells import Cells
from phoretic_fem.geometry.recipe import Recipe

# Gmsh draws each cell near the particle by itself, which takes time.
MAX_CELLS = 20_000
# A narrower gap gets the cells of this one, so that its mesh is the user's to refine.
_GRADED_GAP = 0.05


def tube_cells(case: Case) -> Cells:
    recipe, body = _tube(case)
    (cells, _), semi_axes = recipe.meshed(), body.semi_axes
    # Gmsh spaces nodes by length, but an ellipse is far smoother in its eccentric angle.
    cells = replace(cells, points=cells.points / semi_axes).rounded("particle", 1.0)
    if cells.folded().any():
        raise InputError("mesh.angular_cells: so few cells do not fit between particle and wall")
    return replace(cells, points=cells.points * semi_axes)


def write_tube(case: Case, path: Path) -> None:
    _tube(case)[0].write(path)


def _tube(case: Case) -> tuple[Recipe, Spheroid]:
    settings, radius, length = case.mesh, case.tube.radius, case.half_length
    assert radius is not None
    body = Spheroid(case.particle.aspect_ratio, math.inf)
    along, across = body.semi_axes
    breaks = surface_breaks(case, body)
    angles = _angles(breaks, settings.angular_cells, max(radius - across, _GRADED_GAP) / across)
    # At most so many: the file has the details.
    count = len(angles) * (2 + settings.rings * math.log(max(length, radius, 10)) / math.log(100))
    if count > MAX_CELLS or count * settings.degree**2 > MAX_NODES:
        raise InputError(
            f"mesh.radial_cells and mesh.angular_cells give this tube about {count:,.0f} cells; "
            f"the limit is {MAX_CELLS:,}"
        )
    parameters = {
        "radius": radius, "half_length": length, "along": along, "across": across,
        "first_cell": settings.first_cell, "radial_cells": settings.rings,
        "split": GRADING * any(breaks.values()),
    }  # fmt: skip
    return Recipe("tube.geo", {**parameters, "angles": angles}), body


def _angles(breaks: dict[float, bool], cells: int, gap: float) -> list[float]:
    """Those of all cell edges on the particle. The `gap` is over its half width."""
    cells = max(4, cells + cells % 2)
    # The gap doubles within this angle of the equator. The cells there take a share of that.
    width = math.sqrt(2 * gap) * 6 / cells
    for offset in [0, *(width * 2**k for k in range(3) if width * 2**k < 0.75 * math.pi / cells)]:
        for angle in math.pi / 2 - offset, math.pi / 2 + offset:
            if all(abs(angle - other) > max(CLOSE / 100, offset / 3) for other in breaks):
                breaks = breaks | {angle: False}
    bounds, counts = sectors(dict(sorted(breaks.items())), cells)
    parts = zip(itertools.pairwise(bounds), counts, strict=True)
    return [0.0, *(x for ends, count in parts for x in np.linspace(*ends, count + 1)[1:].tolist())]
