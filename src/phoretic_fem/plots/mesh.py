"""A mesh, with the cells that a warning of its coarseness means."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.style import COLOURS, canvas, render
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.reference import SQUARE, Array
from phoretic_fem.results.fields.roughness import LIMITS, Roughness, says_coarse
from phoretic_fem.results.fields.species import species_in, stored_name
from phoretic_fem.results.folder import FINAL
from phoretic_fem.results.store import Store

SIZE = (10.0, 3.6)  # in inches


def picture_of_mesh(
    shapes: CellFields, job: Store, settings: Mapping[str, Any], format: str
) -> bytes:
    with canvas(*SIZE) as figure:
        draw_mesh(figure, shapes, job, AxisUnits.of(settings))
        return render(figure, format)


def draw_mesh(figure: Figure, shapes: CellFields, job: Store, units: AxisUnits) -> None:
    """Near the particle and as a whole. `job` is one that ended on this mesh, or is empty."""
    borders, marks = units.length * _borders(shapes), _marks(job)
    near = min(4 * np.abs(shapes.outline()).max(), shapes.outer_radius)
    top = shapes.points[..., 1].max()
    for axes, reach in zip(figure.subplots(1, 2), (near, shapes.outer_radius), strict=True):
        for (label, cells), colour, hatch in zip(marks.items(), COLOURS[1:], "/\\", strict=False):
            look: dict[str, Any] = {"facecolors": colour, "alpha": 0.55, "hatch": 3 * hatch}
            axes.add_collection(PolyCollection(borders[cells], label=label, **look))
        axes.add_collection(PolyCollection([*borders], facecolors="none", edgecolors="0.2", lw=0.4))
        reach *= 1.02 * units.length
        height = min(reach, 1.02 * units.length * top) if shapes.bore else reach
        # A whole tube is too slender to be drawn to scale.
        axes.set(
            xlim=(-reach, reach),
            ylim=(0, height),
            aspect=max(1, 0.4 * reach / height) if reach > 1.1 * near * units.length else 1,
        )
        axes.set(xlabel="$z$", ylabel=r"$\rho$")
        units.label(axes)
    figure.suptitle(f"{len(borders):,} cells")
    if marks:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)


def has_warned(job: Store) -> bool:
    return says_coarse(job.summary().get("warnings", ()))


def _marks(job: Store) -> dict[str, np.ndarray]:
    """The cells past a limit in the final state, or if there are none, the roughest."""
    if FINAL not in job or not has_warned(job):
        return {}
    fields = job.fields(FINAL)
    roughness, found = Roughness(fields, fields.surface), []
    for name, lives in ({"c": "fluid"} | species_in(fields)).items():
        if (key := stored_name(name, lives)) in fields.values:
            far = job.settings().get(f"species.{name}.far", 0) * (lives == "fluid")
            size = abs(fields.values[key] - far).max() or 1
            for values in np.moveaxis(fields.waves.get(key, fields.values[key][..., None]), -1, 0):
                wave = replace(fields, values={key: values})
                found.append(roughness.tails(wave, key, lives == "surface") / size)
    tails = np.max(found, axis=0) * roughness.nearness
    marks = {
        f"too coarse in the {way} direction": tail * roughness.nearness > limit
        for (way, limit), tail in zip(LIMITS.items(), tails, strict=True)
    }
    marks = {label: cells for label, cells in marks.items() if cells.any()}
    return marks or {"the least resolved cells": tails.max(axis=0) > tails.max() / 3}


def _borders(shapes: CellFields) -> Array:
    """Points all around each cell."""
    corners = shapes.cell.corners[[0, 1, 3, 2] if shapes.cell == SQUARE else [0, 1, 2]]
    places = np.linspace(corners, np.roll(corners, -1, axis=0), 8, endpoint=False, axis=1)
    return shapes.positions(places.reshape(-1, 2))
