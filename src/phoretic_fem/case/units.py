"""Quantities of the laboratory: how they are read, what they fix, and the scales that they give.

Settings are a case's values by dotted key, with those of `units` in SI.
"""

import functools
import math
import re
from collections.abc import Mapping
from typing import Any

from pydantic import BeforeValidator

from phoretic_fem.case import scope, values
from phoretic_fem.case.formula import parse
from phoretic_fem.errors import InputError

_QUANTITY = re.compile(r"\s*([-+−]?[\d.,]+(?:e[-+−]?\d+)?)\s*\*?\s*(.{0,80}?)\s*", re.I)
# Pint evaluates what it is given, so it gets no numbers but small single exponents.
_EXPONENT = re.compile(r"(\^|\*\*)\s*\(?-?\d\)?(?!\s*(\^|\*\*|\d))|^1\s*/")
_NO_TENSION = 1e12  # the slip ratio that stands for infinity


def quantity(unit: str, kind: str) -> BeforeValidator:
    """A validator for a number in this SI unit, or for text with any unit of its dimension."""

    def convert(value: object) -> float:
        found = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
        if found is None or not found[2]:
            return values.real(value, f"a number in {unit}, or a number and its unit")
        number, given = values.real(found[1].replace("−", "-")), found[2]
        try:
            if re.search(r"[0-9^]|\*\*", _EXPONENT.sub("", given)):
                raise ValueError
            units = _registry().parse_units(given)
        except Exception:  # Pint passes on whatever its parser meets
            raise ValueError(f"cannot read {given!r} as a unit, such as {unit}") from None
        if not units.is_compatible_with(unit):
            raise ValueError(f"{given!r} is not a unit of {kind}, such as {unit}")
        return values.real(_registry().Quantity(number, units).m_as(unit))

    return BeforeValidator(convert)


@functools.cache
def _registry() -> Any:
    import pint  # slow to load

    return pint.UnitRegistry()


def scales(settings: Mapping[str, Any]) -> dict[str, float] | None:
    """The unit of each scaled quantity, in SI, if the case has units."""
    units = _table(settings)
    if not units:
        return None
    radius, diffusivity = units["radius"], units["diffusivity"]
    speed = settings["physics.peclet"] * diffusivity / radius
    found = {"length": radius, "time": radius / speed, "speed": speed}
    if "viscosity" in units:
        found["force"] = 6 * math.pi * units["viscosity"] * radius * speed
    if "activity" in units:
        found["concentration"] = abs(units["activity"]) * radius / diffusivity
    return found


def implied(settings: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, float]:
    """The values that the units fix, of keys that are not `given`. A clash is refused."""
    units = _table(settings)
    if not units:
        return {}
    _require(units, "radius", "diffusivity", why="every other unit rests on")
    fixed = _fixed(units, settings)
    if fixed.get("physics.peclet", settings["physics.peclet"]) == 0:
        raise InputError("physics.peclet: at 0 there is no scale of speed, so [units] cannot apply")
    for key in fixed.keys() & given.keys():
        value = settings[key]
        if not _agrees(value, fixed[key]):
            what = "its sign" if isinstance(value, str) else "it"
            raise InputError(
                f"{key}: the case sets {value!r}, but [units] fixes {what} at {fixed[key]:.7g}. "
                "Leave out one of the two"
            )
    return {key: value for key, value in fixed.items() if key not in given}


def _table(settings: Mapping[str, Any]) -> dict[str, float]:
    return {key[6:]: value for key, value in settings.items() if key.startswith("units.")}


def _require(units: Mapping[str, float], *names: str, why: str) -> None:
    for name in names:
        if name not in units:
            raise InputError(f"units.{name} is missing, which {why}")


def _fixed(units: Mapping[str, float], settings: Mapping[str, Any]) -> dict[str, float]:
    is_drop = settings["particle.kind"] == "drop"
    if "tension_slope" in units and not is_drop:
        raise InputError('units.tension_slope: it needs particle.kind = "drop"')
    if units.get("activity") == 0:
        raise InputError("units.activity: at 0 there is no scale of concentration")
    fixed = {"physics.activity": math.copysign(1, units["activity"])} if "activity" in units else {}
    if not units.keys() & {"mobility", "tension_slope"}:
        return fixed
    _require(units, "activity", *["viscosity"] * is_drop, why="the speed rests on")
    radius, diffusivity, mobility = units["radius"], units["diffusivity"], units.get("mobility", 0)
    if is_drop:
        inner = settings["particle.viscosity_ratio"] * units["viscosity"]
        tension, slip = units.get("tension_slope", 0) * radius, inner * mobility
        if tension * slip < 0:
            raise InputError(
                "units.mobility: its sign is not that of units.tension_slope, "
                "and particle.slip_ratio cannot be negative"
            )
        fixed["particle.slip_ratio"] = min(slip / tension, _NO_TENSION) if tension else _NO_TENSION
        mobility = (tension + 3 * slip) / (2 * units["viscosity"] + 3 * inner)
    if mobility == 0:
        raise InputError("units.mobility: the solute drives no flow, so there is no scale of speed")
    fixed["physics.mobility"] = math.copysign(1, mobility)
    return fixed | {"physics.peclet": abs(units["activity"] * mobility) * radius / diffusivity**2}


def _agrees(value: float | str, fixed: float) -> bool:
    """A formula is in units of the magnitude. One of place alone must have the sign somewhere."""
    if not isinstance(value, str):
        return math.isclose(value, fixed, rel_tol=1e-6)
    try:
        pattern = parse(value, scope.SURFACE_PLACE)
    except ValueError:
        return True
    return bool((pattern(**scope.on_unit_sphere()) * fixed > 0).any())
