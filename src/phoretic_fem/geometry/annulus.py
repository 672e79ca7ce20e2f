"""The built-in mesh: Gmsh's half annulus, graded toward jumps and stretched around a spheroid."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from phoretic_fem.case.schema import Case
from phoretic_fem.case.sections import MAX_NODES
from phoretic_fem.errors import InputError
from phoretic_fem.fields.reference import Array
from phoretic_fem.geometry.cells import Cells
from phoretic_fem.geometry.grading import break_angles, first_ring_split, sectors
from phoretic_fem.geometry.recipe import Recipe
from phoretic_fem.geometry.spheroid import Spheroid

# A spheroid has to leave this share of the outer radius free.
_CLEARANCE = 1e-3


def annulus_cells(case: Case) -> Cells:
    """Return the cells between the case's particle and its outer sphere."""
    body = Spheroid(case.particle.aspect_ratio)
    cells, _ = _recipe(case, body).mesh()
    return replace(cells, points=_stretch(body, case.mesh.outer_radius, cells.points))


def write_annulus(case: Case, path: Path) -> None:
    """Save the mesh between the case's particle and its outer sphere as a Gmsh file."""
    body = Spheroid(case.particle.aspect_ratio)
    _recipe(case, body).write(path, move=partial(_stretch, body, case.mesh.outer_radius))


def _recipe(case: Case, body: Spheroid) -> Recipe:
    """Return the recipe of the round annulus that `_stretch` turns into the case's mesh."""
    settings = case.mesh
    _check_fit(body, settings.outer_radius)
    breaks = break_angles(case, body)
    angles, counts = sectors(breaks, settings.angular_cells)
    split = first_ring_split(breaks)

    rings = settings.rings + 1 if split else settings.rings
    nodes = (settings.degree * rings + 1) * (settings.degree * sum(counts) + 1)
    if nodes > MAX_NODES:
        raise InputError(
            f"graded toward the jumps on the surface, the mesh has {nodes:,} nodes; "
            f"the limit is {MAX_NODES:,}"
        )

    round_radius = settings.outer_radius
    if body.aspect_ratio != 1:
        widest_gap = settings.outer_radius - float(body.semi_axes.min())
        round_radius = 1 + widest_gap
    parameters = {
        "outer_radius": round_radius,
        "first_cell": settings.first_cell,
        "radial_cells": settings.rings,
        "split": split,
    }
    return Recipe("annulus.geo", {**parameters, "angles": angles, "cells": counts})


def _check_fit(body: Spheroid, outer_radius: float) -> None:
    """Refuse a particle that reaches the outer sphere."""
    reach = body.semi_axes.max()
    limit = outer_radius * (1 - _CLEARANCE) if reach > 1 else outer_radius
    if reach >= limit:
        raise InputError(
            f"particle.aspect_ratio: the particle reaches out to {reach:.4g}, so it does not fit "
            f"within mesh.outer_radius = {outer_radius:g}"
        )


def _stretch(body: Spheroid, outer_radius: float, points: Array) -> Array:
    """Map the rings around the unit sphere to ellipses, confocal at first and round at last.

    Cells thus crowd where the surface curves most, and are smooth in the coordinates in which
    the solution is. Each ring keeps its width where it is widest.
    """
    if body.aspect_ratio == 1:
        return points
    short, long = np.sort(body.semi_axes)
    radius = np.linalg.norm(points, axis=-1, keepdims=True)
    minor = radius - 1 + short
    fading = (outer_radius**2 - minor**2) / (outer_radius**2 - short**2)
    major = np.sqrt(minor**2 + (long**2 - short**2) * fading)
    return points / radius * np.where(body.semi_axes > short, major, minor)
