"""The keys that may be given in the laboratory's units, and their conversion to scaled numbers.

Such a value is kept as text in SI, such as "6e-05 m". So it stays the same physical value when the
scales change.
"""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from phoretic_fem.case import keys, quantities, units
from phoretic_fem.case.formula import CONSTANTS, FUNCTIONS, folded
from phoretic_fem.case.variables import AROUND, GAP, MOTION, SURFACE_PLACE
from phoretic_fem.errors import InputError


class Dimension(NamedTuple):
    """What a message calls it, its unit in SI, and the power of each scale that makes its own."""

    kind: str
    unit: str
    powers: Mapping[str, int]

    @property
    def needs_speed(self) -> bool:
        """Whether its scale changes with Pe."""
        return not {"time", "speed", "force"}.isdisjoint(self.powers)


LENGTH = Dimension("length", "m", {"length": 1})
TIME = Dimension("time", "s", {"time": 1})
_SPEED = Dimension("speed", "m/s", {"speed": 1})
_CONCENTRATION = Dimension("concentration", "mol/m^3", {"concentration": 1})
_GRADIENT = Dimension("gradient", "mol/m^4", {"concentration": 1, "length": -1})
_FLUX = Dimension(
    "flux per area", "mol/(m^2 s)", {"concentration": 1, "diffusivity": 1, "length": -1}
)
_PRODUCTION = Dimension(
    "rate per volume", "mol/(m^3 s)", {"concentration": 1, "diffusivity": 1, "length": -2}
)
_MOBILITY = Dimension("mobility", "m^5/(mol s)", {"speed": 1, "length": 1, "concentration": -1})
_COVERAGE = Dimension("amount per area", "mol/m^2", {"concentration": 1, "length": 1})

_DIMENSIONS = {
    **dict.fromkeys(("mesh.outer_radius", "mesh.first_cell", "mesh.scale"), LENGTH),
    **dict.fromkeys(("tube.radius", "tube.half_length", "walls.gap", "walls.height"), LENGTH),
    **dict.fromkeys(("time.end", "time.step", "physics.force_box"), TIME),
    **dict.fromkeys(("output.every", "output.fields_every", "output.average"), TIME),
    **dict.fromkeys(("tube.flow", "walls.flow"), _SPEED),
    **dict.fromkeys(("initial.dipole", "initial.quadrupole", "initial.noise"), _CONCENTRATION),
    **dict.fromkeys(("species.NAME.far", "species.NAME.initial"), _CONCENTRATION),
    **dict.fromkeys(("physics.gradient", "species.NAME.gradient"), _GRADIENT),
    **dict.fromkeys(("physics.activity", "species.NAME.activity"), _FLUX),
    **dict.fromkeys(("physics.reaction", "species.NAME.reaction"), _PRODUCTION),
    **dict.fromkeys(("physics.mobility", "species.NAME.mobility"), _MOBILITY),
    "physics.surface_concentration": _CONCENTRATION,
    "physics.force": Dimension("force", "N", {"force": 1}),
    "physics.sink": Dimension("rate", "1/s", {"diffusivity": 1, "length": -2}),
    "physics.damkohler": Dimension("speed", "m/s", {"diffusivity": 1, "length": -1}),
    "species.NAME.diffusivity": Dimension("diffusivity", "m^2/s", {"diffusivity": 1}),
}
# A species on the surface is an amount per area.
_ON_SURFACE = {
    "far": _COVERAGE,
    "initial": _COVERAGE,
    "reaction": _FLUX,
    "mobility": Dimension("mobility", "m^4/(mol s)", {"speed": 1, "concentration": -1}),
}
# These may hold a formula, and a number before one of its names is a product that lacks its sign.
_WITH_FORMULAS = ("force", "activity", "mobility", "reaction", "initial", "gradient")
_FORMULA_WORDS = {*CONSTANTS, *FUNCTIONS, *AROUND, *MOTION, *SURFACE_PLACE, GAP}
_FORMULA_WORDS |= {"c", "t", "and", "or"}
_NEEDED_KEYS = {"force": "units.viscosity", "concentration": "units.activity"}
# A scaled number is rounded to so many digits, so that 60 µm are just 2.4 radii of 25 µm.
_DIGITS = 15


