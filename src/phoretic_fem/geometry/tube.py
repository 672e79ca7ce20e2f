"""The built-in mesh of a tube, graded toward the gap and toward jumps on the surface."""

import math
from dataclasses import replace
from pathlib import Path

from phoretic_fem.case.schema import Case
from phoretic_fem.case.sections import MAX_NODES
from phoretic_fem.errors import InputError
from phoretic_fem.geometry.cells import Cells
from phoretic_fem.geometry.grading import (
    break_angles,
    edge_angles,
    first_ring_split,
    graded_toward_gap,
)
from phoretic_fem.geometry.recipe import Recipe
from phoretic_fem.geometry.spheroid import Spheroid

# Gmsh draws each cell near the particle by itself, which takes time.
_MAX_CELLS = 20_000
# In `tube.geo`, `mesh.radial_cells` rings would reach this far.
_RINGS_REACH = 100
# The estimate of the count of cells takes a tube to reach at least this far.
_LEAST_REACH = 10
_MIN_ANGULAR_CELLS = 4

# A narrower gap gets the cells of this one, so that its mesh is the user's to refine.
_GRADED_GAP = 0.05


def tube_cells(case: Case) -> Cells:
    """Return the cells between the case's particle and its tube."""
    body = Spheroid(case.particle.aspect_ratio)
    cells, _ = _recipe(case, body).mesh()
    # Gmsh spaces nodes by length, but an ellipse is far smoother in its eccentric angle.
    around_sphere = replace(cells, points=cells.points / body.semi_axes).rounded("particle", 1.0)
    if around_sphere.folded().any():
        raise InputError("mesh.angular_cells: so few cells do not fit between particle and wall")
    return replace(around_sphere, points=around_sphere.points * body.semi_axes)


def write_tube(case: Case, path: Path) -> None:
    """Save the mesh between the case's particle and its tube as a Gmsh file."""
    _recipe(case, Spheroid(case.particle.aspect_ratio)).write(path)


def _recipe(case: Case, body: Spheroid) -> Recipe:
    """Return the recipe of the case's tube, or refuse one that has too many cells."""
    settings = case.mesh
    radius = case.tube.radius
    assert radius is not None
    along, across = body.semi_axes
    breaks = break_angles(case, body)
    relative_gap = max(radius - across, _GRADED_GAP) / across
    cells = max(_MIN_ANGULAR_CELLS, settings.angular_cells + settings.angular_cells % 2)
    angles = edge_angles(graded_toward_gap(breaks, cells, relative_gap, math.pi / 2), cells)

    # This is an upper bound on the count of cells, which `tube.geo` works out in full.
    reach = max(case.half_length, radius, _LEAST_REACH)
    count = len(angles) * (2 + settings.rings * math.log(reach) / math.log(_RINGS_REACH))
    if count > _MAX_CELLS or count * settings.degree**2 > MAX_NODES:
        raise InputError(
            f"mesh.radial_cells and mesh.angular_cells give this tube about {count:,.0f} cells; "
            f"the limit is {_MAX_CELLS:,}"
        )

    parameters = {
        "radius": radius,
        "half_length": case.half_length,
        "along": along,
        "across": across,
        "first_cell": settings.first_cell,
        "radial_cells": settings.rings,
        "split": first_ring_split(breaks),
    }
    return Recipe("tube.geo", {**parameters, "angles": angles})
