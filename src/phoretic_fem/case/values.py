"""Turns one value, as a person wrote it, into its type, or says what is wrong with it.

Each reader raises `ValueError` with a cause, to which `explain` later adds the key.
"""

import math
import numbers
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BeforeValidator

from phoretic_fem.case.arguments import plain
from phoretic_fem.case.misspelling import nearest
from phoretic_fem.case.typeset import as_typed

MAX_AMOUNT = 1e6
# A message quotes at most this many characters of the user's text.
MAX_EXCERPT = 80
# As in 2.5*10^-3, 2.5 x 10^(-3) or 10^-3.
POWER_OF_TEN = (
    r"(?:[-+]?[\d.,]+\s*[*x]\s*|[-+]?)10(?:\^|\*\*)"
    r"(?:[-+]?\d+|\([-+]?\d+\)|\{[-+]?\d+\})"
)

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_DECIMAL_COMMA = re.compile(r"[+-]?[\d.]*,\d+(e[+-]?\d+)?", re.I)
_PETSC_OPTION = r"[a-z]\w{0,200}"
# Pydantic's names for the bounds of a range, with the words that a message has for them.
_BOUNDS = {"gt": "more than", "ge": "at least", "le": "at most"}


def real(value: object, expected: str = "a number") -> float:
    """Read a finite number, quoted or not. A refusal says what was `expected`."""
    value = plain(value)
    text = _in_e_notation(value) if isinstance(value, str) else ""
    if _DECIMAL_COMMA.fullmatch(text):
        raise ValueError(f"{_shown(value)} has a comma; write decimals with a point")
    if _NUMBER.fullmatch(text):
        number = float(text)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            raise ValueError("the number is too large") from None
    else:
        raise ValueError(f"expected {expected}, got {_shown(value)}")
    if not math.isfinite(number):
        raise ValueError(f"expected a finite number, got {_shown(value)}")
    return number


def whole(value: object) -> int:
    """Read a whole number, which may be written as 3.0 or 1e3."""
    number = real(value, "a whole number")
    if not number.is_integer():
        raise ValueError(f"expected a whole number, got {_shown(value)}")
    return int(number)


def flag(value: object) -> bool:
    """Read true or false, quoted or not, in any letter case."""
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise ValueError(f"expected true or false, got {_shown(value)}")
    return word == "true"


def choice(*options: str) -> BeforeValidator:
    """Make a validator for one of these words, in any letter case."""

    def choose(value: object) -> str:
        word = str(value).strip().lower()
        if word not in options:
            meant = nearest(word, options)
            hint = f". Did you mean {meant!r}?" if meant else ""
            expected = " or ".join(map(repr, options))
            raise ValueError(f"expected {expected}, got {_shown(value)}{hint}")
        return word

    return BeforeValidator(choose)


def step(value: object) -> float | str:
    """Read a time step, which is a positive number or "auto"."""
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    number = real(value, "a number or 'auto'")
    if number <= 0:
        raise ValueError(f"must be more than 0, got {number:g}")
    return number


def formula_or_number(value: object) -> float | str:
    """Read a number, or keep a formula's text, which is parsed once the case's names are known."""
    if isinstance(value, str) and not _looks_numeric(value):
        return value
    return real(value, "a number or a formula")


def formula_or_amount(value: object) -> float | str:
    """Read a number within ±`MAX_AMOUNT`, or keep a formula's text."""
    found = formula_or_number(value)
    return found if isinstance(found, str) else amount(value)


def amount(value: object) -> float:
    """Read a number within ±`MAX_AMOUNT`."""
    number = real(value)
    if abs(number) > MAX_AMOUNT:
        raise ValueError(f"must be at most {MAX_AMOUNT:g} in size, got {_shown(value)}")
    return number