def dimension_of(key: str, settings: Mapping[str, Any]) -> Dimension | None:
    """Return the dimension of a key, if it has one."""
    table, _, name = key.rpartition(".")
    if str(settings.get(f"{table}.lives")).strip().lower() == "surface" and name in _ON_SURFACE:
        return _ON_SURFACE[name]
    return _DIMENSIONS.get(keys.generic(key))


def physical_values(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that have a unit anywhere in them, with each such part as text in SI."""
    found = {}
    for key, value in settings.items():
        dimension = dimension_of(key, settings)
        if dimension is None:
            continue
        parts = _parts(value)
        if not any(_has_unit(key, part, settings) for part in parts):
            continue
        try:
            texts = [_si_text(x, dimension) if _has_unit(key, x, settings) else x for x in parts]
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
        found[key] = texts if _is_list(value) else texts[0]
    return found


def scaled_values(physical: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return some `physical_values` as scaled numbers, with the units and the Pe of `settings`."""
    found = {}
    for key, value in physical.items():
        dimension = dimension_of(key, settings)
        assert dimension is not None
        scale = _scale(key, dimension, settings)
        numbers = []
        for part in _parts(value):
            is_si = isinstance(part, str) and part.endswith(f" {dimension.unit}")
            numbers.append(_rounded(float(part.split()[0]) / scale) if is_si else part)
        found[key] = numbers if _is_list(value) else numbers[0]
    return found


def in_si(option: str, value: object, dimension: Dimension) -> float:
    """Read the value of an option that has a unit. Raise `InputError` if it is of another kind."""
    try:
        return quantities.in_si(value, dimension.unit, dimension.kind)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def scaled(option: str, value: object, dimension: Dimension, settings: Mapping[str, Any]) -> float:
    """Read the value of an option that has a unit, as a scaled number of a case."""
    return _rounded(in_si(option, value, dimension) / _scale(option, dimension, settings))


def _scale(key: str, dimension: Dimension, settings: Mapping[str, Any]) -> float:
    """Return the SI value of the scaled number 1, or say what the case lacks for that."""
    scales = units.scales(settings)
    if scales is None:
        raise InputError(
            f"{key}: a value with a unit needs a case with units.radius and units.diffusivity"
        )
    scales["diffusivity"] = settings["units.diffusivity"]
    for name in dimension.powers:
        if name not in scales:
            raise InputError(f"{key}: a value in {dimension.unit} needs {_NEEDED_KEYS[name]} too")
    return math.prod(scales[name] ** power for name, power in dimension.powers.items())


def _has_unit(key: str, value: object, settings: Mapping[str, Any]) -> bool:
    """Tell a number with its unit from a bare number, a word or a formula."""
    if not isinstance(value, str) or key.rpartition(".")[2] not in _WITH_FORMULAS:
        return quantities.has_unit(value)
    unit = quantities.unit_text(value)
    word = re.match(r"[^\W\d]\w*", unit)
    if word is None:
        return False
    candidates = [_DIMENSIONS[keys.generic(key)], *_ON_SURFACE.values()]
    if unit in [dimension.unit for dimension in candidates]:
        return True
    own_names = {folded(name.split(".")[1]) for name in settings if _is_named(name)}
    if folded(word[0]) not in _FORMULA_WORDS | own_names:
        return quantities.is_unit(unit)
    return any(quantities.is_unit(unit, dimension.unit) for dimension in candidates)


def _is_named(key: str) -> bool:
    return "." in key and key.partition(".")[0] in keys.NAMING_TABLES


def _si_text(value: object, dimension: Dimension) -> str:
    return f"{quantities.in_si(value, dimension.unit, dimension.kind)!r} {dimension.unit}"


def _is_list(value: Any) -> bool:
    """Tell whether a value has several parts. A Pint quantity may hold an array."""
    if quantities.is_pint_quantity(value):
        return np.ndim(value.m) == 1
    return isinstance(value, list | tuple)


def _parts(value: Any) -> list[Any]:
    return list(value) if _is_list(value) else [value]


def _rounded(number: float) -> float:
    return float(f"{number:.{_DIGITS}g}")
