"""Mesh one of the package's `.geo` files with Gmsh."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from phoretic_fem import sources
from phoretic_fem.fields.reference import Array
from phoretic_fem.geometry import gmsh_model
from phoretic_fem.geometry.cells import SHAPE_DEGREE, Cells
from phoretic_fem.geometry.session import gmsh, in_fresh_gmsh


@in_fresh_gmsh
def generate_cells(
    geo_file: str, parameters: Mapping[str, ArrayLike], curved: bool
) -> tuple[Cells, Array]:
    """Return the mesh's tagged cells, and the (z, ρ) of the vertices that their corners refer to.

    With `curved`, the cells follow the geometry to the degree `SHAPE_DEGREE`.
    """
    _generate(geo_file, parameters)
    if curved:
        gmsh.model.mesh.setOrder(SHAPE_DEGREE)
    (cells,) = gmsh_model.cell_blocks()
    cells = cells.tagged(gmsh_model.boundaries())
    _, coordinates = gmsh_model.nodes()
    return cells, coordinates[: cells.corners.max() + 1, :2].copy()


@in_fresh_gmsh
def write_msh(
    geo_file: str,
    parameters: Mapping[str, ArrayLike],
    path: Path,
    move: Callable[[Array], Array] | None = None,
) -> None:
    """Save the mesh with cubic cells, after `move` has mapped its nodes' (z, ρ)."""
    _generate(geo_file, parameters)
    if move is not None:
        tags, coordinates = gmsh_model.nodes()
        # The origin is a node too, as the centre of the arcs, but belongs to no cell.
        off_centre = coordinates.any(axis=1)
        moved = move(coordinates[off_centre, :2])
        for tag, point in zip(tags[off_centre], moved, strict=True):
            gmsh.model.mesh.setNode(tag, [*point, 0.0], [])
    gmsh.write(str(path))


def _generate(geo_file: str, parameters: Mapping[str, ArrayLike]) -> None:
    """Mesh a `.geo` file as Gmsh's current model."""
    for name, value in parameters.items():
        gmsh.parser.setNumber(name, np.atleast_1d(value).astype(float))
    gmsh.merge(str(sources.geo_path(geo_file)))
    gmsh.model.mesh.generate(2)
