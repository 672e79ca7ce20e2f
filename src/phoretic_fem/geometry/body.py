"""What every rank knows of the whole mesh: the particle, its surroundings, and any doubts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from phoretic_fem.case.pattern import Pattern, patterns
from phoretic_fem.case.schema import Case
from phoretic_fem.geometry.breaks import CLOSE, find_breaks
from phoretic_fem.geometry.cells import BOUNDARY_TAGS, Cells
from phoretic_fem.geometry.clearance import cramped
from phoretic_fem.results.fields.bore import Bore
from phoretic_fem.results.fields.outline import Outline, innermost
from phoretic_fem.results.fields.reference import Array, gauss

_MISFIT = 0.05
_SHARP = np.radians(35)
# A sphere of straight edges that turn by α is too fast by about this times α², as a share.
_POLYGON_ERROR, _TOLERATED_ERROR = 0.1, 1e-4


@dataclass(frozen=True)
class Body:
    outline: Outline
    outer_radius: float  # of the farthest point
    bore: Bore | None
    is_unit_sphere: bool
    is_from_file: bool
    jumps: Array  # (k, 2): the vertices at which a pattern jumps
    warnings: list[str]

    @classmethod
    def of(cls, cells: Cells, case: Case) -> Self:
        outline = innermost(cells.curves[cells.tags == BOUNDARY_TAGS["particle"]])
        vertices, jumps, warnings = outline.vertices, [], {}
        for one in find_breaks(patterns(case), outline, len(outline.edges)):
            (point,), _ = outline(np.array([one.place]))
            vertex = vertices[round(one.place)]
            if one.is_jump and np.hypot(*(point - vertex)) <= CLOSE * outline.radius:
                jumps.append(vertex)
            elif one.is_jump:
                warnings[one.key] = (
                    f"{one.key} jumps within a cell edge, at {located(point)}, which costs "
                    "accuracy: put a vertex of the mesh there, and small cells around it"
                )
        for pattern in patterns(case):
            if (
                pattern.key not in warnings
                and _misfit(pattern, outline, case.mesh.degree) > _MISFIT
            ):
                warnings[pattern.key] = (
                    f"{pattern.key} varies too fast for the cells on the particle, so the results "
                    "may be wrong: use more of them, or write a steep step as a jump"
                )
        return cls(
            outline,
            # The rounding takes off the round-off in a radius such as 100.
            outer_radius=float(f"{cells.shapes.outer_radius:.12g}"),
            bore=(bore := cells.shapes.bore),
            is_unit_sphere=bool(np.abs(np.hypot(*outline.edges.T) - 1).max() < 1e-10),
            is_from_file=case.mesh.file is not None,
            jumps=np.unique(np.reshape(jumps, (-1, 2)), axis=0),
            warnings=[
                *_angular(outline),
                *warnings.values(),
                *(cramped(cells, outline, bore, case.mesh) if bore else ()),
            ],
        )


def located(point: Array) -> str:
    return f"(z, rho) = ({point[0].round(9) + 0:.6g}, {point[1].round(9) + 0:.6g})"


def _misfit(pattern: Pattern, outline: Outline, degree: int) -> float:
    """The most that a pattern strays from its fit, in the mean over an edge and for its size."""
    shares, weights = gauss(4 * degree)
    places = np.add.outer(shares, np.arange(len(outline.edges)))
    values = pattern(*outline(places.ravel())).reshape(places.shape)
    series = legendre.legfit(2 * shares - 1, values, degree, w=np.sqrt(weights))
    misfit = weights @ np.abs(values - legendre.legval(2 * shares - 1, series).T)
    return float(misfit.max() / (np.abs(values).max() or 1))


def _angular(outline: Outline) -> list[str]:
    """Warnings of sharp corners, and of a surface that is a coarse polygon."""
    turns, vertices, warnings = np.abs(outline.turns()), outline.vertices, []
    if (sharp := turns > _SHARP).any():
        warnings.append(
            f"the particle has a corner of {np.degrees(turns.max()):.0f}° at "
            f"{located(vertices[turns.argmax()])}, where the flow is singular: round it off in "
            "mesh.file, or confirm the results with smaller cells there"
        )
    lengths = np.linalg.norm(np.diff(vertices, axis=0), axis=1)
    areas = vertices[:, 1] * np.convolve(lengths, [1, 1])
    error = _POLYGON_ERROR * (areas * turns**2)[~sharp].sum() / max(areas.sum(), 1e-300)
    if error > _TOLERATED_ERROR:
        warnings.append(
            "the cell edges on the particle meet at angles, so its speed may differ from the "
            f"smooth body's by {100 * error:.2g}%: give mesh.file curved cells (gmsh -order 3), "
            "or smaller ones"
        )
    return warnings
