"""Turn one value, as a person wrote it, into its type, or say what is wrong with it."""

import difflib
import math
import numbers
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BeforeValidator

MAX_AMOUNT = 1e6

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_DECIMAL_COMMA = re.compile(r"[+-]?[\d.]*,\d+(e[+-]?\d+)?", re.I)
_BOUNDS = {"gt": "more than", "ge": "at least", "le": "at most"}


def real(value: object, expected: str = "a number") -> float:
    """A finite number, quoted or not."""
    if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value.strip()):
        raise ValueError(f"{_shown(value)} has a comma; write decimals with a point")
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        number = float(value)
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
    number = real(value, "a whole number")
    if not number.is_integer():
        raise ValueError(f"expected a whole number, got {_shown(value)}")
    return int(number)


def flag(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise ValueError(f"expected true or false, got {_shown(value)}")
    return word == "true"


def choice(*options: str) -> BeforeValidator:
    """A validator for one of these words, in any letter case."""

    def choose(value: object) -> str:
        word = str(value).strip().lower()
        if word not in options:
            nearest = difflib.get_close_matches(word, options, n=1)
            hint = f". Did you mean {nearest[0]!r}?" if nearest else ""
            raise ValueError(
                f"expected {' or '.join(map(repr, options))}, got {_shown(value)}{hint}"
            )
        return word

    return BeforeValidator(choose)


def step(value: object) -> float | str:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    number = real(value, "a number or 'auto'")
    if number <= 0:
        raise ValueError(f"must be more than 0, got {number:g}")
    return number


def formula_or_number(value: object) -> float | str:
    """A formula is read later, with the whole case's names."""
    if isinstance(value, str) and not _looks_numeric(value):
        return value
    return real(value, "a number or a formula")


def formula_or_amount(value: object) -> float | str:
    return found if isinstance(found := formula_or_number(value), str) else amount(value)


def amount(value: object) -> float:
    if abs(number := real(value)) > MAX_AMOUNT:
        raise ValueError(f"must be at most {MAX_AMOUNT:g} in size, got {_shown(value)}")
    return number


def vector(part: Callable[[object], float | str]) -> BeforeValidator:
    """A validator for [x, y, z], or for z alone. A list that lies along z becomes the latter."""

    def convert(value: object) -> object:
        if isinstance(value, str) and value.lstrip().startswith("["):
            raise ValueError(f'write a list as [0.1, 0, "sin(t)"], got {_shown(value)}')
        if not isinstance(value, list | tuple | np.ndarray):
            return part(value)
        if not np.iterable(value) or len(value) != 3:
            raise ValueError(f"expected [x, y, z], or one value along z, got {_shown(value)}")
        x, y, z = map(part, value)
        return z if x == y == 0 else (x, y, z)

    return BeforeValidator(convert)


def components(value: object) -> tuple[Any, ...]:
    """Of what `vector` gives."""
    return value if isinstance(value, tuple) else (0.0, 0.0, value)


def path(value: object) -> Path:
    """An absolute path, so that the case means the same from any working directory."""
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise ValueError(f"expected a path, got {_shown(value)}")
    try:
        return Path(value).expanduser().resolve()
    except (OSError, RuntimeError) as error:
        raise ValueError(f"cannot follow the path {_shown(value)}: {error}") from None


def window(value: object) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected [start, end], got {_shown(value)}")
    start, end = map(real, value)
    if not 0 <= start < end:
        raise ValueError(f"expected 0 ≤ start < end, got {_shown(value)}")
    return start, end


def petsc_options(table: object) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a table of PETSc options, got {_shown(table)}")
    for name, value in table.items():
        if not re.fullmatch(r"[a-z]\w{0,200}", name, re.A):
            raise ValueError(f"{_shown(name)} is not the name of a PETSc option")
        if not isinstance(value, str | int | float):
            raise ValueError(f"{name} must be text, a number, true or false, got {_shown(value)}")
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"{name} must be finite, got {value}")
    return dict(table)


def explain(error: Mapping[str, Any]) -> str:
    """One of pydantic's errors as a line that names the key and the cause."""
    key = ".".join(map(str, error["loc"][: 2 + ("species" in error["loc"][:1])]))
    context = error.get("ctx", {})
    cause = str(context.get("error", error["msg"]))
    for bound, words in _BOUNDS.items():
        if bound in context:
            cause = f"must be {words} {context[bound]:g}, got {_shown(error['input'])}"
    return f"{key}: {cause}" if key else cause


def _looks_numeric(text: str) -> bool:
    return any(number.fullmatch(text.strip()) for number in (_NUMBER, _DECIMAL_COMMA))


def _shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
