"""A picture of a mesh, in which the cells that were too coarse for a job are marked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from phoretic_fem.cautions import coarse_in_old_file
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.planes import Planes
from phoretic_fem.fields.reference import SQUARE, Array
from phoretic_fem.fields.roughness import LIMITS, Roughness
from phoretic_fem.fields.species import species_in, stored_name
from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.quantities import RHO, Z, set_quantities
from phoretic_fem.plots.style import COLOURS, canvas, render
from phoretic_fem.plots.walls import draw_planes
from phoretic_fem.results.folder import FINAL
from phoretic_fem.results.store import Store

# For each entry of the legend, which cells it marks.
type _Marks = dict[str, NDArray[np.bool_]]

SIZE = (10.0, 3.6)  # in inches

# The left panel reaches this many times the particle's size.
_NEAR_REACH = 4
_MARGIN = 1.02
# A whole tube is too slender to be drawn to scale. It is stretched until its radius takes this
# share of the space that half its length does. So is the height of a layer between two walls.
_LEAST_HEIGHT = 0.4
# A plane wall is shown as a strip, this share of the fluid's height thick.
_WALL_STRIP = 0.06
# A panel goes on to the floor if that is within this many times its reach.
_FLOOR_REACH = 4
# A panel with plane walls is this many times as wide as high, if the fluid reaches that far.
_UPRIGHT_ASPECT = 1.5
# Cells may be too coarse in both directions, so the two marks differ in their hatching too.
_MARK_LOOKS: list[dict[str, Any]] = [
    {"facecolors": COLOURS[1], "hatch": 3 * "/"},
    {"facecolors": COLOURS[2], "hatch": 3 * "\\"},
]
# Enough points to show that the side of a cell is curved.
_POINTS_PER_SIDE = 8


def picture_of_mesh(
    shapes: CellFields, job: Store, settings: Mapping[str, Any], format: str
) -> bytes:
    """Return the contents of a file with the figure of `draw_mesh`, in a case's units."""
    with canvas(*SIZE) as figure:
        draw_mesh(figure, shapes, job, AxisUnits.of(settings))
        return render(figure, format)


def draw_mesh(figure: Figure, shapes: CellFields, job: Store, units: AxisUnits) -> None:
    """Fill a figure with two views of a mesh: near the particle, and as a whole.

    `job` is one that ended on this mesh, or an empty store. If it warned that the mesh is too
    coarse, the cells that are to blame are marked.
    """
    borders = units.length * _borders(shapes)
    marks = _marks(job)
    left, right = figure.subplots(1, 2)
    near = min(_NEAR_REACH * np.abs(shapes.outline()).max(), shapes.outer_radius)
    for axes, reach in [(left, near), (right, shapes.outer_radius)]:
        if shapes.planes:
            planes = shapes.planes.magnified(units.length)
            _draw_upright(axes, borders, marks, planes, units.length * reach)
        else:
            _draw_cells(axes, borders, marks)
            top = shapes.points[..., 1].max()
            width = _MARGIN * units.length * reach
            height = min(width, _MARGIN * units.length * top) if shapes.bore else width
            is_distant = width > 1.1 * near * units.length
            stretch = max(1, _LEAST_HEIGHT * width / height) if is_distant else 1
            axes.set(xlim=(-width, width), ylim=(0, height), aspect=stretch)
            set_quantities(axes, x=Z, y=RHO)
        units.label(axes)
    figure.suptitle(f"{len(borders):,} cells")
    if marks:
        figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=2)


def warned_of_coarse_mesh(job: Store) -> bool:
    """Return whether a job has ended with a warning that its mesh is too coarse."""
    summary = job.summary()
    if "coarse_mesh" in summary:
        return bool(summary["coarse_mesh"])
    return bool(coarse_in_old_file(summary.get("warnings", ())))


def _draw_upright(axes: Axes, borders: Array, marks: _Marks, planes: Planes, reach: float) -> None:
    """Draw the cells between plane walls within `reach` of the particle, over a floor at z = 0."""
    _draw_cells(axes, (borders - [planes.floor, 0])[..., ::-1], marks)
    draw_planes(axes, planes, is_upright=True)
    shows_floor = -planes.floor < _FLOOR_REACH * reach
    low = 0.0 if shows_floor else -reach - planes.floor
    high = min(reach, planes.top) - planes.floor
    width = min(max(2 * reach, _UPRIGHT_ASPECT * (high - low)), planes.radius)
    stretch = max(1, _LEAST_HEIGHT * width / (high - low)) if reach > planes.radius else 1
    strip = _WALL_STRIP * (high - low)
    axes.set(xlim=(0, _MARGIN * width), ylim=(low - strip, high + strip), aspect=stretch)
    set_quantities(axes, x=RHO, y=Z)


def _draw_cells(axes: Axes, borders: Array, marks: _Marks) -> None:
    for index, (label, cells) in enumerate(marks.items()):
        marked = PolyCollection([*borders[cells]], label=label, alpha=0.55, **_MARK_LOOKS[index])
        axes.add_collection(marked)
    axes.add_collection(PolyCollection([*borders], facecolors="none", edgecolors="0.2", lw=0.4))


def _marks(job: Store) -> _Marks:
    """Return the cells whose final state is past a limit, or if there are none, the roughest."""
    if FINAL not in job or not warned_of_coarse_mesh(job):
        return {}
    fields = job.fields(FINAL)
    roughness = Roughness(fields, fields.surface)
    # The limits are for tails over r², but the roughest cells are ranked by their tails over r.
    tails = _largest_tails(fields, roughness, job.settings()) * roughness.nearness
    marks = {}
    for (direction, limit), tail in zip(LIMITS.items(), tails, strict=True):
        cells = tail * roughness.nearness > limit
        if cells.any():
            marks[f"too coarse in the {direction} direction"] = cells
    return marks or {"the least resolved cells": tails.max(axis=0) > tails.max() / 3}


def _largest_tails(fields: CellFields, roughness: Roughness, settings: Mapping[str, Any]) -> Array:
    """Return the largest relative spectral tail of any species, by direction and cell."""
    tails = []
    for name, lives in ({"c": "fluid"} | species_in(fields)).items():
        key = stored_name(name, lives)
        if key not in fields.values:  # it lives inside a drop, on another mesh
            continue
        far = settings.get(f"species.{name}.far", 0) if lives == "fluid" else 0
        size = abs(fields.values[key] - far).max() or 1
        # A run in 3D has a field for each azimuthal harmonic, and any other job has one.
        harmonics = fields.waves.get(key, fields.values[key][..., None])
        for values in np.moveaxis(harmonics, -1, 0):
            harmonic = replace(fields, values={key: values})
            tails.append(roughness.tails(harmonic, key, lives == "surface") / size)
    return np.max(tails, axis=0)


def _borders(shapes: CellFields) -> Array:
    """Return points (z, ρ) all around each cell, in order."""
    way_round = [0, 1, 3, 2] if shapes.cell == SQUARE else [0, 1, 2]
    corners = shapes.cell.corners[way_round]
    next_corners = np.roll(corners, -1, axis=0)
    places = np.linspace(corners, next_corners, _POINTS_PER_SIDE, endpoint=False, axis=1)
    return shapes.positions(places.reshape(-1, 2))
