"""What every rank knows of the whole mesh: its boundary curves, and any doubts about them."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from phoretic_fem.case.pattern import Pattern, patterns
from phoretic_fem.case.schema import Case
from phoretic_fem.fields.outline import Outline
from phoretic_fem.fields.reference import Array, gauss
from phoretic_fem.geometry.breaks import CLOSE, find_breaks
from phoretic_fem.geometry.cells import BOUNDARY_TAGS, Cells
from phoretic_fem.geometry.size import size_warnings

# A pattern may differ from its polynomial fit on a cell edge by this share of its size.
_TOLERATED_MISFIT = 0.05
# The surface has a corner where it turns by more than this.
_SHARP = np.radians(35)
# A sphere of straight edges that turn by α is too fast by about this times α², as a share.
_POLYGON_ERROR = 0.1
_TOLERATED_ERROR = 1e-4
_ON_UNIT_SPHERE = 1e-10


@dataclass(frozen=True)
class Body:
    """The particle's shape and the other boundaries of its mesh, whatever the partition.

    Attributes:
        outline: The particle's surface.
        curves: By the name of each boundary, the points (z, ρ) along each of its cell edges.
        is_from_file: Whether the mesh is the user's own.
        scale: The factor by which that file's lengths were multiplied.
        jumps: The vertices (z, ρ) at which a pattern on the surface jumps.
        warnings: Reasons to distrust the cells on the particle.
    """

    outline: Outline
    curves: dict[str, Array]
    is_from_file: bool
    scale: float
    jumps: Array
    warnings: list[str]

    @classmethod
    def of(cls, cells: Cells, case: Case) -> Self:
        """Survey a whole mesh."""
        outline = cells.outline()
        jumps, pattern_warnings = _survey_patterns(case, outline)
        return cls(
            outline,
            curves=boundary_curves(cells),
            is_from_file=case.mesh.file is not None,
            scale=case.mesh.scale,
            jumps=jumps,
            warnings=[*size_warnings(outline, case), *_corner_warnings(outline), *pattern_warnings],
        )

    @functools.cached_property
    def outer_radius(self) -> float:
        """The distance of the mesh's farthest point from the origin."""
        farthest = max(np.linalg.norm(edges, axis=-1).max() for edges in self.curves.values())
        return float(f"{farthest:.12g}")  # without the round-off in a radius such as 100

    @functools.cached_property
    def is_unit_sphere(self) -> bool:
        radii = np.hypot(*self.outline.edges.T)
        return bool(np.abs(radii - 1).max() < _ON_UNIT_SPHERE)

    def moved(self, mapping: Callable[[Array], Array]) -> Self:
        """Return this with its curves carried by a mapping that leaves the particle in place."""
        curves = {
            name: mapping(edges.reshape(-1, 2)).reshape(edges.shape)
            for name, edges in self.curves.items()
        }
        return replace(self, curves=curves)


def boundary_curves(cells: Cells) -> dict[str, Array]:
    """Return the points along each cell edge of each boundary that a mesh has."""
    sides = cells.curves
    curves = {name: sides[cells.tags == tag] for name, tag in BOUNDARY_TAGS.items()}
    return {name: edges for name, edges in curves.items() if len(edges)}


def located(point: Array) -> str:
    """Return a point (z, ρ) as text for a message."""
    z, rho = point.round(9) + 0  # the sum turns −0 into 0
    return f"(z, rho) = ({z:.6g}, {rho:.6g})"


def _survey_patterns(case: Case, outline: Outline) -> tuple[Array, list[str]]:
    """Return the vertices at which patterns jump, and a warning for each unresolved pattern."""
    jumps = []
    warnings = {}
    for found in find_breaks(patterns(case), outline, len(outline.edges)):
        if not found.is_jump:
            continue
        (point,), _ = outline(np.array([found.place]))
        vertex = outline.vertices[round(found.place)]
        if np.hypot(*(point - vertex)) <= CLOSE * outline.radius:
            jumps.append(vertex)
        else:
            warnings[found.key] = (
                f"{found.key} jumps within a cell edge, at {located(point)}, which costs "
                "accuracy: put a vertex of the mesh there, and small cells around it"
            )
    for pattern in patterns(case):
        if pattern.key in warnings:
            continue
        if _misfit(pattern, outline, case.mesh.degree) > _TOLERATED_MISFIT:
            warnings[pattern.key] = (
                f"{pattern.key} varies too fast for the cells on the particle, so the results "
                "may be wrong: use more of them, or write a steep step as a jump"
            )
    return np.unique(np.reshape(jumps, (-1, 2)), axis=0), list(warnings.values())


def _misfit(pattern: Pattern, outline: Outline, degree: int) -> float:
    """Return a pattern's mean distance from its fit on the worst edge, as a share of its size."""
    shares, weights = gauss(4 * degree)
    places = np.add.outer(shares, np.arange(len(outline.edges)))
    values = pattern(*outline(places.ravel())).reshape(places.shape)
    series = legendre.legfit(2 * shares - 1, values, degree, w=np.sqrt(weights))
    misfit = weights @ np.abs(values - legendre.legval(2 * shares - 1, series).T)
    return float(misfit.max() / (np.abs(values).max() or 1))


def _corner_warnings(outline: Outline) -> Iterator[str]:
    """Warn of sharp corners, and of a surface that is a coarse polygon."""
    turns = np.abs(outline.turns())
    vertices = outline.vertices
    is_sharp = turns > _SHARP
    if is_sharp.any():
        yield (
            f"the particle has a corner of {np.degrees(turns.max()):.0f}° at "
            f"{located(vertices[turns.argmax()])}, where the flow is singular: round it off in "
            "mesh.file, or confirm the results with smaller cells there"
        )
    lengths = np.linalg.norm(np.diff(vertices, axis=0), axis=1)
    areas = vertices[:, 1] * np.convolve(lengths, [1, 1])
    error = _POLYGON_ERROR * (areas * turns**2)[~is_sharp].sum() / max(areas.sum(), 1e-300)
    if error > _TOLERATED_ERROR:
        yield (
            "the cell edges on the particle meet at angles, so its speed may differ from the "
            f"smooth body's by {100 * error:.2g}%: give mesh.file curved cells (gmsh -order 3), "
            "or smaller ones"
        )
