"""The frames of a particle between plane walls: its gap is held or free, on the axis or in 3D."""

import math
from collections.abc import Collection

import numpy as np
from dolfinx import fem

from phoretic_fem.case.sections import GREATEST_WALL_GAP, LEAST_WALL_GAP
from phoretic_fem.errors import SolverError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.pose import ORIENTATION
from phoretic_fem.geometry.wall_map import Gaps
from phoretic_fem.models.coefficients import Coefficients
from phoretic_fem.models.frames import POSITION_RANGE, AxialFrame, Frame, SpatialFrame
from phoretic_fem.models.layout import Layout
from phoretic_fem.parallel import Array

# A step or an iteration may stray this many times beyond the gaps that a case may have.
_LEEWAY = 4
# A Jacobian serves while the logarithm of the gaps' ratio changes by about this much.
_JACOBIAN_RANGE = 0.3
_LEVEL = "level"
_GIVEN_GAP = "walls.gap"


class OutOfReach(SolverError):
    """A state has a gap that the mesh cannot follow."""


class HeldGap(Frame):
    """Holds the particle at the gap that the model's numbers give, and the mesh with it.

    The frame does not turn with the particle, since the walls would then tilt.
    """

    is_pinned = True
    turns = False
    gap_columns: tuple[str, ...] = ("gap", "holding_force")

    def __init__(self, layout: Layout, coefficients: Coefficients, felt: Collection[str]) -> None:
        super().__init__(layout, coefficients, felt)
        self._numbers = coefficients.numbers
        self._domain = layout.domain
        assert self._domain.rigging is not None
        self._rigging = self._domain.rigging
        self.shape: Gaps = self.first_gaps
        self.place(self.first_gaps)

    @property
    def clearance(self) -> float:
        """The sum of both gaps."""
        return self._numbers.get("walls.height", math.inf) - 2 * self._rigging.semi_axis

    @property
    def first_gaps(self) -> Gaps:
        """The gaps at the position 0."""
        below = self._numbers.get(_GIVEN_GAP, self.clearance / 2)
        return Gaps(below, self.clearance - below)

    def gaps(self, state: Array) -> Gaps:
        """Return the gaps in a state."""
        return self.first_gaps

    def gap(self, state: Array) -> float:
        return self.gaps(state).below

    def follow(self, state: Array | None) -> None:
        gaps = self.first_gaps if state is None else self.gaps(state)
        if gaps != self.shape:
            self.place(gaps)

    def place(self, gaps: Gaps) -> None:
        """Bring the mesh to these gaps, whatever the state."""
        if not (min(gaps) > LEAST_WALL_GAP / _LEEWAY and gaps.below < GREATEST_WALL_GAP * _LEEWAY):
            raise OutOfReach(
                f"the gap has left the range that the mesh follows, at {min(gaps):.3g}"
            )
        self.shape = gaps
        self._domain.displace(self._rigging.points(gaps))

    def node_places(self) -> Array:
        return self._rigging.nodes(self.shape)

    def like_flow(self, state: Array) -> Array:
        """To 1/r add a source at each wall's image point, which is nearer as the gap closes."""
        gaps = self.gaps(state)
        z, rho = self._rigging.nodes(gaps).T
        field = 1 / np.hypot(z, rho)
        for side, gap in (-1, gaps.below), (1, gaps.above):
            if math.isfinite(gap):
                depth = math.sqrt(gap * (2 + gap))
                image = side * (self._rigging.semi_axis + gap + depth)
                field += min(depth, 1) / np.hypot(z - image, rho)
        return field

    def follow_stored(self, fields: CellFields) -> None:
        """Take the gaps of the fields' own mesh, so that their nodes come to lie on ours."""
        gaps = self.first_gaps
        if fields.geometry.has_floor:
            z = fields.points[..., 0]
            below = -z.min() - self._rigging.semi_axis
            above = z.max() - self._rigging.semi_axis
            stored = Gaps(float(below), float(above) if math.isfinite(gaps.above) else math.inf)
            is_alike = fields.geometry is self._domain.geometry or not math.isfinite(gaps.above)
            if is_alike and min(stored) > LEAST_WALL_GAP / _LEEWAY:
                gaps = stored
        self.place(gaps)

    def stage(self, state: Array) -> int:
        return round(self.log_ratio(self.gaps(state)) / _JACOBIAN_RANGE)

    def log_ratio(self, gaps: Gaps) -> float:
        """Return the logarithm of the lower gap over any upper one. All flows are smooth in it."""
        if not min(gaps) > 0:
            raise OutOfReach("the gap is not a positive number")
        return math.log(gaps.below / gaps.above if math.isfinite(gaps.above) else gaps.below)

    def stored_numbers(self) -> dict[str, float]:
        return {_GIVEN_GAP: self._numbers.get(_GIVEN_GAP, 0.0)}

    def resumes(self, name: str, fields: CellFields) -> bool:
        """A case that gives another gap than the stored one's wants to start at that."""
        if name in ORIENTATION:
            return super().resumes(name, fields)
        return fields.numbers.get(_GIVEN_GAP) == self.stored_numbers()[_GIVEN_GAP]


