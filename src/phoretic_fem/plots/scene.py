"""An axisymmetric result's solute and flow, sampled on triangles and ready to be drawn."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from matplotlib.tri import Triangulation

from phoretic_fem.analysis.regimes import STILL
from phoretic_fem.analysis.series import Array
from phoretic_fem.fields.species import CONCENTRATION
from phoretic_fem.plots.view import View, sample_points, view_of
from phoretic_fem.results.folder import FINAL, mode_file
from phoretic_fem.results.reader import ResultReader, store_of
from phoretic_fem.results.summary import Summary

# A mode with less than this share of its peak near the particle is shown where it lies.
_FAINT_MODE = 0.01
# With plane walls, so is one that varies there by less than this share of its peak.
_FLAT_MODE = 0.05
# In a tube, such a mode is shown up to this many tube radii from its peak.
_MODE_REACH = 5
# A drop is the unit sphere. This small view samples it finely, for its tight streamlines.
_DROP_VIEW = View(centre=0, width=2, height=1)


@dataclass(frozen=True)
class Region:
    """The fields on one side of the particle's surface, at the corners of triangles.

    `concentration` is that of the species to be shown, and None if it lives on the other side.
    """

    mesh: Triangulation
    streamfunction: Array
    concentration: Array | None = None

    def with_stream(self, speed: float) -> Self:
        """Return the region with a uniform flow along the axis added."""
        stream = speed * self.mesh.y**2 / 2
        return replace(self, streamfunction=self.streamfunction + stream)

    def moved(self, distance: float) -> Self:
        """Return the region, moved along z."""
        return replace(
            self, mesh=Triangulation(self.mesh.x + distance, self.mesh.y, self.mesh.triangles)
        )

    def magnified(self, factor: float) -> Self:
        """Return the region with all lengths multiplied by a factor."""
        mesh = Triangulation(factor * self.mesh.x, factor * self.mesh.y, self.mesh.triangles)
        return replace(self, mesh=mesh)


@dataclass(frozen=True)
class Scene:
    """All that a picture of the fields shows. Only a drop has an `inside`."""

    fluid: Region
    inside: Region | None
    outline: Array
    view: View
    speed: float

    @property
    def shaded(self) -> Region:
        """The region in which the species lives, and which is drawn in colours."""
        if self.inside is not None and self.fluid.concentration is None:
            return self.inside
        return self.fluid

    @property
    def concentration(self) -> Array:
        """The species at the points of the shaded region."""
        assert self.shaded.concentration is not None
        return self.shaded.concentration

    def in_laboratory(self) -> Self:
        """Return the scene with its flow as seen from the fluid at rest far away."""
        inside = self.inside.with_stream(self.speed) if self.inside else None
        return replace(self, fluid=self.fluid.with_stream(self.speed), inside=inside)

    def moved(self, distance: float) -> Self:
        """Return the scene with all of it moved along z, as is its view."""
        return replace(
            self,
            fluid=self.fluid.moved(distance),
            inside=self.inside.moved(distance) if self.inside else None,
            outline=np.add(self.outline, [distance, 0]),
            view=replace(self.view, centre=self.view.centre + distance),
        )

    def magnified(self, factor: float) -> Self:
        """Return the scene with all lengths multiplied by a factor, to change their unit."""
        return replace(
            self,
            fluid=self.fluid.magnified(factor),
            inside=self.inside.magnified(factor) if self.inside else None,
            outline=factor * self.outline,
            view=self.view.magnified(factor),
        )


def scene_of(
    result: ResultReader,
    *,
    averaged: bool = False,
    mode: int | None = None,
    reach: float | None = None,
    species: str = "concentration",
) -> Scene:
    """Sample a result's final fields, their time average, or a mode of a stability analysis.

    `reach` is how far the scene goes beyond the poles, and `species` is the one to be shaded.
    """
    if mode is None:
        evaluate = partial(result.evaluate, averaged=averaged)
        speed = _mean_speed(result) if averaged else result.summary.speed
    else:
        evaluate = partial(result.evaluate, mode=mode)
        speed = _mode_speed(result, mode)

    def region(points: Array, streamfunction: Array) -> Region:
        z, rho = points.T
        values = evaluate(species, z, rho)
        lives_here = np.isfinite(values).any()
        return Region(Triangulation(z, rho), streamfunction, values if lives_here else None)

    outline = result.outline()
    view = _view_of(result, mode, reach)
    points = sample_points(outline, result.outer_radius, view)
    psi = evaluate("streamfunction", *points.T)
    in_fluid = np.isfinite(evaluate("c", *points.T)) & np.isfinite(psi)
    fluid = region(points[in_fluid], psi[in_fluid])

    inside = None
    if result.case.particle.kind == "drop":
        points = sample_points(outline, result.outer_radius, _DROP_VIEW)
        points = points[np.hypot(*points.T) < 1]
        inside = region(points, evaluate("streamfunction", *points.T))
    return Scene(fluid, inside, outline, view, speed)


def _view_of(result: ResultReader, mode: int | None, reach: float | None) -> View:
    """Choose the part of the plane in which to show a result's state, or one of its modes."""
    store = store_of(result)
    drift = store.settings().get("tube.flow", 0.0) - result.summary.speed
    if abs(drift) < STILL:
        drift = 0.0
    near = view_of(store.fields(FINAL), result.outline(), reach, drift)
    if mode is not None and reach is None:
        return _view_of_mode(result, mode, near)
    return near


def _view_of_mode(result: ResultReader, mode: int, near: View) -> View:
    """Return the view `near` the particle, unless the mode is too faint or too flat there.

    A mode of the far wake is shown in all of the fluid, or in a tube about its peak.
    """
    fields = store_of(result).fields(mode_file(mode))
    sizes = abs(fields.values[CONCENTRATION]).T
    z, rho = fields.positions(fields.field_nodes).T
    is_near = near.holds(z, rho)
    is_telling = sizes[is_near].max(initial=0) >= _FAINT_MODE * sizes.max()
    if fields.planes:
        is_telling = np.ptp(fields.values[CONCENTRATION].T[is_near]) >= _FLAT_MODE * sizes.max()
    if is_telling:
        return near
    bore = fields.bore
    if not bore:
        return view_of(fields, result.outline(), reach=2 * fields.outer_radius)
    width = min(_MODE_REACH * bore.radius, (bore.front - bore.rear) / 2)
    peak = z.flat[sizes.argmax()]
    centre = float(np.clip(peak, bore.rear + width, bore.front - width))
    return View(centre, width, height=1.2 * bore.radius, wall=bore.radius)


def _mode_speed(result: ResultReader, mode: int) -> float:
    """Return a mode's perturbation of U, from ψ = −U ρ²/2 at the outer boundary."""
    fields = store_of(result).fields(FINAL)
    if fields.planes:
        on_rim = result.evaluate("streamfunction", 0.0, fields.planes.radius, mode=mode)
        return fields.planes.speed(float(on_rim))
    rho = 0.999 * fields.points[..., 1].max()
    psi = float(result.evaluate("streamfunction", 0.0, rho, mode=mode))
    return -2 * psi / rho**2


def _mean_speed(result: ResultReader) -> float:
    """Return the mean of U over the window `output.average`, from the distance covered."""
    start, end = result.case.output.average or (0.0, 1.0)
    time = result.timeseries["time"]
    position = result.timeseries["position"]
    if isinstance(result.summary, Summary):  # a run may end between two rows
        time = np.append(time, result.summary.time)
        position = np.append(position, result.summary.position)
    first, last = np.interp([start, end], time, position)
    return float((last - first) / (end - start))
