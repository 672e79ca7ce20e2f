"""The boundaries that a case's mesh has, and what they amount to together."""

from collections.abc import Iterator, Sequence

from phoretic_fem.case import Case
from phoretic_fem.case.walls import has_walls
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.boundaries.boundary import Boundary
from phoretic_fem.models.boundaries.planes import (
    Ceiling,
    CellRim,
    Floor,
    Mirror,
    MirrorRim,
    OuterWall,
)
from phoretic_fem.models.boundaries.sphere import OuterSphere, PaperSphere
from phoretic_fem.models.boundaries.tube import TubeEnds, TubeWall
from phoretic_fem.models.coefficients import Coefficients


def boundary_kinds(case: Case) -> list[type[Boundary]]:
    """Return the kind of boundary that each named curve is in a case, if its mesh has one."""
    if case.walls.height:
        return [CellRim, Floor, Ceiling]
    if has_walls(case):
        return [MirrorRim, Mirror] if case.walls.kind == "mirror" else [OuterWall, Floor]
    sphere = PaperSphere if case.flow.far_field == "paper" else OuterSphere
    return [sphere, TubeEnds, TubeWall]


class Surroundings:
    """A list of boundaries.

    Attributes:
        walls: Those on which the fluid's velocity is given.
        planes: Those that are plane walls.
        reservoirs: Those on which each species has its `far` value.
        inlets: Those that add terms to the species' equations.
        ambient_flows: The keys of all flows that they impose.
        crossing: The one that imposes a flow along x, if any can.
        confinement: Why the particle has to stay on the axis, if it has to.
    """

    def __init__(self, boundaries: Sequence[Boundary]) -> None:
        self._boundaries = boundaries
        self.walls = [boundary for boundary in self if boundary.fixes_velocity]
        self.planes = [boundary for boundary in self if boundary.is_plane]
        self.reservoirs = [boundary for boundary in self if boundary.fixes_species]
        self.inlets = [boundary for boundary in self if boundary.has_species_terms]
        keys = (key for boundary in self for key in boundary.ambient_flows)
        self.ambient_flows = tuple(dict.fromkeys(keys))
        self.crossing = next((boundary for boundary in self if boundary.cross_flow), None)
        self.confinement = max(boundary.confinement for boundary in self)

    @classmethod
    def of(cls, case: Case, domain: Domain, coefficients: Coefficients) -> "Surroundings":
        """Give each curve of a mesh its kind of boundary."""
        kinds = [kind for kind in boundary_kinds(case) if kind.name in domain.body.curves]
        return cls([kind(domain, coefficients) for kind in kinds])

    def __iter__(self) -> Iterator[Boundary]:
        return iter(self._boundaries)

    @property
    def reservoir_radius(self) -> float:
        """The distance at which a start comes down to `far`. It may be infinite."""
        return min(boundary.reservoir_radius for boundary in self)

    @property
    def filling_length(self) -> float:
        """How far the solute may have to spread before a resting particle sets off."""
        return max(boundary.filling_length for boundary in self)


def names_of(boundaries: Sequence[Boundary]) -> list[str]:
    return [boundary.name for boundary in boundaries]
