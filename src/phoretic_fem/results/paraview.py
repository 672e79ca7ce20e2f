"""Fields for ParaView: Lagrange cells of full order, and an index that makes them a time series.

DOLFINx's writers keep a file per rank or cannot be cut back to a checkpoint, and they pass
Gauss–Lobatto nodes off as evenly spaced ones.
"""

import base64
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.errors import InputError
from phoretic_fem.results.fields import species
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.physical import physical_fields
from phoretic_fem.results.fields.reference import SQUARE, TRIANGLE, Array, ReferenceCell
from phoretic_fem.results.storage import write_whole

LAGRANGE_CELLS = {TRIANGLE: 69, SQUARE: 70}
_LAGRANGE_CURVE = 68

type _Piece = tuple[Array, NDArray, NDArray, dict[str, Array]]
"""Some cells' points, their numbers of points, their types, and the fields at the points."""


def write_grid(path: Path, solved: CellFields) -> None:
    """A `.vtu` file, with (z, ρ) as its (x, y). A species is 0 where it does not live.

    The cells within a drop follow the fluid's. The curves of a surface species come last.
    """
    fields = physical_fields(solved)
    pieces = [_area(part) for part in (fields, fields.inside) if part is not None]
    if "surface" in species.species_in(fields).values():
        pieces.append(_curves(fields))
    points, sizes, types = (np.concatenate([piece[k] for piece in pieces]) for k in range(3))
    data = {
        key.rpartition(".")[2]: np.concatenate(
            [values.get(key, np.zeros(len(nodes))) for nodes, _, _, values in pieces]
        )
        for key in dict.fromkeys(key for piece in pieces for key in piece[3])
    }
    zero = np.zeros(len(points))
    data["velocity"] = np.column_stack([data.pop("velocity_z"), data.pop("velocity_rho"), zero])
    write_cells(path, np.column_stack([points, zero]), np.arange(len(points)), sizes, types, data)


def write_cells(
    path: Path, points: NDArray, nodes: NDArray, sizes: NDArray, types: NDArray,
    data: Mapping[str, NDArray],
) -> None:  # fmt: skip
    """`nodes` lists each cell's points in turn, and `sizes` has their counts."""
    lines = [
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian"',
        ' header_type="UInt64" compressor="vtkZLibDataCompressor"><UnstructuredGrid>',
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(sizes)}"><Points>',
        _array("points", points),
        "</Points><Cells>",
        _array("connectivity", nodes),
        _array("offsets", np.cumsum(sizes, dtype=nodes.dtype)),
        _array("types", types.astype(np.uint8)),
        '</Cells><PointData Scalars="concentration" Vectors="velocity">',
        *(_array(name, values) for name, values in data.items()),
        "</PointData></Piece></UnstructuredGrid></VTKFile>\n",
    ]
    write_whole(path, "\n".join(lines))


def write_index(path: Path, entries: Sequence[tuple[float, str]]) -> None:
    """A `.pvd` file that lists grids by time and relative path."""
    rows = "".join(f'<DataSet timestep="{time!r}" file="{file}"/>\n' for time, file in entries)
    write_whole(
        path,
        f'<VTKFile type="Collection" version="1.0"><Collection>\n{rows}</Collection></VTKFile>\n',
    )


