"""The cases of a sweep, each checked before any is run."""

import hashlib
import itertools
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from phoretic_fem.case import quantities, values
from phoretic_fem.case.changes import species_started_by
from phoretic_fem.case.columns import column_names
from phoretic_fem.case.keys import PATH_KEYS
from phoretic_fem.case.quantities import has_unit, is_pint_quantity
from phoretic_fem.case.reading import parse_assignment
from phoretic_fem.case.schema import Case
from phoretic_fem.case.sections import Units
from phoretic_fem.case.steadiness import check_steady
from phoretic_fem.case.values import excerpt
from phoretic_fem.errors import InputError

MAX_CASES = 10_000

# A range includes its STOP if it misses that by no more than this share of a step.
_STOP_SLACK = Decimal("1e-9")
_RANGE = re.compile(r"(?P<numbers>[-+\d\s.,eE]*:[-+\d\s.,:eE]*)(?P<unit>[^:]*)")
# A folder's name shows a value only if it is short and safe in a path. Otherwise it has a hash.
_SAFE_VALUE = r"[\w.+-]{1,40}"
_LONGEST_LABEL = 120
_HASH_DIGITS = 8


@dataclass(frozen=True)
class SweepPoint:
    """One case of a sweep.

    Attributes:
        number: Its place in the sweep, from 1.
        name: The name of its folder, which shows a value with the unit that it was given in.
        bare_name: The name that it has in a sweep which was begun without such units.
        values: The values of the varied keys, by the names of their columns.
        case: The whole case, with those values.
    """

    number: int
    name: str
    bare_name: str
    values: dict[str, Any]
    case: Case


class Plan:
    """Every combination of the varied values of a sweep, with the last key running fastest.

    Attributes:
        case: The case in which the keys are varied.
        chained: Whether each case along the last key starts from the end of the one before.
        steady: Whether the sweep finds steady states, and does not march.
        stability: Whether it finds their stability too.
        varied: The values of each key, in a form that means the same in any process.
        points: All the cases, in order.
    """

    def __init__(
        self,
        case: Case,
        vary: Mapping[str, Iterable[Any]],
        chained: bool,
        steady: bool = False,
        stability: bool = False,
    ) -> None:
        """Make and check every case. Raise `InputError` for the first that cannot be run."""
        lists = {case.spelt(key): _listed(key, given) for key, given in vary.items()}
        if not lists or len(lists) < len(vary):
            raise InputError("a sweep needs at least one key to vary, and each key only once")
        if math.prod(map(len, lists.values())) > MAX_CASES:
            raise InputError(f"the sweep has more than the limit of {MAX_CASES:,} cases")
        self._keys = list(lists)
        last_key = self._keys[-1]
        if chained:
            _check_chainable(case, last_key)

        self.case = case
        self.chained = chained
        self.steady = steady or stability
        self.stability = stability
        self._columns = column_names(self._keys, case.species)
        combinations = enumerate(itertools.product(*lists.values()), start=1)
        self.points = [self._point(number, combination) for number, combination in combinations]
        self.varied = {
            key: [_portable(key, value) for value in given] for key, given in lists.items()
        }
        self._chain_length = len(lists[last_key]) if chained else 1

    @property
    def chains(self) -> list[tuple[SweepPoint, ...]]:
        """The units of work: single points, or if `chained`, runs along the last key."""
        return list(itertools.batched(self.points, self._chain_length))

    def keep_names(self, stored: Collection[str]) -> None:
        """Give each case its `bare_name`, if that is among the folders of a stored sweep."""
        self.points = [
            replace(point, name=point.bare_name) if point.bare_name in stored else point
            for point in self.points
        ]

    def shared_settings(self) -> dict[str, Any]:
        """Return the settings of the keys that are not varied."""
        return {key: value for key, value in self.case.settings().items() if key not in self._keys}

    def _point(self, number: int, combination: tuple[Any, ...]) -> SweepPoint:
        """Make and check the case that has one value for each varied key."""
        overrides = dict(zip(self._keys, combination, strict=True))
        case = self.case.replace(overrides)
        if self.steady:
            check_steady(case)
        settings = case.settings()
        resolved = [settings.get(key, given) for key, given in overrides.items()]
        row = dict(zip(self._columns, resolved, strict=True))
        shown = [
            _shown(_portable(key, given), value)
            for (key, given), value in zip(overrides.items(), resolved, strict=True)
        ]
        return SweepPoint(
            number, self._name(number, shown), self._name(number, resolved), row, case
        )

    def _name(self, number: int, shown: list[Any]) -> str:
        """Return the name of a case's folder, given the values that it shows."""
        pairs = zip(self._columns, shown, strict=True)
        label = "_".join(f"{_slug(column)}={_slug(value)}" for column, value in pairs)
        if len(label) > _LONGEST_LABEL:
            label = label[:_LONGEST_LABEL] + _short_hash(label)
        return f"{number:03d}_{label}"


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """Read KEY=V1,V2,… or KEY=START:STOP:STEP, which includes STOP, as a key and its values."""
    key, equals, given = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"expected KEY=V1,V2,… or KEY=START:STOP:STEP, got {excerpt(text)!r}")
    found = _RANGE.fullmatch(given)
    if not found or (found["unit"] and not quantities.is_unit(found["unit"])):
        return key, [parse_assignment(f"{key}={item}")[1] for item in _split_list(given)]
    try:
        numbers = _parse_range(found["numbers"])
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
    unit = found["unit"]
    return key, [f"{number:.15g} {unit}" if unit else number for number in numbers]


