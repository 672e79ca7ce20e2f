"""Reads a number with its unit, such as "4e-6 cm2/s" or a Pint quantity, into SI.

Pint skips the characters that it does not know and evaluates the numbers that it meets. So a
unit's text has to fit a small grammar here before Pint sees it.
"""

import functools
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

from pydantic import BeforeValidator

from phoretic_fem.case import values
from phoretic_fem.case.typeset import as_typed

MAX_UNIT_LENGTH = 80

_DECIMAL = r"[-+]?[\d.,]+(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"{values.POWER_OF_TEN}|{_DECIMAL}", re.I)
_NUMBER_AND_UNIT = re.compile(rf"({values.POWER_OF_TEN}|{_DECIMAL})\s*\*?\s*(.*)", re.I | re.S)

_LETTER = r"[^\W\d]"
_STRAY_CHARACTER = re.compile(r"[^\w\s*/^(){}.+-]")
_EXPONENT = r"[-+]?\d{1,2}"
_FACTOR = rf"\(*{_LETTER}+(\^{_EXPONENT})?(\)(\^{_EXPONENT})?)*"
_GRAMMAR = re.compile(rf"(1/)?{_FACTOR}([*/ ]{_FACTOR})*")
# Each pattern, in turn, with what the grammar has in its place.
_NOTATIONS = [
    (r"\.$", ""),  # the point of an abbreviation, as in "sec."
    (r"\*\*", "^"),
    (" per ", "/"),
    (r" ?([*/^]) ?", r"\1"),
    (r"\( ", "("),
    (r" \)", ")"),
    (rf"\^[({{]({_EXPONENT})[)}}]", r"^\1"),  # m^(-2), and LaTeX's m^{-2}
    (rf"({_LETTER}|\))({_EXPONENT})", r"\1^\2"),  # cm2 and s-1
    (rf"({_LETTER}) (-\d)", r"\1^\2"),  # "s -1", as copied from a PDF
    (rf"([\w)])[-.](?={_LETTER}|\()", r"\1*"),  # Pa-s and Pa.s
    (rf"([\d)])(?={_LETTER})", r"\1*"),  # m^2s
    (r"([\w)]) ?\(", r"\1*("),  # Pint would read a (b)^2 as (a b)^2
]
# Laboratories write these, and Pint reads them as plurals, as cups or not at all.
_CUSTOMARY_NAMES = [
    (r"\b([kmuμ]?(?:Pa|N)|dyn)s\b", r"\1*s"),
    (r"\b([kmuμnp]?N)m\b", r"\1*m"),
    (r"(?i)\bcps?\b", "cP"),
    (r"(?i)\bcst\b", "cSt"),
]


def quantity(unit: str, kind: str) -> BeforeValidator:
    """Make a validator that converts a quantity to the SI `unit`.

    It takes a number in that unit, text with any unit of the same dimension, or a Pint quantity.
    `kind` names the dimension in its messages.
    """

    return BeforeValidator(lambda value: in_si(value, unit, kind))


def in_si(value: object, unit: str, kind: str) -> float:
    """Read a quantity as a number in the SI `unit`, or raise `ValueError`."""
    if is_pint_quantity(value):
        return _from_pint(value, unit, kind)
    found = None
    if isinstance(value, str):
        found = _NUMBER_AND_UNIT.fullmatch(as_typed(value).strip())
    if found is None or not found[2]:
        return values.real(value, f"a number in {unit}, or a number and its unit")
    number = values.real(found[1])
    if found[2] == unit:  # as a stored case has it, which should not have to wait for Pint
        return number
    given = _read_unit(re.sub("^/", "1/", found[2]), unit, kind)
    return _from_pint(_registry().Quantity(number, given), unit, kind)


def has_unit(value: object) -> bool:
    """Tell whether a value is a Pint quantity, or a number that is followed by letters."""
    if isinstance(value, str):
        return re.match(rf"(1?/)?\(?{_LETTER}", unit_text(value)) is not None
    return is_pint_quantity(value)


def unit_text(text: str) -> str:
    """Return what follows the number with which a text begins, or "" if it begins with none."""
    typed = as_typed(text).strip()
    number = _NUMBER.match(typed)
    return typed[number.end() :].strip() if number else ""


def is_unit(text: str, like: str | None = None) -> bool:
    """Tell whether a text can be read as any unit, or as one of the same dimension as `like`."""
    expression = " ".join(unicodedata.normalize("NFKC", text[:MAX_UNIT_LENGTH]).split())
    readings = _readings(_rewritten(expression, _NOTATIONS))
    return any(like is None or reading.is_compatible_with(like) for reading in readings)


def is_pint_quantity(value: object) -> bool:
    """Tell a quantity of any Pint registry from other values, without loading Pint."""
    return hasattr(value, "m_as")


def _from_pint(value: Any, unit: str, kind: str) -> float:
    """Convert within the quantity's own registry, which may have units that ours lacks."""
    import pint  # slow to load

    try:
        magnitude = value.m_as(unit)
    except pint.PintError:
        raise ValueError(f"'{value.units}' is not a unit of {kind}, such as {unit}") from None
    except OverflowError:
        raise ValueError("the number is too large") from None
    return values.real(magnitude, "a single number with its unit")


def _read_unit(text: str, unit: str, kind: str) -> Any:
    """Return the Pint unit that the text names, which has the dimension of `unit`."""
    shown = repr(text[:MAX_UNIT_LENGTH])
    if len(text) > MAX_UNIT_LENGTH:
        raise ValueError(f"the unit {shown} is longer than {MAX_UNIT_LENGTH} characters")
    expression = " ".join(unicodedata.normalize("NFKC", text).split())
    if re.match(r"x? ?10", expression):
        raise ValueError(f"cannot read {shown}: write a power of ten as 2e-10 or 2×10^-10")
    stray = _STRAY_CHARACTER.search(expression)
    if stray:
        raise ValueError(
            f"cannot read {shown} as a unit: {stray[0]!r} is no part of one. "
            "If it stands for a µ that was lost, write u, as in um"
        )
    readings = list(_readings(_rewritten(expression, _NOTATIONS)))
    if not readings:
        raise ValueError(f"cannot read {shown} as a unit, such as {unit}")
    for reading in readings:
        if reading.is_compatible_with(unit):
            return reading
    raise ValueError(f"{shown} is not a unit of {kind}, such as {unit}: it reads as {readings[0]}")


def _readings(expression: str) -> Iterator[Any]:
    """Yield the Pint units that an expression may stand for, with the literal one first.

    The key's dimension tells them apart: as a flux, mol/m^2 s can only be mol/(m^2 s).
    """
    if not _GRAMMAR.fullmatch(expression):
        return
    for spelling in (expression, _rewritten(expression, _CUSTOMARY_NAMES)):
        for grouping in (spelling, _with_whole_denominator(spelling)):
            try:
                yield _registry().parse_units(grouping)
            except Exception:  # Pint passes on whatever its parser meets
                continue


def _with_whole_denominator(expression: str) -> str:
    """Put all that follows a single slash under it, unless brackets already say how far it goes."""
    if expression.count("/") != 1:
        return expression
    numerator, denominator = expression.split("/")
    if numerator.count("(") != numerator.count(")"):
        return expression
    return f"{numerator}/({denominator})"


def _rewritten(text: str, rules: list[tuple[str, str]]) -> str:
    """Apply each rule, a pattern with its replacement, to the text in turn."""
    for pattern, replacement in rules:
        text = re.sub(pattern, replacement, text)
    return text


@functools.cache
def _registry() -> Any:
    import pint  # slow to load

    return pint.UnitRegistry()
