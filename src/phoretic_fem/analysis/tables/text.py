"""From a table's bytes to lines and cells: encodings, quotes, separators and comments."""

import codecs
import csv
import re

from phoretic_fem.errors import InputError

# The marks between cells, and what a message calls them.
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}

_COMMENT_MARKS = ("#", "%", "//", "!")
# A spreadsheet's errors, such as #DIV/0!, begin as comments do.
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|NAME\?|[A-ZÄÖÜ/0]{3,}[!?]|#+(?=[,;\t]))")
# This matches a comment, whose quotes mean nothing, or a whole cell in quotes.
_QUOTED = re.compile(r'^ *[#%!].*|(?<![^\n,;\t| ])"(?:[^"]|"")*+"(?![^\n,;\t| ])', re.MULTILINE)
# A row of data begins with two numbers.
_ROW_START = re.compile(r"\n(?:[-+.\deE]+[,;\t| ]+){2}")
# This stands in for a line break inside a cell. `decode` lets no text through that has one.
_BREAK_IN_CELL = "\0"

# A zip archive, such as .xlsx, and an old .xls workbook begin with these bytes.
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# UTF-32 comes first, since its mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# UTF-16 without a mark is recognised by the zeros among this many bytes at the start.
_SAMPLE_BYTES = 200


def decode(data: bytes) -> str:
    """Return a file's text, or raise `InputError` if it is not a text file."""
    if data.startswith(_WORKBOOK_SIGNATURES):
        raise InputError("this is a workbook or an archive: save the sheet as CSV")
    # Headings and numbers are the same in every code page, so nothing that counts is guessed.
    text = data.decode(_encoding(data), errors="replace")
    # Drop byte order marks, and the end-of-file mark of DOS.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError("this is not a text file")
    return text


def split_lines(text: str) -> list[str]:
    """Split a table into its rows.

    A cell in quotes may go on over several lines. Its row is then joined into one line, and blank
    lines follow it, so that the later rows keep the numbers that an editor gives them.
    """
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if '"' in text:
        text = _QUOTED.sub(_hide_line_breaks, text)
    lines = []
    for line in text.split("\n"):
        lines.append(line.replace(_BREAK_IN_CELL, " "))
        lines.extend([""] * line.count(_BREAK_IN_CELL))
    return lines


def split_cells(line: str, separator: str) -> list[str]:
    """Split a row into its cells. A space as the separator stands for any run of white space."""
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        line = " ".join(line.split())
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def is_blank_or_comment(line: str) -> bool:
    """Tell whether a line is a comment, or holds nothing but separators and quotes."""
    start = line.lstrip(' \t"')
    if start.startswith(_COMMENT_MARKS):
        return not _SPREADSHEET_ERROR.match(start)
    return not start.lstrip(' \t\xa0,;|"')


def _encoding(data: bytes) -> str:
    """Name a file's encoding from its byte order mark, or else from where it has zeros."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) <= len(sample) / 4:
        return "utf-8"
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def _hide_line_breaks(quoted: re.Match[str]) -> str:
    """Return a cell in quotes with stand-ins for its line breaks."""
    # A stray quote or a ditto mark must not swallow the rows below it.
    if _ROW_START.search(quoted[0]):
        return quoted[0]
    return quoted[0].replace("\n", _BREAK_IN_CELL)
