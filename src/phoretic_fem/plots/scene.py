"""The solute and the flow at scattered points about the particle, ready to be drawn."""

from dataclasses import astuple, dataclass, replace
from typing import Any, Self

import numpy as np
from matplotlib.tri import Triangulation
from scipy.spatial import KDTree

from phoretic_fem.analysis.regimes import STILL
from phoretic_fem.analysis.series import Array
from phoretic_fem.errors import InputError
from phoretic_fem.results.fields.bore import Bore
from phoretic_fem.results.fields.species import CONCENTRATION
from phoretic_fem.results.folder import FINAL, mode_file
from phoretic_fem.results.result import Result, store_of
from phoretic_fem.results.summary import Summary

# Points across the picture, and the layers that line the surface, in units of their spacing.
_ACROSS = 140
_LAYERS = np.array([0.01, 0.25, 0.6, 1.1])
# A mode with less than this share of its peak near the particle is shown where it lies.
_FAINT = 0.01


@dataclass(frozen=True)
class View:
    """The part of the plane that is shown: z within `centre` ± `width`, and ρ within ± `height`."""

    centre: float
    width: float
    height: float
    wall: float = 0.0  # a tube's radius

    @classmethod
    def about(
        cls,
        outline: Array,
        outer_radius: float,
        reach: float | None = None,
        bore: Bore | None = None,
        drift: float = 0.0,
    ) -> Self:
        """`reach` is how far the picture goes beyond the particle's poles.

        Without it a tube is seen from wall to wall, and more of it lies where the fluid `drift`s.
        """
        is_close = reach is not None
        (rear, _), (front, waist) = outline.min(axis=0), outline.max(axis=0)
        half = (front - rear) / 2
        reach = 3 * (half * waist**2) ** (1 / 3) if reach is None else reach
        width = max(half + reach, (waist + 0.6 * reach) / 0.7)
        if bore:
            width = width if is_close else max(1.3 * width, 1.7 * bore.radius)
            centre = (front + rear) / 2 + (not is_close) * 0.35 * (width - half) * np.sign(drift)
            first, last = max(centre - width, bore.rear), min(centre + width, bore.front)
            height = min(0.7 * width, bore.radius + 0.05 * width)
            return cls((first + last) / 2, (last - first) / 2, height, bore.radius)
        limit = 1.02 * outer_radius + abs(front + rear) / 2
        return cls((front + rear) / 2, min(width, limit), min(0.7 * width, limit))

    def holds(self, z: Array, rho: Array, margin: float = 1.0) -> Any:
        return (np.abs(z - self.centre) <= margin * self.width) & (rho <= margin * self.height)


@dataclass(frozen=True)
class Region:
    """Fields on triangles in the half plane. Of the two sides of a surface, one has a solute."""

    mesh: Triangulation
    streamfunction: Array
    concentration: Array | None = None


@dataclass(frozen=True)
class Scene:
    fluid: Region
    inside: Region | None
    outline: Array
    view: View
    speed: float

    @property
    def shaded(self) -> Region:
        """The side that has the solute."""
        return self.inside if self.inside and self.fluid.concentration is None else self.fluid

    def in_laboratory(self) -> Self:
        """Seen by the fluid at rest far away."""

        def moved(region: Region) -> Region:
            stream = self.speed * region.mesh.y**2 / 2
            return replace(region, streamfunction=region.streamfunction + stream)

        return replace(self, fluid=moved(self.fluid), inside=self.inside and moved(self.inside))

    def magnified(self, factor: float) -> Self:
        """With lengths in another unit."""

        def grown(region: Region) -> Region:
            mesh = Triangulation(
                factor * region.mesh.x, factor * region.mesh.y, region.mesh.triangles
            )
            return replace(region, mesh=mesh)

        return replace(
            self, fluid=grown(self.fluid), inside=self.inside and grown(self.inside),
            outline=factor * self.outline, view=View(*np.multiply(factor, astuple(self.view))),
        )  # fmt: skip


def is_laboratory(frame: str) -> bool:
    if frame not in ("particle", "laboratory", "lab"):
        raise InputError(f"unknown frame {frame!r}. Known: particle, laboratory, lab")
    return frame != "particle"


