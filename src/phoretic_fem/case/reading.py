"""From a case file and overrides to settings: a flat table of values by dotted key."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from phoretic_fem.case.formula import folded
from phoretic_fem.errors import InputError

MAX_BYTES = 1_000_000
MAX_LINE = 5000

PATH_KEYS = ("initial.from", "mesh.file")
NAME = "NAME"  # in a known key, it stands for any of the user's
_NAMING = ("parameters", "species")
_PETSC = "solver.petsc"
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
# What people call a key, from the equations and from other programs.
_OTHER_NAMES = {
    "physics.peclet": "pe péclet peclet_number",
    "physics.activity": "a flux",
    "physics.mobility": "m",
    "physics.force": "f eps epsilon ε",
    "physics.sink": "k decay",
    "physics.damkohler": "da damköhler",
    "particle.kind": "type",
    "particle.viscosity_ratio": "eta η lambda",
    "particle.slip_ratio": "m",
    "mesh.outer_radius": "r radius r_max rmax r_out",
    "mesh.degree": "p order",
    "mesh.radial_cells": "nr n_r",
    "mesh.angular_cells": "ntheta n_theta",
    "tube.radius": "b",
    "tube.half_length": "l length",
    "tube.flow": "w",
    "initial.dipole": "delta δ perturbation",
    "time.step": "dt δt delta_t timestep time_step",
    "time.end": "t t_end tend t_max tmax t_final final stop duration",
    "units.radius": "radius",
    "units.diffusivity": "d",
    "units.viscosity": "mu μ",
    "output.every": "interval",
}

type Settings = dict[str, Any]


def read_file(path: Path, keys: Sequence[str]) -> Settings:
    """The settings in a case file. Paths in it are taken relative to it."""
    try:
        settings = flatten(_parse(_decode(_read(path))), keys)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for key in PATH_KEYS:
        if isinstance(value := settings.get(key), str) and value[:1] not in ("", "~"):
            settings[key] = path.parent / value
    return settings


def flatten(tables: Mapping[str, Any], keys: Sequence[str]) -> Settings:
    """Tables within tables as settings, with keys in any letter case."""
    settings: Settings = {}
    for key, value in _flatten("", tables, keys):
        if key in settings:
            raise InputError(f"{key} is given twice")
        settings[key] = value
    return settings


def override(
    settings: Settings, key: str, value: object, keys: Sequence[str], spellings: Iterable[str]
) -> None:
    """Set a key or a whole table. None removes the key."""
    for name, leaf in _flatten("", {key: value}, keys):
        name = respelt(name, spellings)
        if leaf is None:
            for old in [old for old in settings if f"{old}.".startswith(f"{name}.")]:
                del settings[old]
        else:
            settings[name] = leaf


def respelt(key: str, spellings: Iterable[str]) -> str:
    """With a name of the user's in the letter case that one of those keys gives it."""
    table, *rest = key.split(".")
    for other in spellings if table in _NAMING and rest else ():
        if other.startswith(f"{table}.") and folded(name := other.split(".")[1]) == folded(rest[0]):
            return ".".join([table, name, *rest[1:]])
    return key


def lowered(key: str, name: str | None = None) -> str:
    """In lower case, but for a name of the user's, which stays or gives way to `name`."""
    parts = key.strip().lower().split(".")
    if parts[0] in _NAMING and len(parts) > 1:
        parts[1] = name or key.strip().split(".")[1]
    return ".".join(parts)


def parse_assignment(text: str) -> tuple[str, object]:
    """Split KEY=VALUE. The value is TOML, or else plain text."""
    key, equals, value = text.partition("=")
    key = lowered(key)
    if not equals or not key:
        raise InputError(f"expected KEY=VALUE, as in physics.peclet=12, got {text[:80]!r}")
    try:
        table = _parse(f"value = {value}")
    except InputError:
        return key, value.strip()
    # A folder may well be called 2024 or 1.50.
    if len(table) > 1 or (key in PATH_KEYS and not isinstance(table["value"], str)):
        return key, value.strip()
    return key, table["value"]


def nest(settings: Settings) -> dict[str, Any]:
    """Settings as tables within tables."""
    tables: dict[str, Any] = {}
    for key, value in settings.items():
        *parents, name = key.split(".", 2)
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
        table[name] = value
    return tables


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the case file: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES:,} bytes for a case")
    return data


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(f"the file starts as {encoding} but is not valid text") from None
        # Keys and numbers are ASCII in every Windows code page. Only a path depends on the
        # guess, and a wrong guess names a folder that is then reported as missing.
        text = data.decode("cp1252", errors="replace")
    return re.sub(r"\r+\n?", "\n", text)


