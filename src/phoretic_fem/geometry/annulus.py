"""The built-in mesh: Gmsh's half annulus, graded toward jumps and stretched around a spheroid."""

import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from phoretic_fem.case.pattern import patterns
from phoretic_fem.case.schema import Case
from phoretic_fem.case.sections import MAX_NODES
from phoretic_fem.errors import InputError
from phoretic_fem.geometry.breaks import CLOSE, find_breaks
from phoretic_fem.geometry.cells import Cells
from phoretic_fem.geometry.recipe import Recipe
from phoretic_fem.results.fields.outline import turned
from phoretic_fem.results.fields.reference import Array

MAX_BREAKS = 40
# Beside a jump, the cells and the first ring are split at this share of their width.
GRADING = 0.15


@dataclass(frozen=True)
class Spheroid:
    """One with the unit sphere's volume, in an outer sphere."""

    aspect_ratio: float
    outer_radius: float

    @property
    def semi_axes(self) -> Array:
        """Along z and along ρ."""
        return self.aspect_ratio ** np.array([2 / 3, -1 / 3])

    @property
    def gap(self) -> float:
        """The widest one between the two."""
        return self.outer_radius - float(self.semi_axes.min())

    def surface(self, angles: Array) -> tuple[Array, Array]:
        """The points and normals at eccentric angles, which on a sphere are θ."""
        cos, sin = np.cos(angles), np.sin(angles)
        tangents = self.semi_axes * np.stack([-sin, cos], axis=-1)
        return self.semi_axes * np.stack([cos, sin], axis=-1), turned(tangents)

    def stretch(self, points: Array) -> Array:
        """Take the rings around the unit sphere to ellipses, confocal at first and round at last.

        Cells thus crowd where the surface curves most, and are smooth in the coordinates in which
        the solution is. Each ring keeps its width where it is widest.
        """
        if self.aspect_ratio == 1:
            return points
        short, long = np.sort(self.semi_axes)
        radius = np.linalg.norm(points, axis=-1, keepdims=True)
        minor = radius - 1 + short
        fading = (self.outer_radius**2 - minor**2) / (self.outer_radius**2 - short**2)
        major = np.sqrt(minor**2 + (long**2 - short**2) * fading)
        return points / radius * np.where(self.semi_axes > short, major, minor)


def annulus_cells(case: Case) -> Cells:
    recipe, body = _annulus(case)
    cells, _ = recipe.meshed()
    return replace(cells, points=body.stretch(cells.points))


def write_annulus(case: Case, path: Path) -> None:
    recipe, body = _annulus(case)
    recipe.write(path, body.stretch)


def _annulus(case: Case) -> tuple[Recipe, Spheroid]:
    """The round annulus that the body stretches into the case's mesh."""
    settings = case.mesh
    body = Spheroid(case.particle.aspect_ratio, settings.outer_radius)
    if (reach := body.semi_axes.max()) >= settings.outer_radius * (1 - 1e-3 * (reach > 1)):
        raise InputError(
            f"particle.aspect_ratio: the particle reaches out to {reach:.4g}, so it does not fit "
            f"within mesh.outer_radius = {settings.outer_radius:g}"
        )
    breaks = surface_breaks(case, body)
    angles, counts = sectors(breaks, settings.angular_cells)
    splits = int(any(breaks.values()))
    nodes = (settings.degree * (settings.rings + splits) + 1) * (settings.degree * sum(counts) + 1)
    if nodes > MAX_NODES:
        raise InputError(
            f"graded toward the jumps on the surface, the mesh has {nodes:,} nodes; "
            f"the limit is {MAX_NODES:,}"
        )
    parameters = {
        "outer_radius": settings.outer_radius if body.aspect_ratio == 1 else 1 + body.gap,
        "first_cell": settings.first_cell,
        "radial_cells": settings.rings,
        "split": splits * GRADING,
    }
    return Recipe("annulus.geo", {**parameters, "angles": angles, "cells": counts}), body


def surface_breaks(case: Case, body: Spheroid) -> dict[float, bool]:
    """The angles that need a cell edge, in order, and whether a pattern jumps there."""
    breaks: dict[float, bool] = {}
    last = 0.0
    found = find_breaks(patterns(case), body.surface, math.pi)
    for one in found:
        if CLOSE < one.place < math.pi - CLOSE:
            last = one.place if one.place > last + CLOSE else last
            breaks[last] = breaks.get(last, False) or one.is_jump
    if len(breaks) > MAX_BREAKS:
        raise InputError(
            f"{' and '.join(sorted({one.key for one in found}))}: {len(breaks)} jumps and kinks "
            f"on the surface are too many for the mesh to follow; the limit is {MAX_BREAKS}"
        )
    return breaks


def sectors(breaks: dict[float, bool], cells: int) -> tuple[list[float], list[int]]:
    """The angles that bound the sectors, and each one's count of even cells."""
    if not breaks:
        return [0, math.pi * (cells // 2) / cells, math.pi], [cells // 2, cells - cells // 2]
    width = math.pi / cells
    angles, counts = [0.0], []
    marks = [(0.0, False), *breaks.items(), (math.pi, False)]
    for (start, jump_at_start), (end, jump_at_end) in itertools.pairwise(marks):
        offset = min(width, end - start) * GRADING
        first = [start, start + offset] if jump_at_start else [start]
        last = [end - offset, end] if jump_at_end else [end]
        # Mirror images must round alike, so a tie is moved off the round numbers.
        even = max(1, round((last[0] - first[-1]) / width - 1e-6))
        angles += [*first[1:], *last]
        counts += [1] * (len(first) - 1) + [even] + [1] * (len(last) - 1)
    return angles, counts
