"""From a case's scales and from options with units, to the units of a series."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from phoretic_fem.analysis.units import SeriesUnits
from phoretic_fem.case import dimensions, quantities, units
from phoretic_fem.errors import InputError


def units_of_case(settings: Mapping[str, Any]) -> SeriesUnits:
    """Return the scales of a case. Incomplete settings give none."""
    with suppress(KeyError, TypeError, ZeroDivisionError):
        scales = units.scales(settings)
        if scales:
            return SeriesUnits(scales["length"], scales["time"])
    return SeriesUnits()


def discarded_time(value: Any, own: SeriesUnits) -> float | None:
    """Read `discard`, which is a number in a series' `own` unit of time, or has a unit."""
    if not isinstance(value, str) and not quantities.is_pint_quantity(value):
        return value
    number = dimensions.in_si("--discard", value, dimensions.TIME)
    if not quantities.has_unit(value):
        return number
    if own.time is None:
        raise InputError("--discard: these times have no known unit, so give a bare number")
    return number / own.time