def _parse(text: str) -> dict[str, Any]:
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        if len(line) > MAX_LINE and not line.lstrip().startswith("#"):
            raise InputError(f"line {number} is longer than the limit of {MAX_LINE} characters")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("the values are nested too deeply") from None
    except ValueError as error:
        if "\xa0" in text:  # no-break spaces come with text that is pasted from a page
            return _parse(text.replace("\xa0", " "))
        where = re.search(r"at line (\d+)", str(error))
        number = int(where[1]) if where else len(text.rstrip().split("\n"))
        line = lines[number - 1].strip()
        raise InputError(f"line {number}, {line[:80]!r}: {_cause(line, str(error))}") from None


def _cause(line: str, message: str) -> str:
    if "overwrite" in message or "twice" in message:
        return "this is given twice"
    if re.search(r"=\s*[+-]?[\d.]*,\d", line):
        return "write decimals with a point, not a comma"
    if re.search(r'=\s*"[^"]*\\', line):
        return "a backslash needs single quotes around the text"
    value = line.partition("=")[2].partition("#")[0].strip()
    if re.fullmatch(r"[+-]?(\.\d+|\d+\.|0\d+\.?\d*)(e[+-]?\d+)?", value, re.I | re.A):
        return f"TOML wants a digit on each side of a point, and no spare 0: write {float(value)!r}"
    if re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?\s*(?!e\b|e[-+\d])[^\W\d][^\"']*", value):
        return f'a number with a unit needs quotes, "{value[:80]}", and belongs in [units]'
    if re.fullmatch(r"[-+(.\d][^\"']*", value) and re.search(r"[*/^(]|[\d.]\s*[-+]", value):
        return f'TOML does no arithmetic: write the number, or a formula in quotes, "{value[:80]}"'
    if re.search(r"=\s*[^\W\d]", line):
        return "text and formulas need quotes, and true and false are in lower case"
    return "not valid TOML: " + re.sub(r" \(at .*\)$", "", message)


def _flatten(
    prefix: str, table: Mapping[Any, Any], keys: Sequence[str]
) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        key = lowered(prefix + str(name).strip())
        kind = lowered(key, NAME)
        is_table = key == _PETSC or any(known.startswith(f"{kind}.") for known in keys)
        if kind == f"species.{NAME}" and isinstance(value, Mapping) and not value:
            yield f"{key}.lives", "fluid"  # its name alone declares it
        elif is_table and isinstance(value, Mapping):
            yield from _flatten(f"{key}.", value, keys)
        elif is_table and value is not None:
            raise InputError(f"{key}: expected a table of keys, not a single value")
        elif key.startswith(f"{_PETSC}."):
            yield key.replace(".-", ".", 1), value
        elif is_table or kind in keys:
            yield key, value
        else:
            while isinstance(value, Mapping) and value:
                inner, value = next(iter(value.items()))
                key = f"{key}.{inner}"
            raise InputError(f"unknown key {key[:80]!r}. {_hint(key, keys)}")


def _hint(key: str, keys: Sequence[str]) -> str:
    """The key for a usual name or symbol, or else the closest, if any is close."""
    last = key.split(".")[-1][:80].lower()
    if key.startswith("species."):
        own = [known.split(".")[2] for known in keys if known.startswith("species.")]
        close = difflib.get_close_matches("diffusivity" if last == "d" else last, own, n=1)
        meant = [".".join([*key[:80].split(".")[:2], name]) for name in close]
        return f"Did you mean {meant[0]!r}?" if meant else f"A species has: {', '.join(own)}"
    tables, keys = keys, [known for known in keys if NAME not in known]
    meant = [known for known, names in _OTHER_NAMES.items() if last in names.split()]

    def likeness(known: str) -> float:
        whole = difflib.SequenceMatcher(None, key[:80], known).ratio()
        name = known.split(".")[-1]  # the table may be the mistake
        abridged = len(last) > 2 and (last in name.split("_") or name.startswith(last))
        return whole / 10 + max(difflib.SequenceMatcher(None, last, name).ratio(), 0.8 * abridged)

    table = key.partition(".")[0]
    meant = [known for known in meant if known.startswith(f"{table}.")] or meant
    nearest = max(meant or keys, key=likeness)
    if meant or likeness(nearest) > 0.75:
        return f"Did you mean {nearest!r}?"
    if names := [known.partition(".")[2] for known in keys if known.startswith(f"{table}.")]:
        return f"[{table}] has: {', '.join(names)}"
    if table == "parameters":
        return "A parameter is one number, with no point in its name"
    return f"The tables are: {', '.join(dict.fromkeys(one.partition('.')[0] for one in tables))}"
