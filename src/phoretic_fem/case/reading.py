"""Reads the TOML of a case file, or of a `--set KEY=VALUE` on the command line."""

import codecs
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from phoretic_fem.case import toml_advice
from phoretic_fem.case.keys import PATH_KEYS, Settings, flatten, lowered
from phoretic_fem.case.values import excerpt
from phoretic_fem.errors import InputError

MAX_BYTES = 1_000_000
MAX_LINE = 5000

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_NO_BREAK_SPACE = "\xa0"


def read_file(path: Path, known_keys: Sequence[str]) -> Settings:
    """Return the settings in a case file, with its paths taken relative to that file.

    Raise `InputError` if the file cannot be read, is not TOML or has an unknown key.
    """
    try:
        text = _decode(_read_bytes(path))
        settings = flatten(_parse_toml(text), known_keys)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for key in PATH_KEYS:
        value = settings.get(key)
        if isinstance(value, str) and value and not value.startswith("~"):
            settings[key] = path.parent / value
    return settings


def parse_assignment(text: str) -> tuple[str, object]:
    """Split KEY=VALUE into its key and its value, which is read as TOML, or else as plain text."""
    key, equals, value = text.partition("=")
    key = lowered(key)
    if not equals or not key:
        raise InputError(f"expected KEY=VALUE, as in physics.peclet=12, got {excerpt(text)!r}")
    try:
        table = _parse_toml(f"value = {value}")
    except InputError:
        return key, value.strip()
    if len(table) > 1:  # a line break must not smuggle in another key
        return key, value.strip()
    if key in PATH_KEYS and not isinstance(table["value"], str):
        return key, value.strip()  # a folder may well be called 2024 or 1.50
    return key, table["value"]


def _read_bytes(path: Path) -> bytes:
    """Return a file's content. Refuse one that is too large, without reading it all."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the case file: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES:,} bytes for a case")
    return data


def _decode(data: bytes) -> str:
    """Return a file's content as text, with Unix's line ends."""
    encoding = _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(f"the file starts as {encoding} but is not valid text") from None
        # Keys and numbers are ASCII in every Windows code page. Only a path depends on the
        # guess, and a wrong guess names a folder that is then reported as missing.
        text = data.decode("cp1252", errors="replace")
    return re.sub(r"\r+\n?", "\n", text)


def _evident_encoding(data: bytes) -> str | None:
    """Return the encoding that a file's first bytes show, or None if they show none."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # A case begins with an ASCII character, which has one zero byte in UTF-16.
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def _parse_toml(text: str) -> dict[str, Any]:
    """Return the tables in a TOML text, or raise `InputError` with the line and its fault."""
    for number, line in enumerate(text.split("\n"), start=1):
        if len(line) > MAX_LINE and not line.lstrip().startswith("#"):
            raise InputError(f"line {number} is longer than the limit of {MAX_LINE} characters")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("the values are nested too deeply") from None
    except ValueError as error:
        if _NO_BREAK_SPACE in text:  # these come with text that is pasted from a page
            return _parse_toml(text.replace(_NO_BREAK_SPACE, " "))
        raise InputError(toml_advice.for_error(text, error)) from None
