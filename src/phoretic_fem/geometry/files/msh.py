"""Check that a file is a Gmsh mesh before Gmsh sees it, which would run any other as a script."""

import codecs
import re
from pathlib import Path

from phoretic_fem.errors import InputError

_MAX_BYTES = 2**31
_HEADER = re.compile(rb"\$MeshFormat\s+(?P<version>\S+)\s+(?P<is_binary>[01])\s")
_COMMENTS = re.compile(rb"\s*(\$Comments\s.*?\$EndComments\s*)*", re.DOTALL)
_VERSIONS = (b"2", b"2.0", b"2.1", b"2.2", b"4.1")


def read_msh(path: Path) -> bytes:
    """Return the contents of a `.msh` file, in a form that Gmsh takes for a mesh.

    Text is converted to UTF-8, without leading comments or blank lines. `InputError` is raised
    unless the file has a known format, and both its nodes and its elements.
    """
    data = _read_bytes(path)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    data = _COMMENTS.sub(b"", data.removeprefix(codecs.BOM_UTF8), count=1)

    header = _HEADER.match(data)
    if header is None:
        raise InputError(
            "it is not a Gmsh mesh, which begins with $MeshFormat. "
            "To mesh a geometry, run: gmsh -2 -order 3 FILE.geo"
        )
    if header["version"] not in _VERSIONS:
        version = header["version"][:10].decode(errors="replace")
        raise InputError(f"it is in the format MSH {version}: save it as 4.1 or 2.2")
    for section in ("Nodes", "Elements"):
        if not re.search(rf"\$End(Parametric)?{section}".encode(), data):
            raise InputError(f"it is truncated, or holds no mesh: $End{section} is missing")

    if header["is_binary"] == b"1":
        return data
    lines = [line.strip() for line in data.splitlines()]
    return b"\n".join(line for line in lines if line) + b"\n"


def has_groups_as_entities(data: bytes) -> bool:
    """Tell whether Gmsh has to take the file's physical groups for its curves and surfaces.

    In MSH 2 each element names its own group, and other programs than Gmsh put all elements on
    one curve. Gmsh would otherwise put them all in every group.
    """
    version = data.split(maxsplit=2)[1]
    return version.startswith(b"2")


def _read_bytes(path: Path) -> bytes:
    """Return the bytes of a regular file of moderate size, or raise `InputError`."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"it is larger than the limit of {_MAX_BYTES:,} bytes")
        if not path.is_file():
            raise InputError("it is not a regular file")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
