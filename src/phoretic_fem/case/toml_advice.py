"""Says how to mend a line of a case file that is not valid TOML."""

import re

from phoretic_fem.case.typeset import as_typed
from phoretic_fem.case.values import excerpt

# These are sought in the whole line.
_DECIMAL_COMMA = r"=\s*[+-]?[\d.]*,\d"
_BACKSLASH_IN_QUOTES = r'=\s*"[^"]*\\'
_BARE_WORD = r"=\s*[^\W\d]"
# These are matched against the value alone.
_LOOSE_NUMBER = r"[+-]?(\.\d+|\d+\.|0\d+\.?\d*)(e[+-]?\d+)?"  # .5, 5. or 05
_NUMBER_WITH_UNIT = r"[-+]?[\d.]+(e[-+]?\d+)?\s*(?!e\b|e[-+\d])[^\W\d][^\"']*"
_STARTS_AS_NUMBER = r"[-+(.\d][^\"']*"
_OPERATOR = r"[*/^(]|[\d.]\s*[-+]"


def for_error(text: str, error: ValueError) -> str:
    """Return a message that quotes the line of `text` that tomllib refused, and says why.

    Only the text of tomllib's `error` tells its line and its kind.
    """
    message = str(error)
    located = re.search(r"at line (\d+)", message)
    last_line = len(text.rstrip().split("\n"))
    number = int(located[1]) if located else last_line
    line = text.split("\n")[number - 1].strip()
    return f"line {number}, {excerpt(line)!r}: {_cause(line, message)}"


def _cause(line: str, message: str) -> str:
    """Name the usual mistake that a line shows, or else pass on tomllib's `message`."""
    if "overwrite" in message or "twice" in message:
        return "this is given twice"
    if re.search(_DECIMAL_COMMA, line):
        return "write decimals with a point, not a comma"
    if re.search(_BACKSLASH_IN_QUOTES, line):
        return "a backslash needs single quotes around the text"
    value = line.partition("=")[2].partition("#")[0].strip()
    quoted = f'"{excerpt(value)}"'
    if re.fullmatch(_LOOSE_NUMBER, value, re.IGNORECASE | re.ASCII):
        return f"TOML wants a digit on each side of a point, and no spare 0: write {float(value)!r}"
    if value != as_typed(value) and not re.search("[\"']", value):
        return f"TOML takes printed signs and exponents only in quotes: write {quoted}"
    if re.fullmatch(_NUMBER_WITH_UNIT, value):
        return f"a number with a unit needs quotes, {quoted}, and belongs in [units]"
    if re.fullmatch(_STARTS_AS_NUMBER, value) and re.search(_OPERATOR, value):
        return f"TOML does no arithmetic: write the number, or a formula in quotes, {quoted}"
    if re.search(_BARE_WORD, line):
        return "text and formulas need quotes, and true and false are in lower case"
    return "not valid TOML: " + re.sub(r" \(at .*\)$", "", message)
