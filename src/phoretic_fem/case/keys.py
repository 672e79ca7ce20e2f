"""Settings are a case's values in one flat table, by dotted key, such as `physics.peclet`.

Keys ignore letter case, but the name of a parameter or a species keeps the user's spelling.
The functions that check keys take `known_keys`, in which `NAME` stands for any such name.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from phoretic_fem.case import key_advice
from phoretic_fem.case.formula import folded
from phoretic_fem.case.values import excerpt
from phoretic_fem.errors import InputError

NAME = "NAME"
PATH_KEYS = ("initial.from", "mesh.file")
# In these tables, the second part of a key is a name that the user chose.
NAMING_TABLES = ("parameters", "species")
# This table takes any key, since only PETSc knows its options.
_PETSC = "solver.petsc"

type Settings = dict[str, Any]


def flatten(tables: Mapping[str, Any], known_keys: Sequence[str]) -> Settings:
    """Turn nested tables into settings. Raise `InputError` for an unknown or a repeated key."""
    settings: Settings = {}
    for key, value in _leaves("", tables, known_keys):
        if key in settings:
            raise InputError(f"{key} is given twice")
        settings[key] = value
    return settings


def nest(settings: Settings) -> dict[str, Any]:
    """Turn settings into nested tables."""
    tables: dict[str, Any] = {}
    for key, value in settings.items():
        *parents, name = key.split(".", 2)
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
        table[name] = value
    return tables


def with_overrides(
    settings: Settings, overrides: Mapping[str, Any], known_keys: Sequence[str]
) -> Settings:
    """Return a copy of the settings with other values for some keys or whole tables.

    An override of None removes its key, or all the keys of its table.
    """
    changed = dict(settings)
    for given_key, value in _leaves("", overrides, known_keys):
        key = respelt(given_key, settings)
        if value is not None:
            changed[key] = value
            continue
        for other in list(changed):
            if other == key or other.startswith(f"{key}."):
                del changed[other]
    return changed


def respelt(key: str, other_keys: Iterable[str]) -> str:
    """Return a key with its parameter's or species' name in the letter case of `other_keys`."""
    table, *parts = key.split(".")
    if table not in NAMING_TABLES or not parts:
        return key
    for other in other_keys:
        if other.startswith(f"{table}."):
            name = other.split(".")[1]
            if folded(name) == folded(parts[0]):
                return ".".join([table, name, *parts[1:]])
    return key


def lowered(key: str) -> str:
    """Return a key in lower case, except for the name of a parameter or a species."""
    parts = key.strip().lower().split(".")
    if parts[0] in NAMING_TABLES and len(parts) > 1:
        parts[1] = key.strip().split(".")[1]
    return ".".join(parts)


def generic(key: str) -> str:
    """Return a key as the known keys list it: in lower case, and with `NAME` for a user's name."""
    parts = key.strip().lower().split(".")
    if parts[0] in NAMING_TABLES and len(parts) > 1:
        parts[1] = NAME
    return ".".join(parts)


def _leaves(
    prefix: str, table: Mapping[Any, Any], known_keys: Sequence[str]
) -> Iterator[tuple[str, Any]]:
    """Yield the dotted key and the value of each entry of a table and of the tables within it."""
    for name, value in table.items():
        key = lowered(prefix + str(name).strip())
        pattern = generic(key)
        is_table = key == _PETSC or any(known.startswith(f"{pattern}.") for known in known_keys)
        if pattern == f"species.{NAME}" and isinstance(value, Mapping) and not value:
            yield f"{key}.lives", "fluid"  # its name alone declares a species
        elif is_table and isinstance(value, Mapping):
            yield from _leaves(f"{key}.", value, known_keys)
        elif is_table and value is not None:
            raise InputError(f"{key}: expected a table of keys, not a single value")
        elif key.startswith(f"{_PETSC}."):
            yield key.replace(".-", ".", 1), value  # an option may have its command line's dash
        elif is_table or pattern in known_keys:
            yield key, value
        else:
            raise _unknown_key(key, value, known_keys)


def _unknown_key(key: str, value: object, known_keys: Sequence[str]) -> InputError:
    """Return the error for an unknown key. An unknown table is reported by its first key."""
    while isinstance(value, Mapping) and value:
        name, value = next(iter(value.items()))
        key = f"{key}.{name}"
    advice = key_advice.for_unknown_key(key, known_keys, placeholder=NAME)
    return InputError(f"unknown key {excerpt(key)!r}. {advice}")
