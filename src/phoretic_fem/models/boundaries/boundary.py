"""What the solvers and the checks may ask of any boundary."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import ufl
from ufl.core.expr import Expr

from phoretic_fem.forms.azimuthal import ModeFields
from phoretic_fem.forms.stokes import FlowFields
from phoretic_fem.forms.transport import TransportFields
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.coefficients import Coefficients
from phoretic_fem.parallel import Array


@dataclass(frozen=True)
class ExteriorModes:
    """Flows beyond a boundary that are known exactly, and that make its local condition exact.

    Attributes:
        shapes: Each mode's values at the points that were asked for.
        rates: Each mode's ratio of its outward slope to its value.
    """

    shapes: Array
    rates: Array


@dataclass(frozen=True)
class SpeciesProfile:
    """A species in the fluid, as a boundary's check sees it.

    Attributes:
        label: What a message calls it, such as "the solute".
        excess: Its distance from its `far` value at each node, over its natural size.
        is_inert: Whether it is only carried and diffused, with no gain or loss in the bulk.
    """

    label: str
    excess: Array
    is_inert: bool


@dataclass(frozen=True)
class Snapshot:
    """An axisymmetric state, as a boundary's entries in a summary see it.

    Attributes:
        concentration: c at this rank's nodes.
        speed: U.
        flow: Solves for the flow, and returns its fields and the fluid's force on the particle.
    """

    concentration: Array
    speed: float
    flow: Callable[[], tuple[FlowFields, float]]


class Boundary:
    """One named curve of the mesh. A subclass overrides what differs from these defaults.

    The flow is linear in its amplitudes, which are the particle's speed and each ambient flow.
    The methods for the flow take them by name.

    Attributes:
        name: The physical curve in the mesh.
        place: Where a message says that it is, such as "on the outer sphere".
        fixes_velocity: Whether the fluid's velocity is given here. The axisymmetric flow then has
            `streamfunction`, and the velocity of every other mode is 0.
        is_shear_free: Whether only its normal part is, and the fluid slides along with no stress.
            Such a boundary has to be a plane of one z.
        frees_modes: Whether only the axisymmetric flow is given, and the azimuthal modes pass.
        is_plane: Whether it is a plane wall, which no closed form for a start allows for.
        fixes_species: Whether each species in the fluid has its `far` value here.
        has_species_terms: Whether `species_terms` adds anything. With neither this nor
            `fixes_species`, no species passes the boundary.
        ambient_flows: The keys of the flows along z that it imposes.
        cross_flow: The key of any flow along x that it imposes.
        confinement: Why it keeps the particle on the axis, if it does.
        wake_advice: How moving it could spare the mesh a thin wake, if it could.
    """

    name: ClassVar[str]
    place: ClassVar[str]
    fixes_velocity = False
    is_shear_free = False
    frees_modes = False
    is_plane = False
    fixes_species = False
    has_species_terms = False
    ambient_flows: tuple[str, ...] = ()
    cross_flow = ""
    confinement = ""
    wake_advice = ""

    def __init__(self, domain: Domain, coefficients: Coefficients) -> None:
        self.domain = domain
        self.coefficients = coefficients
        self.ds = domain.ds(self.name)

    @property
    def reservoir_radius(self) -> float:
        """The distance from the origin at which a start has to come down to `far`."""
        return math.inf

    @property
    def filling_length(self) -> float:
        """How far the solute may have to spread toward it before a resting particle sets off."""
        return 0.0

    @property
    def settings(self) -> tuple[object, ...]:
        """Whatever its conditions on the flow depend on besides the mesh, for the disk cache."""
        return (type(self).__name__,)

    def flow_terms(self, f: FlowFields, amplitudes: Mapping[str, Expr]) -> ufl.Form:
        """Return what it adds to the ψ–Ω equations. Amplitudes may load only that tested by φ."""
        return ufl.Form([])

    def streamfunction(self, points: Array, amplitudes: Mapping[str, float]) -> Array:
        """Return ψ in the particle's frame at some of its points, if it `fixes_velocity`."""
        return np.zeros(len(points))

    def exterior_streams(self, points: Array, most: int) -> ExteriorModes | None:
        """Return up to `most` axisymmetric modes of the flow beyond it, if that is known.

        A shape is a row. Its rates are the 2 × 2 matrix from its ψ and Ω to the parts of their
        slopes that `flow_terms` lacks.
        """
        return None

    def mode_terms(self, f: ModeFields) -> ufl.Form:
        """Return what it adds to the velocity–pressure equations of an azimuthal mode."""
        return ufl.Form([])

    def exterior_velocities(self, points: Array, m: int) -> ExteriorModes | None:
        """Return the flows of the wavenumber m beyond it that its points resolve, if any.

        A shape is a column of three blocks, along z, ρ and φ. Its rate is the traction over the
        velocity, which takes the place of `mode_terms`.
        """
        return None

    def far_flow(self, f: ModeFields, m: int) -> tuple[Expr, Expr] | None:
        """Return the velocity and the pressure of the one flow of this m that reaches it, if any.

        `mode_terms` is then corrected to be exact for that flow. All ranks call it.
        """
        return None

    def cross_profile(self, z: Array) -> tuple[Array, Array]:
        """Return the speed of a unit `cross_flow` at these heights, and its slope along z."""
        return np.zeros_like(z), np.zeros_like(z)

    def species_terms(self, f: TransportFields, far: Expr, anchor: Expr) -> ufl.Form:
        """Return what it adds to the equation of a species in the fluid.

        Where `anchor` is 0, nothing else in that equation depends on the species' level.
        """
        return ufl.Form([])

    def mesh_warnings(self) -> list[str]:
        """Return the warnings that the mesh's shape near it gives."""
        return []

    def species_warnings(
        self, profiles: Iterable[SpeciesProfile], is_steady: bool, has_start: bool
    ) -> list[str]:
        """Return a warning if a state feels it, though it should not. All ranks call it.

        A state that `has_start` may still hold the 1/r of its start.
        """
        return []

    def summary_entries(self, snapshot: Snapshot) -> dict[str, float]:
        """Return what it adds to a job's summary. All ranks call it."""
        return {}
