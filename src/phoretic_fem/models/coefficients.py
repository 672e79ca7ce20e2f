"""A case's numbers and formulas, as UFL."""

import operator
from collections.abc import Callable, Mapping

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from phoretic_fem.case import Case, scope
from phoretic_fem.case.formula import Formula
from phoretic_fem.case.pattern import Pattern
from phoretic_fem.case.steadiness import number_name
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array

_TABLES = ("physics.", "particle.", "parameters.", "species.", "tube.")
# A march sets these for each step, so nothing may hold on to them.
_PASSING = ("time", "force", "force_on")


class Coefficients:
    """`numbers` holds the case's by their `number_name`, and the time. `set` changes one.

    `version` counts the changes, so that whatever holds a number can tell when to renew it.
    """

    def __init__(self, case: Case, domain: Domain) -> None:
        self._domain, self.version = domain, 0
        self.numbers = {"diffusivity": 1.0, "far": 0.0, "time": 0.0, "force": 0.0, "force_on": 1.0}
        self.numbers |= {
            number_name(key): value
            for key, value in case.settings().items()
            if key.startswith(_TABLES) and isinstance(value, float)
        }
        self.formulas = {number_name(key): one for key, one in scope.formulas(case).items()}
        self.variables = {"t": 0.0, **case.parameters}  # of the formulas
        self.patterns = {
            name: domain.surface_field(Pattern(f"physics.{name}", self.formulas[name]))
            for name in ("activity", "mobility")
            if name in self.formulas and self.formulas[name].names.issubset(scope.SURFACE_PLACE)
        }
        self._constants: dict[str, fem.Constant] = {}
        self._cells: dict[str, Array] = {}  # their memory, which is far quicker to set
        self._parts: list[tuple[Formula, fem.Constant]] = []
        self.phi = domain.constant(0.0)  # stands for the azimuth
        for key in scope.FORCES:
            self.formulas.pop(number_name(key), None)
        self.take_force(case)

    def take_force(self, case: Case) -> None:
        self.forces = scope.forces(case)
        self._force = self.forces[2]
        self.feels = scope.force_variables(case) & {*scope.MOTION}  # what the force depends on
        if not self.feels and isinstance(case.physics.force, str):
            self.numbers["force"] = self._force.at(self.variables)

    def set(self, name: str, value: float) -> None:
        if self.numbers[name] == value:
            return
        self.numbers[name], variable = value, "t" if name == "time" else name.partition(".")[2]
        if is_held := name in self._cells:
            self._cells[name].fill(value)
        if is_variable := name == "time" or name.startswith("parameters."):
            self.variables[variable] = value
            for formula, constant in self._parts:
                if variable in formula.names:
                    constant.value, is_held = formula.at(self.variables), True
            if name != "time" and variable in self._force.names and not self.feels:
                self.numbers["force"] = self._force.at(self.variables)
        self.version += name not in _PASSING and (is_held or not is_variable)

    def force(self, position: float) -> float | Callable[[float], float]:
        """ε, or if it depends on the speed, that function."""
        if not self.feels or not self.numbers["force_on"]:
            return self.numbers["force"]
        variables = self.variables | {"position": position}
        if "speed" not in self.feels:
            return self._force.at(variables)
        return lambda speed: self._force.at(variables | {"speed": speed})

    def number(self, name: str) -> fem.Constant:
        if name not in self._constants:
            self._constants[name] = self._domain.constant(self.numbers[name])
            self._cells[name] = self._constants[name].value
        return self._constants[name]

    def law(self, name: str, species: Mapping[str, Expr]) -> Expr:
        """An activity, a mobility or a reaction."""
        if name not in self.formulas:
            return self.number(name)
        if name in self.patterns:
            return self.patterns[name]
        d = self._domain
        place = ufl.atan2(d.rho, d.z), d.z, d.rho, d.normal[0], d.normal[1]
        around = d.rho * ufl.cos(self.phi), d.rho * ufl.sin(self.phi), self.phi
        symbols = dict(zip((*scope.SURFACE_PLACE, *scope.AROUND), (*place, *around), strict=True))
        symbols |= species
        return self._translated(self.formulas[name], symbols)

    @property
    def constants(self) -> frozenset[fem.Constant]:
        """Those that `number` has made."""
        return frozenset(self._constants.values())

    @property
    def clocks(self) -> list[fem.Constant]:
        """The constants that change with the time."""
        timed = [constant for formula, constant in self._parts if "t" in formula.names]
        return [*timed, self.number("time")]

    def _translated(self, formula: Formula, symbols: Mapping[str, Expr]) -> Expr:
        """What is the same everywhere becomes one constant, so that its value needs no compiler."""
        if formula.names.issubset(self.variables):
            self._parts.append((formula, self._domain.constant(formula.at(self.variables))))
            return self._parts[-1][1]
        if not formula.operands:
            return symbols[str(formula.head)]
        last = formula.operands[-1]
        if formula.head == "power" and not last.names and last.at({}) in range(-99, 100):
            return self._translated(formula.operands[0], symbols) ** int(last.at({}))  # for speed
        operands = (self._translated(one, symbols) for one in formula.operands)
        return _OPERATIONS[str(formula.head)](*operands)


def _floor(x: Expr) -> Expr:
    """UFL has none. A sum that has no room for a fraction makes the nearest integer exact.

    The `abs` keeps the compiler from cancelling the two large terms.
    """
    nearest = abs(x - ufl.atan(ufl.tan(ufl.pi * x)) / ufl.pi + 1.5 * 2**52) - 1.5 * 2**52
    return ufl.conditional(nearest > x, nearest - 1, nearest)


def _truth(test: Callable[..., Expr]) -> Callable[..., Expr]:
    return lambda *operands: ufl.conditional(test(*operands), 1.0, 0.0)


_SAME_NAMES = "sin cos tan asin acos atan sinh cosh tanh exp sqrt sign"
_OPERATIONS: dict[str, Callable[..., Expr]] = {
    **{name: getattr(ufl, name) for name in _SAME_NAMES.split()},
    "log": ufl.ln, "log10": lambda x: ufl.ln(x) / ufl.ln(10.0), "abs": abs,
    "floor": _floor, "ceil": lambda x: -_floor(-x), "mod": lambda x, y: x - y * _floor(x / y),
    "minimum": ufl.min_value, "maximum": ufl.max_value,
    "where": lambda test, x, y: ufl.conditional(ufl.ne(test, 0), x, y),
    "add": operator.add, "subtract": operator.sub, "multiply": operator.mul,
    "divide": operator.truediv, "power": operator.pow,
    "positive": lambda x: x, "negative": operator.neg,
    "less": _truth(ufl.lt), "less_equal": _truth(ufl.le),
    "greater": _truth(ufl.gt), "greater_equal": _truth(ufl.ge),
    "logical_not": _truth(lambda x: ufl.eq(x, 0)),
    "logical_and": _truth(lambda x, y: ufl.And(ufl.ne(x, 0), ufl.ne(y, 0))),
    "logical_or": _truth(lambda x, y: ufl.Or(ufl.ne(x, 0), ufl.ne(y, 0))),
}  # fmt: skip
