"""Read a user's Gmsh mesh, as data and never as a script."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from phoretic_fem.case.sections import MAX_NODES
from phoretic_fem.errors import InputError
from phoretic_fem.fields.reference import Array
from phoretic_fem.geometry import gmsh_model
from phoretic_fem.geometry.cells import Cells
from phoretic_fem.geometry.files.msh import has_groups_as_entities, read_msh
from phoretic_fem.geometry.files.validation import validated_cells
from phoretic_fem.geometry.session import gmsh, in_fresh_gmsh

# A third coordinate below this share of the mesh's extent is taken for round-off.
_FLATNESS = 1e-9


def read_cells(path: Path, degree: int, scale: float = 1.0) -> Cells:
    """Read the cells in a `.msh` file, with its lengths multiplied by `scale`.

    They are fit for fields of this degree. Any fault raises `InputError`.
    """
    try:
        cells = _parse_cells(read_msh(path), scale)
        nodes = cells.count_nodes(degree)
        if nodes > MAX_NODES:
            raise InputError(
                f"its {len(cells):,} cells give {nodes:,} nodes at mesh.degree = {degree}; "
                f"the limit is {MAX_NODES:,}"
            )
    except InputError as error:
        scaled = "" if scale == 1 else f", with its lengths times mesh.scale = {scale:.7g}"
        raise InputError(f"mesh.file {path}{scaled}: {error}") from None
    return cells


def scaled_copy(path: Path, scale: float) -> bytes:
    """Return the contents of a sound `.msh` file, with its lengths multiplied by `scale`."""
    if scale == 1:
        return path.read_bytes()
    return _scaled(read_msh(path), scale)


@contextmanager
def _loaded(data: bytes) -> Iterator[Path]:
    """Make a file's contents Gmsh's model, and yield a scratch folder.

    An error of Gmsh's within the block is put down to the file.
    """
    gmsh.option.setNumber("Mesh.SwitchElementTags", has_groups_as_entities(data))
    # Gmsh goes by a file's name too, and runs any FILE.opt that lies beside it.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy.msh"
        try:
            copy.write_bytes(data)
        except OSError as error:
            raise InputError(f"cannot copy it to {folder}: {error.strerror}") from None
        try:
            gmsh.merge(str(copy))
            yield Path(folder)
        except Exception as error:  # Gmsh raises nothing more specific
            reason = str(error).replace(str(copy), "the file")
            raise InputError(f"it is damaged: {reason}") from None


@in_fresh_gmsh
def _scaled(data: bytes, scale: float) -> bytes:
    """Have Gmsh save a file's contents anew, with the lengths multiplied by `scale`."""
    with _loaded(data) as folder:
        if has_groups_as_entities(data):
            _group_each_entity()
        gmsh.option.setNumber("Mesh.ScalingFactor", scale)
        gmsh.option.setNumber("Mesh.SaveAll", True)  # the cells may be in no group
        gmsh.write(str(folder / "scaled.msh"))
        return (folder / "scaled.msh").read_bytes()


def _group_each_entity() -> None:
    """Give back their physical groups to entities that were made from those groups."""
    names = {entity: gmsh.model.getPhysicalName(*entity) for entity in gmsh.model.getEntities()}
    gmsh.model.removePhysicalGroups()
    for (dimension, tag), name in names.items():
        if name:
            gmsh.model.addPhysicalGroup(dimension, [tag], tag, name)


@in_fresh_gmsh
def _parse_cells(data: bytes, scale: float) -> Cells:
    """Return the validated cells in a file's contents, with the lengths multiplied by `scale`."""
    with _loaded(data):
        has_3d_cells = len(gmsh.model.mesh.getElementTypes(3)) > 0
        _, coordinates = gmsh_model.nodes()
        coordinates = scale * coordinates
        blocks = [replace(block, points=scale * block.points) for block in gmsh_model.cell_blocks()]
        boundaries = gmsh_model.boundaries(has_groups_as_entities(data))
    if has_3d_cells:
        raise InputError("it has 3D cells: mesh only the half plane, with z as x and rho as y")
    if not blocks:
        raise InputError(
            "it has no cells, neither triangles nor quadrilaterals. Mesh it in 2D, and put the "
            "fluid in a Physical Surface, without which Gmsh saves only the curves"
        )
    _check_coordinates(blocks, coordinates)
    return validated_cells(blocks, boundaries, coordinates[:, :2])


def _check_coordinates(blocks: list[Cells], coordinates: Array) -> None:
    """Refuse cells that are not finite, or that leave Gmsh's (x, y) plane."""
    # Both comparisons are written so that NaN fails them.
    if not all((np.abs(block.points) < 1e9).all() for block in blocks):
        raise InputError("it has coordinates that are not finite, or beyond 1e9")
    corners = np.vstack([coordinates[block.corners.ravel()] for block in blocks])
    height = np.abs(corners[:, 2]).max()
    if not height <= _FLATNESS * np.abs(corners[:, :2]).max():
        raise InputError(
            f"its third coordinate reaches {height:g}, and must be 0: "
            "draw the half plane with z as Gmsh's x and rho as its y"
        )
