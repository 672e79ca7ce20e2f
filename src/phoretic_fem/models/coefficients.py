"""A case's numbers and formulas, as UFL."""

import operator
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from phoretic_fem.case import Case, dimensions, scope, units, walls
from phoretic_fem.case.changes import number_name, with_number
from phoretic_fem.case.forcefield import ForceField
from phoretic_fem.case.formula import Formula
from phoretic_fem.case.pattern import Pattern
from phoretic_fem.case.restraint import Restraint
from phoretic_fem.case.schema import sloping_species, tied_to_peclet
from phoretic_fem.case.variables import AROUND, MOTION, SURFACE_PLACE
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.translation import translated
from phoretic_fem.parallel import Array

_TABLES = ("physics.", "particle.", "parameters.", "species.", "tube.", "walls.")
# The keys whose numbers are built into the force's formulas, by their `number_name`.
_BUILT_INTO_FORCE = {
    number_name(key): key for key in ("physics.peclet", *units.WEIGHT_KEYS, *walls.PLACING_KEYS)
}

type Pull = float | Callable[[float], float] | Restraint
"""ε along the axis: a number, a function of the speed, or what holds the particle on a jump."""


def numbers_of(case: Case) -> dict[str, float]:
    """Return the numbers of a case that its equations use, by their `number_name`."""
    by_key = {key: value for key, value in case.settings().items() if key.startswith(_TABLES)}
    numbers = {key: value for key, value in by_key.items() if isinstance(value, float)}
    for species in sloping_species(case):
        parts = scope.gradient_parts(case, species)
        numbers |= {key: value for key, value in parts.items() if not isinstance(value, str)}
    return {number_name(key): value for key, value in numbers.items()}