def scene_of(
    result: Result, *, averaged: bool = False, mode: int | None = None, reach: float | None = None,
    species: str = "concentration",
) -> Scene:  # fmt: skip
    """The final fields, their time average, or a mode of a stability analysis."""
    which: dict[str, Any] = {"averaged": averaged} if mode is None else {"mode": mode}
    outline, radius = result.outline(), result.outer_radius
    bore, speed = store_of(result).fields(FINAL).bore, _speed(result, averaged, mode)
    drift = store_of(result).settings().get("tube.flow", 0.0) - result.summary.speed
    view = View.about(outline, radius, reach, bore, drift * (abs(drift) >= STILL))
    if mode is not None and reach is None:
        view = _view_of_mode(result, mode, view, bore)
    z, rho = scattered(outline, radius, view).T
    c, psi = (result.evaluate(name, z, rho, **which) for name in ("c", "streamfunction"))
    wet = np.isfinite(c) & np.isfinite(psi)

    def region(z: Array, rho: Array, psi: Array) -> Region:
        values = result.evaluate(species, z, rho, **which)
        return Region(Triangulation(z, rho), psi, values if np.isfinite(values).any() else None)

    fluid = region(z[wet], rho[wet], psi[wet])
    inside = None
    if result.case.particle.kind == "drop":
        z, rho = scattered(outline, radius, View(0, 2, 1)).T  # finer, for its tighter loops
        z, rho = (x[np.hypot(z, rho) < 1] for x in (z, rho))
        inside = region(z, rho, result.evaluate("streamfunction", z, rho, **which))
    return Scene(fluid, inside, outline, view, speed)


def _view_of_mode(result: Result, mode: int, near: View, bore: Bore | None) -> View:
    """One of the far wake is shown in all of the fluid, or in a tube about its peak."""
    fields = store_of(result).fields(mode_file(mode))
    sizes, (z, rho) = abs(fields.values[CONCENTRATION]).T, fields.positions(fields.field_nodes).T
    if sizes[near.holds(z, rho)].max(initial=0) >= _FAINT * sizes.max():
        return near
    if not bore:
        return View.about(result.outline(), result.outer_radius, 2 * result.outer_radius)
    width = min(5 * bore.radius, (bore.front - bore.rear) / 2)
    centre = np.clip(z.flat[sizes.argmax()], bore.rear + width, bore.front - width)
    return View(float(centre), width, 1.2 * bore.radius, bore.radius)


def _speed(result: Result, averaged: bool, mode: int | None) -> float:
    if mode is None:
        return _mean_speed(result) if averaged else result.summary.speed
    far = 0.999 * store_of(result).fields(FINAL).points[..., 1].max()
    return -2 * float(result.evaluate("streamfunction", 0.0, far, mode=mode)) / far**2


def _mean_speed(result: Result) -> float:
    start, end = result.case.output.average or (0.0, 1.0)
    time, position = result.timeseries["time"], result.timeseries["position"]
    if isinstance(last := result.summary, Summary):  # a run may end between two rows
        time, position = np.append(time, last.time), np.append(position, last.position)
    return float(np.diff(np.interp([start, end], time, position))[0] / (end - start))


def scattered(outline: Array, outer_radius: float, view: View) -> Array:
    """A square grid, and finer layers on both sides of the surface, whatever its shape."""
    spacing = 2 * view.width / _ACROSS
    z = view.centre + spacing * np.arange(-_ACROSS // 2, _ACROSS // 2 + 1)
    rho = spacing * np.arange(np.ceil(view.height / spacing) + 1)
    grid = np.stack(np.meshgrid(z, rho), axis=-1).reshape(-1, 2)

    arc = np.append(0, np.cumsum(np.hypot(*np.diff(outline, axis=0).T)))
    even = np.linspace(0, arc[-1], max(60, int(2 * arc[-1] / spacing)))
    surface = np.column_stack([np.interp(even, arc, x) for x in outline.T])
    normal = np.gradient(surface, axis=0)[:, ::-1] * [1, -1]
    normal[[0, -1], 1] = 0  # along the axis at the poles
    normal /= np.hypot(*normal.T)[:, None] + 1e-300
    layers = surface + spacing * np.append(_LAYERS, -_LAYERS)[:, None, None] * normal
    grid = grid[KDTree(surface).query(grid)[0] > 1.5 * spacing]

    angle = np.linspace(0, np.pi, 2 * _ACROSS)
    rim = (1 - 1e-4) * outer_radius * np.column_stack([np.cos(angle), np.sin(angle)])
    if view.wall:
        rim = np.column_stack([z, np.full(len(z), (1 - 1e-6) * view.wall)])
        grid = grid[grid[:, 1] < view.wall - 0.3 * spacing]
    near = layers.reshape(-1, 2)
    if spacing > np.abs(outline).max() / 6 and view.wall:  # in a wide tube
        closer = View(0.0, view.wall / 3, view.wall / 3)
        near, grid = scattered(outline, outer_radius, closer), grid[~closer.holds(*grid.T)]
    points = np.vstack([grid, near, rim[view.holds(rim[:, 0], rim[:, 1], margin=1.05)]])
    return points[points[:, 1] >= 0]
