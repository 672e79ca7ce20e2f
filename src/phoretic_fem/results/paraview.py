"""Fields for ParaView: Lagrange cells of full order, and an index that makes them a time series.

DOLFINx's writers keep a file per rank or cannot be cut back to a checkpoint, and they pass
Gauss–Lobatto nodes off as evenly spaced ones.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.errors import InputError
from phoretic_fem.fields import species
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.geometry import stored_geometry
from phoretic_fem.fields.physical import physical_fields
from phoretic_fem.fields.reference import Array, ReferenceCell
from phoretic_fem.results import vtk
from phoretic_fem.results.storage import write_whole

_REFERENCE_CELLS = {cell_type: cell for cell, cell_type in vtk.LAGRANGE_CELLS.items()}


@dataclass(frozen=True)
class _LagrangePiece:
    """Cells of one type that share no points: those of the fluid, of a drop, or of the surface."""

    points: Array  # (z, ρ), one cell after another
    sizes: NDArray  # each cell's number of points
    types: NDArray  # each cell's type in VTK
    values: dict[str, Array]  # each field at the points


def write_grid(path: Path, solved: CellFields) -> None:
    """Write axisymmetric fields as a `.vtu` file, with (z, ρ) as its (x, y).

    The cells within a drop follow the fluid's, and the curves of a surface species come last.
    A species is 0 where it does not live.
    """
    fields = physical_fields(solved)
    pieces = [_area_piece(region) for region in fields.regions]
    if "surface" in species.species_in(fields).values():
        pieces.append(_surface_piece(fields))
    points = np.concatenate([piece.points for piece in pieces])
    sizes = np.concatenate([piece.sizes for piece in pieces])
    types = np.concatenate([piece.types for piece in pieces])

    data = {}
    for key in dict.fromkeys(key for piece in pieces for key in piece.values):
        parts = [piece.values.get(key, np.zeros(len(piece.points))) for piece in pieces]
        data[species.plain_name(key)] = np.concatenate(parts)
    zero = np.zeros(len(points))
    data["velocity"] = np.column_stack([data.pop("velocity_z"), data.pop("velocity_rho"), zero])
    nodes = np.arange(len(points))
    points = np.column_stack([points, zero])
    vtk.write_cells(path, points, nodes, sizes, types, data, fields.geometry)


def read_grid(path: Path, drop: bool) -> CellFields:
    """Read c and ψ back from a file of `write_grid`.

    If the particle is a `drop`, the cells within the unit circle become the fields' `inside`.
    """
    try:
        return _parse_grid(path, drop)
    except InputError:
        raise  # a later release's file is not a damaged one
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ElementTree.ParseError, KeyError, ValueError, IndexError, zlib.error):
        raise InputError(f"{path} is damaged") from None


def write_index(path: Path, entries: Sequence[tuple[float, str]]) -> None:
    """Write a `.pvd` file that lists grids by their time and their relative path."""
    rows = "".join(f'<DataSet timestep="{time!r}" file="{file}"/>\n' for time, file in entries)
    write_whole(
        path,
        f'<VTKFile type="Collection" version="1.0"><Collection>\n{rows}</Collection></VTKFile>\n',
    )


def read_index(folder: Path) -> list[tuple[float, Path]]:
    """Return the time and the file of each snapshot in a job's folder, which may have none."""
    path = folder / "fields.pvd"
    if not path.is_file():
        return []
    try:
        entries = [entry.attrib for entry in ElementTree.parse(path).iter("DataSet")]
        return [(float(entry["timestep"]), folder / entry["file"]) for entry in entries]
    except (OSError, ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def vtk_places(cell: ReferenceCell, degree: int) -> Array:
    """Return the places of the nodes of VTK's Lagrange cell in the reference cell, as (n, 2)."""
    return np.array(vtk.lagrange_nodes(cell, degree)) / degree


def _parse_grid(path: Path, drop: bool) -> CellFields:
    """Do the work of `read_grid`, and let any error of a malformed file through."""
    tree = ElementTree.parse(path)
    arrays: dict[str | None, ElementTree.Element] = {}
    for element in tree.iter("DataArray"):
        # The mesh's arrays come first, and a species may be called `points` too.
        arrays.setdefault(element.get("Name"), element)
    points = vtk.decode_array(arrays["points"]).reshape(-1, 3)[:, :2]
    label = tree.findall("UnstructuredGrid")[0].get("geometry")
    geometry = stored_geometry(label, points, path)
    values = {name: vtk.decode_array(arrays[name]) for name in ("streamfunction", "concentration")}
    types = vtk.decode_array(arrays["types"])
    ends = vtk.decode_array(arrays["offsets"])
    starts = np.append(0, ends[:-1])

    def fields_on(chosen: NDArray[np.bool_]) -> CellFields:
        """Return the fields on the chosen cells, which are all of one type and degree."""
        first = chosen.argmax()
        cell = _REFERENCE_CELLS[types[first]]
        node_count = ends[first] - starts[first]
        places = vtk_places(cell, cell.degree_of(node_count))
        nodes = starts[chosen, None] + np.arange(node_count)
        by_cell = {name: field[nodes] for name, field in values.items()}
        return CellFields(places, points[nodes], places, by_cell)

    is_area = types != vtk.LAGRANGE_CURVE
    is_inside = np.zeros_like(is_area)
    if drop:
        summed_heights = np.add.reduceat(np.hypot(*points.T) - 1, starts)  # above the unit circle
        is_inside = is_area & (summed_heights < 0)
    inside = fields_on(is_inside) if is_inside.any() else None
    return replace(fields_on(is_area & ~is_inside), inside=inside, geometry=geometry)


def _area_piece(fields: CellFields) -> _LagrangePiece:
    """Sample the fluid, or a drop's inside, at the nodes of VTK's cells."""
    degree = max(fields.degree, fields.shape_degree)
    cell_count = len(fields.points)
    places = vtk_places(fields.cell, degree)
    return _LagrangePiece(
        points=fields.positions(places).reshape(-1, 2),
        sizes=np.full(cell_count, len(places)),
        types=np.full(cell_count, vtk.LAGRANGE_CELLS[fields.cell]),
        values={key: fields.sample(key, places).ravel() for key in species.bulk_keys(fields)},
    )


def _surface_piece(fields: CellFields) -> _LagrangePiece:
    """Sample the particle's surface at the nodes of VTK's curves, one for each edge."""
    degree = max(fields.degree, fields.shape_degree)
    edge_count = len(fields.surface.edges)
    shares = np.r_[0, degree, 1:degree] / degree  # VTK lists both ends first
    points, _ = fields.surface(np.add.outer(np.arange(edge_count), shares).ravel())
    return _LagrangePiece(
        points=points,
        sizes=np.full(edge_count, degree + 1),
        types=np.full(edge_count, vtk.LAGRANGE_CURVE),
        values=species.surface_values(fields, points),
    )
