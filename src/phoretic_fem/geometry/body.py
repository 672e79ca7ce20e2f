"""What every rank knows of the whole mesh: the particle, the outer sphere, and any doubts."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from phoretic_fem.case.pattern import Pattern
from phoretic_fem.geometry.breaks import CLOSE, find_breaks
from phoretic_fem.geometry.cells import BOUNDARY_TAGS, Cells
from phoretic_fem.geometry.outline import Outline, innermost
from phoretic_fem.geometry.reference import Array


@dataclass(frozen=True)
class Body:
    outline: Outline
    outer_radius: float
    is_unit_sphere: bool
    jumps: Array  # (k, 2): the vertices at which a pattern jumps
    warnings: list[str]

    @classmethod
    def of(cls, cells: Cells, patterns: Iterable[Pattern] = ()) -> Self:
        outline = innermost(cells.curves[cells.tags == BOUNDARY_TAGS["particle"]])
        vertices, jumps, warnings = outline.vertices, [], {}
        for one in find_breaks(patterns, outline, len(outline.edges)):
            (point,), _ = outline(np.array([one.place]))
            vertex = vertices[round(one.place)]
            if one.is_jump and np.hypot(*(point - vertex)) <= CLOSE * outline.radius:
                jumps.append(vertex)
            elif one.is_jump:
                warnings[one.key] = (
                    f"{one.key} jumps within a cell edge, at {located(point)}, which costs "
                    "accuracy: put a vertex of the mesh there, and small cells around it"
                )
        return cls(
            outline,
            # The rounding takes off the round-off in a radius such as 100.
            outer_radius=float(f"{cells.shapes.outer_radius:.12g}"),
            is_unit_sphere=bool(np.abs(np.hypot(*outline.edges.T) - 1).max() < 1e-10),
            jumps=np.unique(np.reshape(jumps, (-1, 2)), axis=0),
            warnings=[*_angular(outline), *warnings.values()],
        )


def located(point: Array) -> str:
    return f"(z, rho) = ({point[0].round(9) + 0:.6g}, {point[1].round(9) + 0:.6g})"


def _angular(outline: Outline) -> list[str]:
    turns = np.abs(outline.turns())
    if turns.max() < np.radians(2):
        return []
    return [
        f"the particle's surface in mesh.file turns by {np.degrees(turns.max()):.2g}° at "
        f"{located(outline.vertices[turns.argmax()])}"
    ]