def read_index(folder: Path) -> list[tuple[float, Path]]:
    """The time and the file of each snapshot."""
    if not (path := folder / "fields.pvd").is_file():
        return []
    try:
        entries = [entry.attrib for entry in ElementTree.parse(path).iter("DataSet")]
        return [(float(entry["timestep"]), folder / entry["file"]) for entry in entries]
    except (OSError, ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def read_grid(path: Path, drop: bool) -> CellFields:
    """c and ψ. A drop's cells are those within the unit circle."""
    try:
        arrays = list(ElementTree.parse(path).iter("DataArray"))
        texts = {array.get("Name"): array for array in arrays[::-1]}  # a species may be `points`
        points = _decoded(texts["points"]).reshape(-1, 3)[:, :2]
        values = {name: _decoded(texts[name]) for name in ("streamfunction", "concentration")}
        types, ends = _decoded(texts["types"]), _decoded(texts["offsets"])
        starts = np.append(0, ends[:-1])

        def part(chosen: NDArray[np.bool_]) -> CellFields:
            first = chosen.argmax()
            cell = {code: cell for cell, code in LAGRANGE_CELLS.items()}[types[first]]
            count = ends[first] - starts[first]
            places = vtk_places(cell, math.isqrt(count if len(cell.sides) == 4 else 2 * count) - 1)
            nodes = starts[chosen, None] + np.arange(count)
            return CellFields(places, points[nodes], places, {k: values[k][nodes] for k in values})

        within = drop & (np.add.reduceat(np.hypot(*points.T) - 1, starts) < 0)
        within, outside = (some & (types != _LAGRANGE_CURVE) for some in (within, ~within))
        return replace(part(outside), inside=part(within) if within.any() else None)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ElementTree.ParseError, KeyError, ValueError, IndexError, zlib.error):
        raise InputError(f"{path} is damaged") from None


def _area(fields: CellFields) -> _Piece:
    degree, count = max(fields.degree, fields.shape_degree), len(fields.points)
    places = vtk_places(fields.cell, degree)
    names = [name for name in fields.values if not name.startswith("surface.")]
    return (
        fields.positions(places).reshape(-1, 2), np.full(count, len(places)),
        np.full(count, LAGRANGE_CELLS[fields.cell]),
        {name: fields.sample(name, places).ravel() for name in names},
    )  # fmt: skip


def _curves(fields: CellFields) -> _Piece:
    degree, count = max(fields.degree, fields.shape_degree), len(fields.surface.edges)
    shares = np.r_[0, degree, 1:degree] / degree
    points = fields.surface(np.add.outer(np.arange(count), shares).ravel())[0]
    sides = [side for side in (fields.inside, fields) if side is not None]
    values = {x: side.evaluate(x, points, extend=True) for side in sides for x in side.values}
    return points, np.full(count, degree + 1), np.full(count, _LAGRANGE_CURVE), values


def vtk_places(cell: ReferenceCell, degree: int) -> Array:
    return np.array(vtk_steps(cell, degree)) / degree


def vtk_steps(cell: ReferenceCell, degree: int) -> list[tuple[int, int]]:
    """VTK's order: the corners, then each edge's inner nodes, then the interior."""
    p, inner = degree, range(1, degree)
    if cell == SQUARE:
        steps = [(0, 0), (p, 0), (p, p), (0, p)]
        steps += [(i, 0) for i in inner] + [(p, j) for j in inner]
        steps += [(i, p) for i in inner] + [(0, j) for j in inner]
        return steps + [(i, j) for j in inner for i in inner]
    if p <= 0:
        return [(0, 0)] if p == 0 else []
    steps = [(0, 0), (p, 0), (0, p)] + [(i, 0) for i in inner]
    steps += [(p - j, j) for j in inner] + [(0, p - j) for j in inner]
    return steps + [(i + 1, j + 1) for i, j in vtk_steps(cell, p - 3)]


def _array(name: str, values: NDArray) -> str:
    packed = zlib.compress(values.tobytes(), level=1)
    header = np.array([1, values.nbytes, values.nbytes, len(packed)], dtype="<u8")
    text = (base64.b64encode(header.tobytes()) + base64.b64encode(packed)).decode()
    components = values.shape[1] if values.ndim == 2 else 1
    return (
        f'<DataArray Name="{name}" type="{values.dtype.name.title().replace("Ui", "UI")}" '
        f'NumberOfComponents="{components}" format="binary">{text}</DataArray>'
    )


def _decoded(element: ElementTree.Element) -> NDArray:
    """One compressed block, after a header of four 64-bit numbers that is encoded apart."""
    packed = base64.b64decode((element.text or "").strip()[44:])
    return np.frombuffer(zlib.decompress(packed), dtype=element.attrib["type"].lower())