class Coefficients:
    """The numbers and formulas of one case, as the forms and the solvers use them.

    If the particle's patterns are `turning` through the mesh, call `orient` for each state.

    Attributes:
        numbers: The case's numbers by their `number_name`, and the time. `set` changes one.
            The number `force` is that of `physics.force`, without the weight.
        formulas: Its formulas by the same names, but for the force.
        variables: The time and the parameters, by the names that formulas give them.
        patterns: The activity and the mobility as fields, if they are fixed on the mesh.
        has_pattern: Whether any law depends on the place.
        phi: The constant that stands for the azimuth.
        version: Counts the changes, so that whatever holds a number can tell when to renew it.
        forces: The formulas of the force along x, y and z, with the weight.
        weight: The particle's weight as a force along z, which no box switches off.
        field: The force as a function of the motion, with its jumps.
        feels: The variables of the motion that the force depends on.
        sloping: The species that have an imposed gradient.
    """

    def __init__(self, case: Case, domain: Domain, turning: bool = False) -> None:
        self._domain = domain
        self.version = 0
        self.numbers = {"diffusivity": 1.0, "far": 0.0, "time": 0.0, "force": 0.0, "force_on": 1.0}
        self.numbers |= numbers_of(case)
        self.sloping = sloping_species(case)
        self._gradient_names = {
            species: list(map(number_name, scope.gradient_parts(case, species)))
            for species in self.sloping
        }
        self.formulas = {
            number_name(key): formula
            for key, formula in scope.formulas(case).items()
            if key not in scope.FORCES
        }
        self.variables = {"t": 0.0, **case.parameters}
        self.patterns = {
            name: domain.surface_field(Pattern(f"physics.{name}", self.formulas[name]))
            for name in (() if turning else ("activity", "mobility"))
            if name in self.formulas and self.formulas[name].names.issubset(SURFACE_PLACE)
        }
        self.has_pattern = any(
            formula.names.intersection((*SURFACE_PLACE, *AROUND))
            for name, formula in self.formulas.items()
            if not name.endswith(".initial")
        )
        # The entries of the rotation from the body's axes to the mesh's, row by row.
        self._rotation = [domain.constant(entry) for entry in np.eye(3).flat] if turning else []
        self._rotation_memory = [constant.value for constant in self._rotation]
        self.phi = domain.constant(0.0)
        self._constants: dict[str, fem.Constant] = {}
        self._memory: dict[str, Array] = {}  # that of the constants, which is far quicker to set
        self._uniform_parts: list[tuple[Formula, fem.Constant]] = []
        self.take_force(case)

    def take_force(self, case: Case) -> None:
        """Use a case's force from now on, and those of its values that have a unit."""
        self._case = case
        self._tied = tied_to_peclet(case)
        if case.units.density_difference is not None:
            self.numbers["units.density_difference"] = case.units.density_difference
            self.numbers["units.gravity"] = case.units.gravity
        self._read_force()
        self.field = ForceField(self.forces, self.variables)
        self.field.is_on = bool(self.numbers["force_on"])
        used = frozenset[str]().union(*(force.names for force in self.forces))
        self.feels = used.intersection(MOTION)
        self._evaluate_applied_force()

    def set(self, name: str, value: float) -> None:
        """Change one of the `numbers`, and all that follows from it."""
        if self.numbers[name] == value:
            return
        self.numbers[name] = value
        has_constant = name in self._memory
        if has_constant:
            self._memory[name].fill(value)

        if name in _BUILT_INTO_FORCE:
            self._rebuild_force(_BUILT_INTO_FORCE[name], value)

        if name == "peclet" and self._tied:
            self._keep_physical_values()
        if name == "force" and isinstance(self._case.physics.force, float):
            self._take_applied_force(value)

        if name == "time":
            self._set_variable("t", value)
        elif name == "force_on":
            self.field.is_on = bool(value)
        elif name.startswith("parameters."):
            self._set_parameter(name.removeprefix("parameters."), value, has_constant)
        elif name != "force" and name not in units.WEIGHT_KEYS:  # nothing holds on to the force
            self.touch()

    def touch(self) -> None:
        """Raise the version, after any change that assembled terms may feel."""
        self.version += 1

    def orient(self, rotation: Array) -> None:
        """Turn the patterns, given the rotation from the body's axes to the mesh's."""
        for memory, entry in zip(self._rotation_memory, rotation.flat, strict=True):
            memory.fill(entry)

    def force(self, position: float) -> Pull:
        """Return ε on a particle at this position on the axis."""
        if not self.feels or not self.numbers["force_on"]:
            return self.uniform_force
        if self.field.frozen_at is not None:
            position = float(self.field.frozen_at[2])
        restraint = self.restraint((0.0, 0.0, position))
        if restraint:
            return restraint
        variables = self.variables | {"position": position}
        if "speed" not in self.feels:
            return self._axial_force.at(variables)
        return lambda speed: self._axial_force.at(variables | {"speed": speed})

    @property
    def uniform_force(self) -> float:
        """ε with the weight, while `physics.force` is switched off or does not feel the motion."""
        if self.weight:
            return self.numbers["force"] + self.weight
        return self.numbers["force"]

    def restraint(self, place: Sequence[float]) -> Restraint | None:
        """Return the force at the place (x, y, z), if a jump of the force holds the particle."""
        return self.field.restraint((self.variables["t"], *place, 0.0))

    def number(self, name: str) -> fem.Constant:
        """Return the constant by which a form follows one of the `numbers`."""
        if name not in self._constants:
            self._constants[name] = self._domain.constant(self.numbers[name])
            self._memory[name] = self._constants[name].value
        return self._constants[name]

    def law(self, name: str, species: Mapping[str, Expr]) -> Expr:
        """Return an activity, a mobility or a reaction as UFL, given each species."""
        if name not in self.formulas:
            return self.number(name)
        if name in self.patterns:
            return self.patterns[name]
        symbols = self._place_symbols() | dict(species)
        return translated(self.formulas[name], symbols, self._uniform_part)

    def gradient(self, species: str) -> Array:
        """Return a species' imposed gradient along the laboratory's x, y and z."""
        parts = np.zeros(3)
        for axis, name in enumerate(self._gradient_names.get(species, ())):
            formula = self.formulas.get(name)
            parts[axis] = formula.at(self.variables) if formula else self.numbers[name]
        return parts

    def gradient_symbols(self, species: str) -> list[Expr]:
        """Return that gradient's three parts as UFL."""
        return [self.law(name, {}) for name in self._gradient_names[species]]

    @property
    def constants(self) -> frozenset[fem.Constant]:
        """The constants that `number` has made."""
        return frozenset(self._constants.values())

    @property
    def clocks(self) -> list[fem.Constant]:
        """The constants that change in the course of a march."""
        timed = [constant for formula, constant in self._uniform_parts if "t" in formula.names]
        return [*timed, self.number("time"), *self._rotation]

    def _read_force(self) -> None:
        """Take the weight and the force's formulas from the case as it stands."""
        self.weight = units.weight(self._case)
        self.forces = scope.forces(self._case)
        self._axial_force = self.forces[2]
        self._applied_force = scope.applied_forces(self._case)[2]

    def _keep_physical_values(self) -> None:
        """Scale anew each value that was given with a unit, after a change in Pe."""
        for key, value in dimensions.scaled_values(self._tied, self._case.settings()).items():
            if key == "physics.force" and isinstance(value, list):
                parts = [x if isinstance(x, str) else float(x) for x in value]
                if parts[0] or parts[1]:
                    self._take_applied_force(tuple(parts))
                    continue
                value = parts[2]
            if number_name(key) in self.numbers:
                self.set(number_name(key), value)

    def _take_applied_force(self, force: object) -> None:
        """Give the force's formulas, which a run in 3D reads, a new value of `physics.force`."""
        self._case = with_number(self._case, "physics.force", force)
        self._read_force()
        self.field.renew(self.forces)

    def _rebuild_force(self, key: str, value: float) -> None:
        """Follow a new value of a key on which the weight or the first gap depends."""
        self._case = with_number(self._case, key, value)
        moves_walls = key in walls.PLACING_KEYS
        if not moves_walls and self._case.units.density_difference is None:
            return
        self._read_force()
        self.field.renew(self.forces)
        if moves_walls:
            self._evaluate_applied_force()

    def _evaluate_applied_force(self) -> None:
        """Set the number `force`, if `physics.force` is a formula that does not feel the motion."""
        if not self.feels and isinstance(self._case.physics.force, str):
            self.numbers["force"] = self._applied_force.at(self.variables)

    def _set_variable(self, variable: str, value: float) -> bool:
        """Change a variable of the formulas. Returns whether any law uses it."""
        self.variables[variable] = value
        is_used = False
        for formula, constant in self._uniform_parts:
            if variable in formula.names:
                constant.value = formula.at(self.variables)
                is_used = True
        return is_used

    def _set_parameter(self, parameter: str, value: float, has_constant: bool) -> None:
        if self._set_variable(parameter, value) or has_constant:
            self.touch()
        if parameter in self._axial_force.names and not self.feels:
            self.numbers["force"] = self._applied_force.at(self.variables)

    def _place_symbols(self) -> dict[str, Expr]:
        domain = self._domain
        theta = ufl.atan2(domain.rho, domain.z)
        in_plane = (theta, domain.z, domain.rho, domain.normal[0], domain.normal[1])
        around = (domain.rho * ufl.cos(self.phi), domain.rho * ufl.sin(self.phi), self.phi)
        symbols = dict(zip((*SURFACE_PLACE, *AROUND), (*in_plane, *around), strict=True))
        return self._in_body(symbols) if self._rotation else symbols

    def _in_body(self, in_mesh: Mapping[str, Expr]) -> dict[str, Expr]:
        """Return the variables of place in the axes of a unit sphere that has turned."""
        point = [in_mesh[name] for name in "xyz"]
        columns = (self._rotation[axis::3] for axis in range(3))
        x, y, z = (sum(map(operator.mul, column, point)) for column in columns)
        rho = ufl.sqrt(x**2 + y**2)
        angles = {"theta": ufl.atan2(rho, z), "phi": ufl.atan2(y, x)}
        return angles | {"x": x, "y": y, "z": z, "rho": rho, "nz": z, "nrho": rho}

    def _uniform_part(self, formula: Formula) -> fem.Constant | None:
        """Return a constant for a part that is uniform, so that its value needs no compiler."""
        if not formula.names.issubset(self.variables):
            return None
        constant = self._domain.constant(formula.at(self.variables))
        self._uniform_parts.append((formula, constant))
        return constant
