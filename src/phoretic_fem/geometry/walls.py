"""The built-in mesh above a floor or between two walls, graded toward the gaps and toward jumps."""

import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from phoretic_fem.case.schema import Case
from phoretic_fem.case.sections import MAX_NODES
from phoretic_fem.case.walls import clearance, first_gap
from phoretic_fem.errors import InputError
from phoretic_fem.fields.reference import Array
from phoretic_fem.geometry.cells import Cells
from phoretic_fem.geometry.grading import (
    break_angles,
    edge_angles,
    first_ring_split,
    graded_toward_gap,
)
from phoretic_fem.geometry.recipe import Recipe
from phoretic_fem.geometry.spheroid import Spheroid
from phoretic_fem.geometry.wall_map import BOX_REACH, Gaps, WallMap, outer_distance

# Gmsh draws each cell near the particle by itself, which takes time.
_MAX_CELLS = 20_000
_MIN_ANGULAR_CELLS = 4
# `mesh.radial_cells` rings would reach this far. The box has this share of them, and outside it
# the cells are wider than those rings by this factor.
_RINGS_REACH = 100
_RINGS_IN_BOX = 0.25
_COARSER_OUTSIDE = 2.2
_FEWEST_RINGS = 2
# The poles are graded for this gap, and the layers counted for this one, unless the first gap is
# narrower or wider. Each cell's polynomial then serves for all gaps.
_GRADED_GAP = 0.05
_COUNTED_GAP = 20.0
# Only a branch widens a held gap, and layers that are too thin slow the transport's solver.
_COUNTED_HELD_GAP = 6.0
_CORNER_ANGLE = math.pi / 4


@dataclass(frozen=True)
class WallMesh:
    """A case's standard mesh, and the map from it to any gap."""

    recipe: Recipe
    wall_map: WallMap
    first_gaps: Gaps

    @classmethod
    def of(cls, case: Case) -> "WallMesh":
        """Lay out the mesh of a case with walls, or refuse one that has too many cells."""
        settings = case.mesh
        body = Spheroid(case.particle.aspect_ratio)
        along, across = body.semi_axes.tolist()
        gaps = Gaps(first_gap(case), clearance(case) - first_gap(case))
        has_ceiling = math.isfinite(gaps.above)
        has_mirror = case.walls.kind == "mirror"

        angles, split = _angles(case, body, gaps)
        upper, lower = _corners(angles)
        # The standard box is nowhere nearer to the sphere than the mapped one's reach.
        side = (1 + BOX_REACH) * max(1, math.tan(angles[upper]), -math.tan(angles[lower]))
        box = (side / math.tan(angles[upper]), side / math.tan(angles[lower]), side)
        radii = _radii(settings.rings, settings.first_cell, split)

        def intervals(start: float, distance: float) -> int:
            decades = math.log(1 + distance / start) / math.log(_RINGS_REACH)
            return max(1, math.ceil(settings.rings * decades / _COARSER_OUTSIDE))

        counted_gap = _COUNTED_HELD_GAP if case.walls.held else _COUNTED_GAP
        widest = Gaps(max(gaps.below, counted_gap), gaps.above)
        outer = outer_distance(settings.outer_radius, widest, has_mirror)
        reach = along + BOX_REACH
        below = intervals(reach, clearance(case) if has_ceiling else widest.below)
        above = below if has_ceiling else intervals(reach, outer)
        columns = intervals(across + BOX_REACH / 2, outer)

        rows = above + below + lower - upper
        count = len(radii) * len(angles) + columns * rows + (above + below) * len(angles) / 4
        if count > _MAX_CELLS or count * settings.degree**2 > MAX_NODES:
            raise InputError(
                f"mesh.radial_cells and mesh.angular_cells give about {count:,.0f} cells between "
                f"these walls; the limit is {_MAX_CELLS:,}"
            )
        parameters: dict[str, ArrayLike] = {
            "side": side,
            "layers_above": above,
            "layers_below": below,
            "columns": columns,
            "has_ceiling": has_ceiling,
            "is_mirror": has_mirror,
            "radii": radii,
            "angles": angles,
            "corners": [upper, lower],
        }
        counts = (above, below, columns)
        wall_map = WallMap((along, across), box, counts, settings.outer_radius, has_mirror)
        return cls(Recipe("walls.geo", parameters), wall_map, gaps)

    def standard_cells(self) -> Cells:
        """Return Gmsh's cells, before the map."""
        cells, _ = self.recipe.mesh()
        return cells.rounded("particle", 1.0)

    def mapped(self, standard: Array) -> Array:
        """Return the places of some points (…, 2) of the standard mesh, at the first gap."""
        follower = self.wall_map.follower(standard.reshape(-1, 2))
        return follower.places(self.first_gaps).reshape(standard.shape)


def wall_cells(case: Case) -> Cells:
    """Return the cells between the case's particle and its walls, at the first gap."""
    mesh = WallMesh.of(case)
    standard = mesh.standard_cells()
    cells = replace(standard, points=mesh.mapped(standard.points), standard=standard.points)
    if cells.folded().any():
        raise InputError("mesh.angular_cells: so few cells do not fit between particle and wall")
    return cells


def write_walls(case: Case, path: Path) -> None:
    """Save the mesh between the case's particle and its walls as a Gmsh file."""
    mesh = WallMesh.of(case)
    mesh.recipe.write(path, move=mesh.mapped)


def _angles(case: Case, body: Spheroid, gaps: Gaps) -> tuple[list[float], float]:
    """Return the angles of all cell edges on the particle, and where the first ring is split."""
    breaks = break_angles(case, body)
    cells = max(_MIN_ANGULAR_CELLS, case.mesh.angular_cells)
    # The map has a kink at the equator.
    graded = graded_toward_gap(breaks, cells, math.inf, math.pi / 2)
    along, _ = body.semi_axes
    narrowest = min(*gaps, _GRADED_GAP) / along
    graded = graded_toward_gap(graded, cells, narrowest, math.pi)
    if math.isfinite(gaps.above):
        graded = graded_toward_gap(graded, cells, narrowest, 0.0)
    return edge_angles(graded, cells), first_ring_split(breaks)


def _corners(angles: list[float]) -> tuple[int, int]:
    """Return the numbers of the rays that are nearest to the diagonals. Mirror images agree."""
    from_pole = np.minimum(angles, math.pi - np.array(angles))
    misfit = np.abs(from_pole - _CORNER_ANGLE - 1e-6)
    misfit[(from_pole < 1e-9) | (from_pole > math.pi / 2 - 1e-9)] = math.inf
    is_upper = np.array(angles) < math.pi / 2
    upper = np.where(is_upper, misfit, math.inf).argmin()
    lower = np.where(is_upper, math.inf, misfit).argmin()
    return int(upper), int(lower)


def _radii(rings: int, first_cell: float, split: float) -> list[float]:
    """Return the radii of the standard rings, whose widths grow from `first_cell` up to the box."""
    count = max(_FEWEST_RINGS, math.ceil(_RINGS_IN_BOX * rings))
    low = 1.0
    high = max(1.0, (BOX_REACH / first_cell) ** (1 / (count - 1)))
    for _ in range(60):
        ratio = (low + high) / 2
        widths = [first_cell * ratio**ring for ring in range(count)]
        if sum(widths) > BOX_REACH:
            high = ratio
        else:
            low = ratio
    depths = [BOX_REACH * depth / sum(widths) for depth in itertools.accumulate(widths[:-1])]
    if split:
        depths.insert(0, split * depths[0])
    return [1.0, *(1 + depth for depth in depths)]
