"""The autophoretic particle: its numbers, its unknowns and its equations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from phoretic_fem.case import Case, scope
from phoretic_fem.errors import InputError
from phoretic_fem.forms import stokes
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.coefficients import Coefficients
from phoretic_fem.models.equations import Equations
from phoretic_fem.models.layout import Layout, Unknown
from phoretic_fem.models.pose import pose_scales
from phoretic_fem.models.script import Script, Watch
from phoretic_fem.models.sizes import Sizes, name_of
from phoretic_fem.models.surface import Surface
from phoretic_fem.models.surroundings import surroundings_of
from phoretic_fem.models.waves import Waves
from phoretic_fem.parallel import Array, largest

# However small Pe over a span is, a closed species has to remember its total.
_LEAST_INERTIA = 1e-9


@dataclass(slots=True)
class Motion:
    """The flow that a state drives, as far as the species feel it.

    `drive` is the slip, in the terms of whatever made the flow. The arrays are nodal.
    """

    psi: Array
    speed: float
    drive: Array
    inner_psi: Array | None = None
    surface_speed: Array | None = None


class Particle:
    """`numbers` may be changed by `set`. The forms answer to the state that was last entered."""

    def __init__(self, case: Case, domain: Domain, script: Script, highest: int = 0) -> None:
        """With a `highest` azimuthal mode, a state is a flattened table with `width` columns."""
        self.waves = Waves(highest) if highest else None
        self.width = self.waves.count if self.waves else 1
        self.domain, self.script, homes = domain, script, scope.homes(case)
        self.coefficients = given = Coefficients(case, domain)
        self.numbers, self.set = given.numbers, given.set
        self.surroundings = around = surroundings_of(case, domain, given)
        if highest and around.confinement:
            raise InputError(
                f"mesh.azimuthal_modes: there is no run in 3D, since {around.confinement}"
            )
        self.is_held = "surface_concentration" in self.numbers
        self.surface = Surface(domain)
        self.within = Surface(domain.inside()) if case.particle.kind == "drop" else None

        self._sizes, self._speed_unit = Sizes(given, domain, homes), (-1, 0.0)
        self.unit = self._sizes.concentrations()["c"]  # it stays as it is when a number is set
        pose = pose_scales(given.feels, self.unit, in_3d=bool(highest))
        self.layout = Layout(self.surface, self.within, homes, self._sizes.scales(), pose)
        self.is_closed = any(lives != "fluid" for lives in homes.values())
        self.equations = equations = Equations(
            self.layout, given, script, around, bool(self.within)
        )
        # Whether a species' gain depends on any species, but for the sink and the kinetics.
        self.is_reactive = bool(script.terms) or any(
            formula.names.intersection(homes) and not name.endswith("mobility")
            for name, formula in given.formulas.items()
        )
        self._rims = domain.nodes_on(*around.reservoirs), self.surface.nodes
        self.fixed = self.layout.join(self._is_fixed) > 0
        made = equations.scripted - equations.changing - given.constants
        made = {one for one in made if isinstance(one, fem.Constant | fem.Function)}
        self._watch = Watch(sorted(made, key=lambda one: one.count()), domain.comm)

    @property
    def version(self) -> int:
        return self.coefficients.version

    @property
    def speed_unit(self) -> float:
        """The natural size of the slip."""
        if self._speed_unit[0] != self.version:
            self._speed_unit = self.version, self._sizes.speed()
        return self._speed_unit[1]

    @property
    def is_timed(self) -> bool:
        """Whether a script's term depends on the time."""
        return self.coefficients.number("time") in self.equations.scripted

    def number(self, unknown: Unknown, key: str) -> float:
        return self.numbers[name_of(unknown.name, key)]

    def mean(self, state: Array) -> Array:
        """Around the axis."""
        return state[:: self.width]

    def pull(self, state: Array) -> float | Callable[[float], float]:
        """ε, or if it depends on the speed, that function."""
        return self.coefficients.force(self.layout.position_in(state))

    def notice_changes(self) -> None:
        """Those that a callback has made to a script's coefficients."""
        self.coefficients.version += self._watch.has_changed()

    def inertia(self, unknown: Unknown, rate: float, marching: bool = True) -> float:
        """The factor on an unknown's storage, when it changes at this rate."""
        least = _LEAST_INERTIA if marching and unknown.lives != "fluid" else 0.0
        return max(self.numbers["peclet"] * rate, least)

    def enter(self, state: Array, motion: Motion | None = None) -> None:
        for unknown in self.layout.unknowns:
            unknown.function.x.array[unknown.nodes] = state[unknown.entries]
        if motion is not None:
            self.equations.speed.value = motion.speed
            for name in ("psi", "inner_psi", "surface_speed"):
                if (values := getattr(motion, name)) is not None:
                    getattr(self.equations, name).x.array[:] = values

    def with_boundary_values(self, state: Array) -> Array:
        """A copy that has each `far` on a reservoir, and any held value on the particle."""
        result = self.mean(whole := state.copy())
        whole.reshape(-1, self.width)[self.fixed] = 0
        for unknown in self.layout.fluid:
            nodal = result[unknown.entries]
            nodal[self._rims[0]] = self.number(unknown, "far") / unknown.scale
            if self.is_held and unknown.name == "c":
                nodal[self._rims[1]] = self.numbers["surface_concentration"]
            result[unknown.entries] = nodal
        return whole

    def not_finite(self, state: Array) -> str:
        """Which formulas have no value somewhere in this state, if any. All ranks call it."""
        given, layout, found = self.coefficients, self.layout, []
        for species, home in layout.own.items():
            for law in scope.LAWS:
                if (formula := given.formulas.get(name_of(species, law))) is None:
                    continue
                in_bulk = law == "reaction" and home.lives != "surface"
                d = home.domain if in_bulk else self.domain
                nodes = np.flatnonzero(~home.read(self.fixed)) if in_bulk else self.surface.nodes
                points = d.nodes[nodes]
                variables = scope.place_variables(points, points) | given.variables
                for name in formula.names.intersection(layout.own):
                    one = (layout.own if in_bulk else layout.outer)[name]
                    variables[name] = one.scale * one.read(self.mean(state))[nodes]
                if largest(self.domain.comm, formula(**variables))[0] == np.inf:
                    found.append(f"{scope.table_of(species)}.{law}")
        return f"the formula of {' and '.join(found)} stops being finite" if found else ""

    def force(self, f: stokes.FlowFields) -> ufl.Form:
        """The fluid's force F on the particle."""
        lifting = np.zeros(len(self.domain.nodes))
        lifting[self.surface.nodes] = self.domain.nodes[self.surface.nodes, 1] ** 2
        return stokes.hydrodynamic_force(f, self.domain.function(lifting))

    def _is_fixed(self, unknown: Unknown) -> Array:
        marks = np.zeros(len(unknown.domain.nodes))
        if unknown.lives == "fluid":
            marks[np.concatenate(self._rims[: 1 + (self.is_held and unknown.name == "c")])] = 1
        return marks


def flow_fields(domain: Domain, psi: Expr, Omega: Expr, chi: Expr, phi: Expr) -> stokes.FlowFields:
    """On either side of the particle's surface."""
    return stokes.FlowFields(
        psi=psi, Omega=Omega, chi=chi, phi=phi, z=domain.z, rho=domain.rho, n=domain.normal,
        dx=domain.dx, ds=domain.ds("particle"), ds_outer=domain.ds("outer"),
    )  # fmt: skip
