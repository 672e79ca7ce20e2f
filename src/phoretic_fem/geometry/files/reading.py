"""Reads a user's Gmsh mesh, as data and never as a script."""

import codecs
import re
import tempfile
from pathlib import Path

import numpy as np

from phoretic_fem.case.sections import MAX_NODES
from phoretic_fem.errors import InputError
from phoretic_fem.geometry import session
from phoretic_fem.geometry.cells import Cells
from phoretic_fem.geometry.files.vetting import vetted
from phoretic_fem.geometry.session import gmsh

_MAX_BYTES = 2**31
_HEADER = re.compile(rb"\$MeshFormat\s+(\S+)\s+([01])\s")
_COMMENTS = re.compile(rb"\s*(\$Comments\s.*?\$EndComments\s*)*", re.DOTALL)


def read_cells(path: Path, degree: int) -> Cells:
    """The cells in a `.msh` file, fit for fields of this degree. Any fault raises `InputError`."""
    try:
        cells = _cells(_contents(path))
        if (nodes := cells.count_nodes(degree)) > MAX_NODES:
            raise InputError(
                f"its {len(cells):,} cells give {nodes:,} nodes at mesh.degree = {degree}; "
                f"the limit is {MAX_NODES:,}"
            )
    except InputError as error:
        raise InputError(f"mesh.file {path}: {error}") from None
    return cells


def _contents(path: Path) -> bytes:
    """The file's bytes, which begin as a mesh does. Gmsh would run anything else as a script."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"it is larger than the limit of {_MAX_BYTES:,} bytes")
        if not path.is_file():
            raise InputError("it is not a regular file")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    data = _COMMENTS.sub(b"", data.removeprefix(codecs.BOM_UTF8), count=1)
    if not (header := _HEADER.match(data)):
        raise InputError(
            "it is not a Gmsh mesh, which begins with $MeshFormat. "
            "To mesh a geometry, run: gmsh -2 -order 3 FILE.geo"
        )
    if header[1] not in (b"2", b"2.0", b"2.1", b"2.2", b"4.1"):
        version = header[1][:10].decode(errors="replace")
        raise InputError(f"it is in the format MSH {version}: save it as 4.1 or 2.2")
    for section in "Nodes", "Elements":
        if not re.search(rf"\$End(Parametric)?{section}".encode(), data):
            raise InputError(f"it is truncated, or holds no mesh: $End{section} is missing")
    if header[2] == b"0":
        data = b"\n".join(filter(None, map(bytes.strip, data.splitlines()))) + b"\n"
    return data


@session.in_fresh_gmsh
def _cells(data: bytes) -> Cells:
    # In MSH 2 each element names its own group, and other programs than Gmsh put all elements on
    # one curve. Gmsh would then put them all in every group, unless it takes groups for curves.
    by_entity = data.split(maxsplit=2)[1].startswith(b"2")
    gmsh.option.setNumber("Mesh.SwitchElementTags", by_entity)
    # Gmsh goes by a file's name too, and runs any FILE.opt that lies beside it.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy.msh"
        try:
            copy.write_bytes(data)
        except OSError as error:
            raise InputError(f"cannot copy it to {folder}: {error.strerror}") from None
        try:
            gmsh.merge(str(copy))
            solid = len(gmsh.model.mesh.getElementTypes(3)) > 0
            coordinates = session.model_nodes()[1]
            blocks, boundaries = session.model_cells(), session.model_boundaries(by_entity)
        except Exception as error:  # Gmsh raises nothing more specific
            reason = str(error).replace(str(copy), "the file")
            raise InputError(f"it is damaged: {reason}") from None
    if solid:
        raise InputError("it has 3D cells: mesh only the half plane, with z as x and rho as y")
    if not blocks:
        raise InputError(
            "it has no cells, neither triangles nor quadrilaterals. Mesh it in 2D, and put the "
            "fluid in a Physical Surface, without which Gmsh saves only the curves"
        )
    if not all((np.abs(block.points) < 1e9).all() for block in blocks):
        raise InputError("it has coordinates that are not finite, or beyond 1e9")
    used = np.vstack([coordinates[block.corners.ravel()] for block in blocks])
    if not (height := np.abs(used[:, 2]).max()) <= 1e-9 * np.abs(used[:, :2]).max():
        raise InputError(
            f"its third coordinate reaches {height:g}, and must be 0: "
            "draw the half plane with z as Gmsh's x and rho as its y"
        )
    return vetted(blocks, boundaries, coordinates[:, :2])