def _parse_range(text: str) -> list[float]:
    """Return the values of START:STOP:STEP, or raise `ValueError`."""
    if text.count(":") != 2:
        raise ValueError(f"expected START:STOP:STEP, got {excerpt(text)!r}")
    # In decimal, so that 0.1:0.3:0.1 has three values and ends on 0.3.
    start, stop, step = (Decimal(repr(values.real(part))) for part in text.split(":"))
    if step == 0 or (stop - start) * step < 0:
        raise ValueError(f"a step of {step} does not lead from {start} to {stop}")
    steps = (stop - start) / step
    if steps >= MAX_CASES:
        raise ValueError(f"the range has more than the limit of {MAX_CASES:,} cases")
    count = int(steps + _STOP_SLACK) + 1
    return [float(start + k * step) for k in range(count)]


def _split_list(text: str) -> list[str]:
    """Split a text at its commas, but not at those within brackets or quotes."""
    items = [""]
    depth = 0
    # A token is a whole quoted text, or else one character.
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.DOTALL):
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return items


def _listed(key: str, given: Iterable[Any]) -> list[Any]:
    """Return a key's values as a list. An endless iterator is cut off just past the limit."""
    # A Pint quantity claims to be iterable even if its magnitude, m, is a single number.
    is_single = is_pint_quantity(given) and not isinstance(getattr(given, "m", None), Iterable)
    if is_single or isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{key}: expected a list of values to sweep over")
    listed = list(itertools.islice(given, MAX_CASES + 1))
    if not listed:
        raise InputError(f"{key}: there are no values to sweep over")
    return listed


def _check_chainable(case: Case, key: str) -> None:
    """Refuse to chain along a key that sets a start, which the case before would replace."""
    species = species_started_by(case, key)
    if species:
        raise InputError(
            f"{key}: it sets the start of {species}, which in a chain would be that of "
            "the case before. Leave out --chain, or vary another key last"
        )


def _portable(key: str, value: object) -> object:
    """Return a value in a form that means the same from any working directory and any process."""
    if is_pint_quantity(value) and key.startswith("units."):
        name = key.removeprefix("units.")
        return getattr(Units.model_validate({name: value}), name)
    if is_pint_quantity(value):
        return _as_text(value)
    if key in PATH_KEYS and value is not None:
        return str(values.path(value))
    return value


def _as_text(quantity: Any) -> str:
    """Return a Pint quantity as text, in its own unit if our registry has that too."""
    if not quantities.is_unit(f"{quantity.units:~C}"):
        quantity = quantity.to_base_units()
    return f"{float(quantity.m)!r} {quantity.units:~C}"


def _shown(given: object, resolved: object) -> object:
    """Return a value for a folder's name. It keeps any unit, in safe letters as in 5um_per_s."""
    if not (isinstance(resolved, float) and has_unit(given)):
        return resolved
    text = unicodedata.normalize("NFKC", str(given))
    text = re.sub(r"\.0 ", "", text).replace("μ", "u").replace("/", "_per_")
    return re.sub(r"[\s^*()]", "", text)


def _slug(value: object) -> str:
    """Return a value as a folder's name shows it."""
    text = repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
    if not text or re.fullmatch(_SAFE_VALUE, text, re.ASCII):
        return text
    return _short_hash(text)


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:_HASH_DIGITS]
