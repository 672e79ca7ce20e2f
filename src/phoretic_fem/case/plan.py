"""The cases of a sweep, each checked before any is run."""

import hashlib
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from phoretic_fem.case import reading, scope, values
from phoretic_fem.case.columns import column_names
from phoretic_fem.case.schema import Case
from phoretic_fem.case.steadiness import check_steady
from phoretic_fem.errors import InputError

MAX_CASES = 10_000


@dataclass(frozen=True)
class Point:
    number: int
    name: str  # of its folder
    values: dict[str, Any]  # of the varied keys, by column
    case: Case


class Plan:
    """Every combination of the varied values, with the last key running fastest.

    `chains` are the units of work: single points, or if `chained`, runs along the last key.
    """

    def __init__(
        self, case: Case, vary: Mapping[str, Iterable[Any]], chained: bool, steady: bool = False
    ) -> None:
        lists = {case.spelt(key): _listed(key, given) for key, given in vary.items()}
        if not lists or len(lists) < len(vary):
            raise InputError("a sweep needs at least one key to vary, and each key only once")
        if math.prod(map(len, lists.values())) > MAX_CASES:
            raise InputError(f"the sweep has more than the limit of {MAX_CASES:,} cases")
        if chained and (closed := scope.fixed_starts(case, last := list(lists)[-1])):
            raise InputError(
                f"{last}: it sets the start of {closed[0]}, which in a chain would be that of "
                "the case before. Leave out --chain, or vary another key last"
            )
        self.chained, self.steady = chained, steady
        self.case, self._keys = case, list(lists)
        self._columns = column_names(self._keys, case.species)
        combinations = enumerate(itertools.product(*lists.values()), start=1)
        self.points = [self._point(number, combination) for number, combination in combinations]
        self.varied = {
            key: [_anchored(key, value) for value in given] for key, given in lists.items()
        }
        self.chains = list(
            itertools.batched(self.points, len(lists[self._keys[-1]]) if chained else 1)
        )

    def shared_settings(self) -> dict[str, Any]:
        return {key: value for key, value in self.case.settings().items() if key not in self._keys}

    def _point(self, number: int, combination: tuple[Any, ...]) -> Point:
        case = self.case.replace(dict(zip(self._keys, combination, strict=True)))
        if self.steady:
            check_steady(case)
        settings = case.settings()
        resolved = [settings.get(*given) for given in zip(self._keys, combination, strict=True)]
        row = dict(zip(self._columns, resolved, strict=True))
        label = "_".join(f"{_slug(column)}={_slug(value)}" for column, value in row.items())
        return Point(number, f"{number:03d}_{_shortened(label, 120)}", row, case)


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """Read KEY=V1,V2,… or KEY=START:STOP:STEP, which includes STOP."""
    key, equals, given = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"expected KEY=V1,V2,… or KEY=START:STOP:STEP, got {text[:80]!r}")
    if ":" in given and re.fullmatch(r"[-+\d\s.,:eE]*", given):
        return key, _range(key, given)
    return key, [reading.parse_assignment(f"{key}={item}")[1] for item in _split(given)]


def _range(key: str, given: str) -> list[float]:
    try:
        if given.count(":") != 2:
            raise ValueError(f"expected START:STOP:STEP, got {given[:80]!r}")
        # In decimal, so that 0.1:0.3:0.1 has three values and ends on 0.3.
        start, stop, step = (Decimal(repr(values.real(part))) for part in given.split(":"))
        if step == 0 or (stop - start) * step < 0:
            raise ValueError(f"a step of {step} does not lead from {start} to {stop}")
        if (stop - start) / step >= MAX_CASES:
            raise ValueError(f"the range has more than the limit of {MAX_CASES:,} cases")
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
    return [
        float(start + k * step) for k in range(int((stop - start) / step + Decimal("1e-9")) + 1)
    ]


def _split(given: str) -> list[str]:
    """At commas, but not those within brackets or quotes."""
    items, depth = [""], 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", given, re.S):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return items


def _listed(key: str, given: Iterable[Any]) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{key}: expected a list of values to sweep over")
    listed = list(itertools.islice(given, MAX_CASES + 1))
    if not listed:
        raise InputError(f"{key}: there are no values to sweep over")
    return listed


def _anchored(key: str, value: object) -> object:
    """A value that means the same from any working directory."""
    return str(values.path(value)) if key in reading.PATH_KEYS and value is not None else value


def _slug(value: object) -> str:
    text = repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return text if re.fullmatch(r"[\w.+-]{1,40}", text, re.A) else _shortened(text, 0)


def _shortened(text: str, length: int) -> str:
    if len(text) <= length:
        return text
    return text[:length] + hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