class FreeGap(HeldGap):
    """Follows a particle along the walls' normal too, with a mesh that stretches as the gap does.

    The state holds the gap as a `level`. That is the gap itself far from both walls, and its
    logarithm near one. So errors near a wall count as shares of the gap, and no iteration can push
    the particle through it.

    Attributes:
        mesh_slopes: The nodes' velocity along z and ρ at U = 1, at the gaps of the mesh.
    """

    is_pinned = False
    gap_columns = ("gap",)

    def __init__(self, layout: Layout, coefficients: Coefficients, felt: Collection[str]) -> None:
        space = layout.domain.space
        self.mesh_slopes = (fem.Function(space), fem.Function(space))
        self._row, self._scale = layout.pose[_LEVEL]
        super().__init__(layout, coefficients, felt)

    def gaps(self, state: Array) -> Gaps:
        level = self._scale * float(state[self._entry(state)])
        below = _softplus(level) - _softplus(level - self.clearance)
        return Gaps(below, self.clearance - below)

    def set_gap(self, state: Array, gap: float) -> None:
        """Give a state this gap to the floor, in place."""
        level = gap + math.log(math.expm1(-gap) / math.expm1(gap - self.clearance))
        state[self._entry(state)] = level / self._scale

    def put_at_origin(self, table: Array) -> None:
        super().put_at_origin(table)
        self.set_gap(table[:, 0], self.first_gaps.below)

    def forget_place(self, table: Array) -> None:
        level = table[self._row, 0]
        super().forget_place(table)
        table[self._row, 0] = level

    def free_rows(self, has_force: bool) -> list[int]:
        return sorted({*super().free_rows(has_force), self._row})

    def position(self, state: Array) -> float:
        return self.gap(state) - self.first_gaps.below

    def position_slope(self, state: Array) -> float:
        below, above = self.gaps(state)
        slope = math.expm1(-below) * math.expm1(-above) / -math.expm1(-self.clearance)
        return self._scale * slope

    def place(self, gaps: Gaps) -> None:
        super().place(gaps)
        for function, part in zip(self.mesh_slopes, self.node_slopes(gaps), strict=True):
            function.x.array[:] = part

    def node_slopes(self, gaps: Gaps) -> Array:
        """Return the nodes' velocity at U = 1 and at these gaps, as rows for z and ρ."""
        return self._rigging.node_slopes(gaps).T

    def gaps_at(self, log_ratio: float) -> Gaps:
        """Return the gaps that have this `log_ratio`."""
        clearance = self.clearance
        if math.isinf(clearance):
            return Gaps(math.exp(log_ratio), math.inf)
        below = clearance / (1 + math.exp(-log_ratio))
        return Gaps(below, clearance - below)

    def within_limits(self, log_ratio: float) -> float:
        """Return the nearest `log_ratio` at which a case could have its particle."""
        widest = min(self.clearance - LEAST_WALL_GAP, GREATEST_WALL_GAP)
        least, most = (
            self.log_ratio(Gaps(gap, self.clearance - gap)) for gap in (LEAST_WALL_GAP, widest)
        )
        return min(max(log_ratio, least), most)

    def overshoot(self, state: Array) -> tuple[float, str]:
        below, above = self.gaps(state)
        floor = "mirror" if "mirror" in self._domain.body.curves else "floor"
        return max(
            (1 - below / LEAST_WALL_GAP, f"the particle touched the {floor}"),
            (1 - above / LEAST_WALL_GAP, "the particle touched the ceiling"),
            (below / GREATEST_WALL_GAP - 1, f"the gap grew to its limit of {GREATEST_WALL_GAP:g}"),
        )

    def _entry(self, state: Array) -> int:
        """Return the index of the level in a state, which may be a flattened table."""
        return self._row * (len(state) // self._layout.length)


class HeldGapFrame(HeldGap, AxialFrame):
    """Holds the particle on the axis, and at its gap."""

    @staticmethod
    def pose_scales(felt: Collection[str], unit: float) -> dict[str, float]:
        return {}


class FreeGapFrame(FreeGap, AxialFrame):
    """Follows a particle along the axis, toward the walls and away from them."""

    @staticmethod
    def pose_scales(felt: Collection[str], unit: float) -> dict[str, float]:
        return {_LEVEL: POSITION_RANGE / unit}


class SlidingFrame(HeldGap, SpatialFrame):
    """Follows a particle along the walls, at a held gap. The body turns through this frame."""

    slides = True

    def axes(self, rotation: Array) -> Array:
        return np.eye(3)

    def resumes(self, name: str, fields: CellFields) -> bool:
        """Along z only the gap places the particle."""
        return name != "position" and super().resumes(name, fields)

    def turning_rows(self, has_force: bool = True) -> list[int]:
        return self.orientation_rows if self._coefficients.has_pattern else []


class FreeSlidingFrame(FreeGap, SlidingFrame):
    """Follows a particle along the walls, and toward them too."""

    @staticmethod
    def pose_scales(felt: Collection[str], unit: float) -> dict[str, float]:
        scales = SpatialFrame.pose_scales({*felt} - {"position"}, unit)
        del scales["position"]
        return scales | {_LEVEL: POSITION_RANGE / unit}


def _softplus(x: float) -> float:
    """Return log(1 + eˣ), which is eˣ far to the left of 0 and x far to its right."""
    return float(np.logaddexp(0, x))
