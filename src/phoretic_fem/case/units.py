"""Quantities of the laboratory: which keys they fix, and the scales that they give.

Settings are a case's values by dotted key, with those of `units` in SI.
"""

import math
from collections.abc import Mapping
from typing import Any

from phoretic_fem.case.formula import parse
from phoretic_fem.case.keys import NAMING_TABLES
from phoretic_fem.case.sections import CaseTables
from phoretic_fem.case.variables import SURFACE_PLACE, on_unit_sphere
from phoretic_fem.errors import InputError

# The keys that set the weight and nothing else.
WEIGHT_KEYS = ("units.density_difference", "units.gravity")

# A drop with no Marangoni stress has an infinite slip ratio. The key's limit stands for that.
_INFINITE_SLIP_RATIO = 1e12
# A given value agrees with an implied one within this share, so the 7 digits of a message do.
_AGREEMENT = 1e-6


def scales(settings: Mapping[str, Any]) -> dict[str, float] | None:
    """Return the unit of each scaled quantity in SI, or None if the case has no [units]."""
    units = _units_table(settings)
    if not units:
        return None
    radius = units["radius"]
    diffusivity = units["diffusivity"]
    speed = settings["physics.peclet"] * diffusivity / radius
    found = {"length": radius, "time": radius / speed, "speed": speed}
    if "viscosity" in units:
        found["force"] = 6 * math.pi * units["viscosity"] * radius * speed
    if "activity" in units:
        found["concentration"] = abs(units["activity"]) * radius / diffusivity
    return found


def weight(case: CaseTables) -> float:
    """Return the particle's weight less its buoyancy, as a force ε along z.

    It is 0 without `units.density_difference`. It falls as 1/Pe, since the scale of force rises.
    """
    units = case.units
    if not (units.density_difference and units.radius and units.diffusivity and units.viscosity):
        return 0.0
    stokes_speed = 2 / 9 * units.density_difference * units.gravity * units.radius**2
    stokes_speed /= units.viscosity
    speed_scale = case.physics.peclet * units.diffusivity / units.radius
    return -stokes_speed / speed_scale


def implied(settings: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, float]:
    """Return the values that [units] fixes, for the keys that are not among those `given`.

    Raise `InputError` if the units are incomplete, or contradict a key that is given.
    """
    units = _units_table(settings)
    if not units:
        return {}
    _require(units, "radius", "diffusivity", why="every other unit rests on")
    if "density_difference" in units:
        _require(units, "viscosity", why="the weight from units.density_difference rests on")
    fixed = _fixed_values(units, settings)
    if fixed.get("physics.peclet", settings["physics.peclet"]) == 0:
        raise InputError("physics.peclet: at 0 there is no scale of speed, so [units] cannot apply")
    for key, fixed_value in fixed.items():
        if key in given and not _agrees(settings[key], fixed_value, _own_names(settings)):
            what = "its sign" if isinstance(settings[key], str) else "it"
            raise InputError(
                f"{key}: the case sets {settings[key]!r}, but [units] fixes {what} at "
                f"{fixed_value:.7g}. Leave out one of the two"
            )
    return {key: value for key, value in fixed.items() if key not in given}


def _units_table(settings: Mapping[str, Any]) -> dict[str, float]:
    """Return the values of [units] by their names within that table."""
    return {
        key.removeprefix("units."): value
        for key, value in settings.items()
        if key.startswith("units.")
    }


def _require(units: Mapping[str, float], *names: str, why: str) -> None:
    for name in names:
        if name not in units:
            raise InputError(f"units.{name} is missing, which {why}")


def _fixed_values(units: Mapping[str, float], settings: Mapping[str, Any]) -> dict[str, float]:
    """Return every value that the units fix, by dotted key.

    The activity and the mobility are scaled by their magnitudes, so only their signs are left.
    """
    is_drop = settings["particle.kind"] == "drop"
    if "tension_slope" in units and not is_drop:
        raise InputError('units.tension_slope: it needs particle.kind = "drop"')
    if units.get("activity") == 0:
        raise InputError("units.activity: at 0 there is no scale of concentration")
    fixed = {}
    if "activity" in units:
        fixed["physics.activity"] = math.copysign(1, units["activity"])
    if "mobility" not in units and "tension_slope" not in units:
        return fixed

    _require(units, "activity", why="the speed rests on")
    if is_drop:
        mobility, slip_ratio = _drop_mobility(units, settings["particle.viscosity_ratio"])
        fixed["particle.slip_ratio"] = slip_ratio
    else:
        mobility = units["mobility"]
    if mobility == 0:
        raise InputError("units.mobility: the solute drives no flow, so there is no scale of speed")
    fixed["physics.mobility"] = math.copysign(1, mobility)
    fixed["physics.peclet"] = (
        abs(units["activity"] * mobility) * units["radius"] / units["diffusivity"] ** 2
    )
    return fixed


def _drop_mobility(units: Mapping[str, float], viscosity_ratio: float) -> tuple[float, float]:
    """Return a drop's effective mobility, by Marangoni stress and slip, and its slip ratio."""
    _require(units, "viscosity", why="the speed rests on")
    inner_viscosity = viscosity_ratio * units["viscosity"]
    marangoni = units.get("tension_slope", 0) * units["radius"]
    phoretic = inner_viscosity * units.get("mobility", 0)
    if marangoni * phoretic < 0:
        raise InputError(
            "units.mobility: its sign is not that of units.tension_slope, "
            "and particle.slip_ratio cannot be negative"
        )
    mobility = (marangoni + 3 * phoretic) / (2 * units["viscosity"] + 3 * inner_viscosity)
    if marangoni == 0:
        return mobility, _INFINITE_SLIP_RATIO
    return mobility, min(phoretic / marangoni, _INFINITE_SLIP_RATIO)


def _own_names(settings: Mapping[str, Any]) -> set[str]:
    """Return the names of the case's parameters and species."""
    return {key.split(".")[1] for key in settings if key.split(".")[0] in NAMING_TABLES}


def _agrees(value: float | str, fixed: float, own_names: set[str]) -> bool:
    """Tell whether a key's number or formula agrees with the value that the units fix.

    A formula is in units of the magnitude, so it need only have the right sign somewhere on the
    surface. One that depends on more than the place is given the benefit of the doubt.
    """
    if not isinstance(value, str):
        return math.isclose(value, fixed, rel_tol=_AGREEMENT)
    try:
        pattern = parse(value, [*SURFACE_PLACE, *own_names])
    except ValueError:
        return True
    if not pattern.names.isdisjoint(own_names):
        return True
    has_sign = pattern(**on_unit_sphere()) * fixed > 0
    return bool(has_sign.any())