def vector(read_component: Callable[[object], float | str]) -> BeforeValidator:
    """Make a validator for [x, y, z], or for z alone. A list that lies along z becomes its z."""

    def convert(value: object) -> object:
        value = plain(value)
        if isinstance(value, str) and value.lstrip().startswith("["):
            raise ValueError(f'write a list as [0.1, 0, "sin(t)"], got {_shown(value)}')
        if not isinstance(value, list | tuple | np.ndarray):
            return read_component(value)
        if not np.iterable(value) or len(value) != 3:
            raise ValueError(f"expected [x, y, z], or one value along z, got {_shown(value)}")
        x, y, z = map(read_component, value)
        return z if x == y == 0 else (x, y, z)

    return BeforeValidator(convert)


def components(value: object) -> tuple[Any, ...]:
    """Return (x, y, z) of a value that `vector` has read, even if it is z alone."""
    return value if isinstance(value, tuple) else (0.0, 0.0, value)


def path(value: object) -> Path:
    """Read a path and make it absolute, so that it means the same from any working directory."""
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise ValueError(f"expected a path, got {_shown(value)}")
    try:
        return Path(value).expanduser().resolve()
    except (OSError, RuntimeError) as error:
        raise ValueError(f"cannot follow the path {_shown(value)}: {error}") from None


def window(value: object) -> tuple[float, float]:
    """Read a window of time, [start, end]."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected [start, end], got {_shown(value)}")
    start, end = map(real, value)
    if not 0 <= start < end:
        raise ValueError(f"expected 0 ≤ start < end, got {_shown(value)}")
    return start, end


def petsc_options(table: object) -> dict[str, Any]:
    """Read a table of PETSc options, each of which is text, a finite number or a flag."""
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a table of PETSc options, got {_shown(table)}")
    options = {name: plain(value) for name, value in table.items()}
    for name, value in options.items():
        if not re.fullmatch(_PETSC_OPTION, name, re.ASCII):
            raise ValueError(f"{_shown(name)} is not the name of a PETSc option")
        if not isinstance(value, str | int | float):
            raise ValueError(f"{name} must be text, a number, true or false, got {_shown(value)}")
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"{name} must be finite, got {value}")
    return options


def explain(error: Mapping[str, Any]) -> str:
    """Turn one of pydantic's errors into a line that names the key and the cause."""
    location = error["loc"]
    # After the key, a location may go on to name a member of a union.
    key_parts = 3 if location[:1] == ("species",) else 2
    key = ".".join(map(str, location[:key_parts]))
    context = error.get("ctx", {})
    cause = str(context.get("error", error["msg"]))
    for bound, words in _BOUNDS.items():
        if bound in context:
            cause = f"must be {words} {context[bound]:g}, got {_shown(error['input'])}"
    return f"{key}: {cause}" if key else cause


def excerpt(text: str) -> str:
    """Return as much of the user's text as a message may quote."""
    return text[:MAX_EXCERPT]


def _in_e_notation(text: str) -> str:
    """Rewrite a printed number as Python reads it, so that 2×10⁻³ becomes 2e-3."""
    text = as_typed(text).strip()
    if not re.fullmatch(POWER_OF_TEN, text, re.I):
        return text
    exponent = re.findall(r"[-+]?\d+", text)[-1]
    factor = re.match(r"([-+]?[\d.,]+)\s*[*x]\s*10", text, re.I)
    if factor:
        return f"{factor[1]}e{exponent}"
    sign = "-" if text.startswith("-") else ""
    return f"{sign}1e{exponent}"


def _looks_numeric(text: str) -> bool:
    """Tell whether a text is meant as a number, though perhaps with a decimal comma."""
    return any(number.fullmatch(text.strip()) for number in (_NUMBER, _DECIMAL_COMMA))


def _shown(value: object) -> str:
    """Return a value as a message shows it: with flags as in TOML, and cut short if long."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    if len(text) <= MAX_EXCERPT:
        return text
    return text[: MAX_EXCERPT - len("...")] + "..."
