"""Scenes from the snapshots of an axisymmetric run, sampled in the mesh's own cells."""

import math

import numpy as np
from matplotlib.tri import Triangulation
from numpy.typing import NDArray

from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.outline import first_copies
from phoretic_fem.plots.scene import Region, Scene
from phoretic_fem.plots.view import View, view_of
from phoretic_fem.results.paraview import vtk_places

# About how many points a scene has in the fluid, and inside a drop.
_FLUID_POINTS = 14_000
_DROP_POINTS = 2_800
# The side of a cell is cut into at least and at most so many pieces.
_FEWEST_PIECES = 2
_MOST_PIECES = 24


def far_speed(fields: CellFields, force: float) -> float:
    """Return the particle's speed U, read off the streamfunction far from it.

    A tube's end gives it, and so does the solid rim around plane walls. Otherwise it comes from the
    top of the outer sphere, where the flow is a uniform stream plus the Stokeslet of the `force`.
    """
    psi = fields.values["streamfunction"]
    if fields.bore:
        return fields.bore.speed(fields.points, psi)
    rho = fields.points[..., 1]
    if fields.planes:
        return fields.planes.speed(float(psi.flat[rho.argmax()]))
    stream = -2 * psi.flat[rho.argmax()] / rho.max() ** 2
    return float(stream + 1.5 * force / fields.outer_radius)


def scene(fields: CellFields, speed: float, fixed: View | None = None) -> Scene:
    """Sample a snapshot's fields around a particle that moves at this speed.

    A `fixed` view may be given. With plane walls it is fixed to them.
    """
    outline = fields.outline()
    if fixed and fields.planes:
        view = fixed.following(fields.planes)
    else:
        view = fixed or view_of(fields, outline, reach=None)
    fluid = _region(fields, view, _FLUID_POINTS, ["streamfunction", "concentration"])
    inside = None
    if fields.inside:
        inside = _region(fields.inside, view, _DROP_POINTS, ["streamfunction"])
    return Scene(fluid, inside, outline, view, speed)


def _region(fields: CellFields, view: View, count: int, names: list[str]) -> Region:
    """Cut the cells in view into triangles with about `count` corners, and sample fields there."""
    in_view = view.holds(fields.points[..., 0], fields.points[..., 1], margin=1.2).any(axis=1)
    if fields.planes:  # a long, straight cell may cross the view with no node in it
        in_view |= _overlapping(fields, view)
    points_per_cell = count // int(in_view.sum())
    pieces = max(_FEWEST_PIECES, min(_MOST_PIECES, math.isqrt(points_per_cell)))
    places = vtk_places(fields.cell, pieces)
    points = fields.positions(places)[in_view].reshape(-1, 2)
    first_of_cell = np.arange(0, len(points), len(places))[:, None, None]
    triangles = (Triangulation(*places.T).triangles + first_of_cell).reshape(-1, 3)

    # Joined at their common points, the cells pass streamlines on to each other.
    kept, renumbered = np.unique(first_copies(points), return_inverse=True)
    mesh = Triangulation(points[kept, 0], np.abs(points[kept, 1]), renumbered[triangles])
    values = [fields.sample(name, places)[in_view].ravel()[kept] for name in names]
    return Region(mesh, *values)


def _overlapping(fields: CellFields, view: View) -> NDArray[np.bool_]:
    """Return which cells have a bounding box that reaches into a view."""
    nearest = np.clip([view.centre, 0], fields.points.min(axis=1), fields.points.max(axis=1))
    return view.holds(*nearest.T)
