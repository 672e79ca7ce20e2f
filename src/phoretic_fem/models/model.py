"""The model of a case: its numbers, its boundaries, its unknowns and its equations."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from dolfinx import fem

from phoretic_fem.case import Case, gradients, scope
from phoretic_fem.case.refinement import is_exacting
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.background import Background, ramp
from phoretic_fem.models.boundaries.surroundings import Surroundings, names_of
from phoretic_fem.models.coefficients import Coefficients, Pull
from phoretic_fem.models.equations import Equations
from phoretic_fem.models.frames import Frame
from phoretic_fem.models.harmonics import Harmonics
from phoretic_fem.models.layout import Layout, Unknown
from phoretic_fem.models.particles import particle_of
from phoretic_fem.models.script import ChangeWatch, Script
from phoretic_fem.models.sizes import Sizes, name_of
from phoretic_fem.parallel import Array

# However small Pe over a span is, a closed species has to remember its total.
_LEAST_INERTIA = 1e-9


@dataclass(slots=True)
class FlowState:
    """The axisymmetric flow that a state drives, as far as the species feel it.

    Attributes:
        psi: ψ at the nodes of the outer fluid.
        speed: U.
        drive: The slip, in the terms of whatever made the flow.
        closed: By place, the nodal ψ in a drop's `interior` and the speed along its `surface`.
    """

    psi: Array
    speed: float
    drive: Array
    closed: dict[str, Array] = field(default_factory=dict)


class Model[F: Frame]:
    """All that the solvers know of a case. The forms answer to the state that was last entered.

    A state is a flattened table, with a row for each of the layout's entries and a column for
    each of the `harmonics`.

    Attributes:
        numbers: The case's numbers by name. `set` changes one.
        unit: The natural size of c. It stays as it is when a number is set.
        width: The number of columns of a state's table.
        fixed: Whether each row of a state has a boundary value.
        is_held: Whether c is given on the particle, in place of its flux.
        has_moving_values: Whether a state's boundary values change with its pose.
        diffusion_fields: What `diffusion_field` has solved for.
        is_exacting: Whether the case asks for more accuracy in time than the default one.
        is_closed: Whether any species lives on the surface or inside the particle.
        is_reactive: Whether a gain depends on any species, other than by the sink and the kinetics.
    """

    def __init__(
        self, case: Case, domain: Domain, script: Script, frame: type[F], harmonics: Harmonics
    ) -> None:
        self.domain = domain
        self.script = script
        self.harmonics = harmonics
        self.width = harmonics.count
        self.coefficients = coefficients = Coefficients(case, domain, frame.slides)
        self.numbers = coefficients.numbers
        self.set = coefficients.set
        self.surroundings = Surroundings.of(case, domain, coefficients)
        self.particle = particle_of(case, domain)
        self.surface = self.particle.surface

        homes = scope.homes(case)
        self._sizes = Sizes(coefficients, domain, homes)
        self._speeds_by_version: dict[int, tuple[float, float]] = {}
        self.unit = self._sizes.concentrations()["c"]
        self._frame_type = frame
        sloping = coefficients.sloping
        self._build(case, {name for name in sloping if gradients.level_feeler(case, name)})
        if not self.equations.scripted_levels <= {*self.background.levels}:
            # Only a script's forms tell that it feels a level, for which a state needs more.
            self._build(case, {*self.background.levels, *self.equations.scripted_levels})

        self.is_held = "surface_concentration" in self.numbers
        self.is_exacting = is_exacting(case)
        self.is_closed = any(lives != "fluid" for lives in homes.values())
        self.is_reactive = bool(script.terms) or any(
            formula.names.intersection(homes) and not name.endswith("mobility")
            for name, formula in coefficients.formulas.items()
        )
        self.has_moving_values = self.is_held and "c" in sloping
        self.diffusion_fields: dict[tuple[float, float, bool], Array] = {}
        self._reservoir_nodes = domain.nodes_on(*names_of(self.surroundings.reservoirs))
        self.fixed = self.layout.join(self._fixed_nodes) > 0
        self._watch = ChangeWatch(self._scripts_coefficients(), domain.comm)

    @property
    def version(self) -> int:
        """A count that rises whenever assembled terms go out of date."""
        return self.coefficients.version

    @property
    def speed_unit(self) -> float:
        """The natural size of the slip."""
        return self._speeds()[0]

    @property
    def stirring_speed(self) -> float:
        """That size without the part of a species' uniform level in the fluid."""
        return self._speeds()[1]

    @property
    def ambient_speed(self) -> float:
        """The mean speed along z of all flows that the boundaries impose."""
        return sum(self.numbers[key] for key in self.surroundings.ambient_flows)

    @property
    def cross_speed(self) -> float:
        """The mean speed of any flow along x that the boundaries impose."""
        crossing = self.surroundings.crossing
        return self.numbers[crossing.cross_flow] if crossing else 0.0

    @property
    def moving(self) -> tuple[str, ...]:
        """The places that move through the mesh in 3D. A solid's surface does if it rolls."""
        flowing = self.particle.flowing
        return flowing if self.frame.turns or "surface" in flowing else (*flowing, "surface")

    @property
    def is_timed(self) -> bool:
        """Whether a script's term depends on the time."""
        return self.coefficients.number("time") in self.equations.scripted

    def number(self, unknown: Unknown, key: str) -> float:
        """Return one of a species' numbers, such as its `diffusivity`."""
        return self.numbers[name_of(unknown.name, key)]

    def table(self, state: Array) -> Array:
        """Return a view of a state with a column for each harmonic."""
        return state.reshape(-1, self.width)

    def mean(self, state: Array) -> Array:
        """Return a view of a state's mean around the axis."""
        return state[:: self.width]

    def pull(self, state: Array) -> Pull:
        """Return ε on the particle in an axisymmetric state."""
        return self.coefficients.force(self.frame.position(state) or 0.0)

    def notice_changes(self) -> None:
        """Raise the version if a script's coefficients have changed. All ranks call it."""
        if self._watch.has_changed():
            self.coefficients.touch()

    def inertia(self, unknown: Unknown, rate: float, marching: bool = True) -> float:
        """Return the factor on an unknown's storage, when it changes at this rate."""
        least = _LEAST_INERTIA if marching and unknown.lives != "fluid" else 0.0
        return max(self.numbers["peclet"] * rate, least)

    def enter(self, state: Array, flow: FlowState | None = None) -> None:
        """Put an axisymmetric state, and any flow, into the functions that the forms use."""
        self.frame.follow(state)
        self.background.follow(state)
        for unknown in self.layout.unknowns:
            unknown.function.x.array[unknown.nodes] = state[unknown.entries]
        if flow is not None:
            self.equations.speed.value = flow.speed
            self.equations.psi.x.array[:] = flow.psi
            for place, values in flow.closed.items():
                self.equations.flows[place].x.array[:] = values

    def no_flow(self) -> FlowState:
        """Return the flow of a fluid at rest."""
        flows = {
            place: np.zeros_like(function.x.array)
            for place, function in self.equations.flows.items()
        }
        return FlowState(flows.pop("fluid"), 0.0, np.empty(0), flows)

    def with_boundary_values(self, state: Array) -> Array:
        """Return a copy that has each `far` on a reservoir, and any held value on the particle."""
        result = state.copy()
        self.table(result)[self.fixed] = 0
        mean = self.mean(result)
        for unknown in self.layout.fluid:
            nodal = mean[unknown.entries]
            nodal[self._reservoir_nodes] = self.number(unknown, "far") / unknown.scale
            if self.is_held and unknown.name == "c":
                nodal[self.surface.nodes] = self.numbers["surface_concentration"]
            mean[unknown.entries] = nodal
        if self.has_moving_values:
            nodes = self.surface.nodes
            rows = self.layout.own["c"].read(np.arange(self.layout.length))[nodes]
            level = self.background.level("c", state)
            slopes = self.background.slopes("c", state)
            self.table(result)[rows] -= ramp(level, slopes, self.domain.nodes[nodes], self.width)
        return result

    def _speeds(self) -> tuple[float, float]:
        if self.version not in self._speeds_by_version:
            in_fluid = [unknown.name for unknown in self.layout.fluid]
            speeds = (self._sizes.speed(), self._sizes.stirring_speed(in_fluid))
            self._speeds_by_version = {self.version: speeds}
        return self._speeds_by_version[self.version]

    def _build(self, case: Case, levels: Collection[str]) -> None:
        """Lay out the state and write the equations, given the species whose levels are felt."""
        coefficients = self.coefficients
        felt = {*coefficients.feels}
        for species in levels:
            along = gradients.directions(case, species) or "z"
            felt.update(axis.replace("z", "position") for axis in along)
        pose = self._frame_type.pose_scales(felt, self.unit)
        self.layout = Layout(self.particle, scope.homes(case), self._sizes.scales(), pose)
        self.frame = self._frame_type(self.layout, coefficients, felt)
        self.frame.on_move(coefficients.touch)
        self.background = Background(coefficients, self.layout, self.frame, levels)
        self.equations = Equations(
            self.layout,
            coefficients,
            self.script,
            self.surroundings,
            self.particle,
            self.frame,
            self.background,
        )

    def _fixed_nodes(self, unknown: Unknown) -> Array:
        """Return 1 at each node where a species has a boundary value, and else 0."""
        marks = np.zeros(len(unknown.domain.nodes))
        if unknown.lives == "fluid":
            marks[self._reservoir_nodes] = 1
            if self.is_held and unknown.name == "c":
                marks[self.surface.nodes] = 1
        return marks

    def _scripts_coefficients(self) -> list[fem.Constant | fem.Function]:
        """Return the constants and functions that a script has made, in one order on all ranks."""
        symbols = self.equations.scripted - self.equations.changing - self.coefficients.constants
        made = [symbol for symbol in symbols if isinstance(symbol, fem.Constant | fem.Function)]
        return sorted(made, key=lambda symbol: symbol.count())
