"""Scenes from a run's snapshots."""

import math

import numpy as np
from matplotlib.tri import Triangulation

from phoretic_fem.plots.scene import Region, Scene, View
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.outline import first_copies
from phoretic_fem.results.paraview import vtk_places

_FIELDS = ("streamfunction", "concentration")
# About how many points a frame has.
_POINTS = 14_000


def far_speed(fields: CellFields, force: float) -> float:
    """U, from the stream and the Stokeslet at the top of the outer boundary, or in a tube."""
    if fields.bore:
        return fields.bore.speed(fields.points, fields.values["streamfunction"])
    top, rho = fields.points[..., 1].argmax(), fields.points[..., 1].max()
    stream = -2 * fields.values["streamfunction"].flat[top] / rho**2
    return float(stream + 1.5 * force / fields.outer_radius)


def scene(fields: CellFields, speed: float) -> Scene:
    outline = fields.outline()
    view = View.about(outline, fields.outer_radius, bore=fields.bore)
    inside = _region(fields.inside, view, _POINTS // 5, _FIELDS[:1]) if fields.inside else None
    return Scene(_region(fields, view, _POINTS, _FIELDS), inside, outline, view, speed)


def _region(fields: CellFields, view: View, count: int, names: tuple[str, ...]) -> Region:
    """The cells in view, cut into small triangles with about `count` corners in all."""
    seen = view.holds(fields.points[..., 0], fields.points[..., 1], margin=1.2).any(axis=1)
    places = vtk_places(fields.cell, max(2, min(24, math.isqrt(count // int(seen.sum())))))
    points = fields.positions(places)[seen].reshape(-1, 2)
    offsets = np.arange(0, len(points), len(places))[:, None, None]
    triangles = (Triangulation(*places.T).triangles + offsets).reshape(-1, 3)
    # Joined at their common points, the cells pass streamlines on to each other.
    kept, renumbered = np.unique(first_copies(points), return_inverse=True)
    mesh = Triangulation(points[kept, 0], np.abs(points[kept, 1]), renumbered[triangles])
    return Region(mesh, *(fields.sample(name, places)[seen].ravel()[kept] for name in names))
