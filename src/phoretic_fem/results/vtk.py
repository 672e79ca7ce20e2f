"""VTK's XML format for unstructured grids: its cell types, its order of nodes, and its arrays."""

import base64
import zlib
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.fields.geometry import Geometry
from phoretic_fem.fields.reference import SQUARE, TRIANGLE, ReferenceCell
from phoretic_fem.results.storage import write_whole

# VTK's numbers for its types of cell.
POLYLINE = 4
QUADRILATERAL = 9
HEXAHEDRON = 12
LAGRANGE_CURVE = 68
LAGRANGE_CELLS = {TRIANGLE: 69, SQUARE: 70}

# An array's header has four 64-bit numbers, which take this many characters in base 64.
_HEADER_LENGTH = 44


def write_cells(
    path: Path,
    points: NDArray,
    nodes: NDArray,
    sizes: NDArray,
    types: NDArray,
    data: Mapping[str, NDArray],
    geometry: Geometry | None = None,
) -> None:
    """Write a `.vtu` file.

    Args:
        path: Where to write.
        points: The coordinates of the points, as (n, 3).
        nodes: The indices of each cell's points, one cell after another.
        sizes: The number of points of each cell.
        types: VTK's type of each cell.
        data: The fields at the points, by name.
        geometry: The kind of region that the cells fill, as a label that VTK ignores.
    """
    label = "" if geometry is None else f' geometry="{geometry}"'
    lines = [
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian"',
        f' header_type="UInt64" compressor="vtkZLibDataCompressor"><UnstructuredGrid{label}>',
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(sizes)}"><Points>',
        _encode_array("points", points),
        "</Points><Cells>",
        _encode_array("connectivity", nodes),
        _encode_array("offsets", np.cumsum(sizes, dtype=nodes.dtype)),
        _encode_array("types", types.astype(np.uint8)),
        '</Cells><PointData Scalars="concentration" Vectors="velocity">',
        *(_encode_array(name, values) for name, values in data.items()),
        "</PointData></Piece></UnstructuredGrid></VTKFile>\n",
    ]
    write_whole(path, "\n".join(lines))


def lagrange_nodes(cell: ReferenceCell, degree: int) -> list[tuple[int, int]]:
    """Return the nodes of a Lagrange cell in VTK's order, in steps of 1/degree from the origin.

    The corners come first, then each edge's inner nodes, and then the interior.
    """
    inner = range(1, degree)
    if cell == SQUARE:
        nodes = [(0, 0), (degree, 0), (degree, degree), (0, degree)]
        nodes += [(i, 0) for i in inner]
        nodes += [(degree, j) for j in inner]
        nodes += [(i, degree) for i in inner]
        nodes += [(0, j) for j in inner]
        nodes += [(i, j) for j in inner for i in inner]
        return nodes
    if degree < 0:
        return []
    if degree == 0:
        return [(0, 0)]
    nodes = [(0, 0), (degree, 0), (0, degree)]
    nodes += [(i, 0) for i in inner]
    nodes += [(degree - j, j) for j in inner]
    nodes += [(0, degree - j) for j in inner]
    # The interior of a triangle is ordered as a smaller triangle.
    nodes += [(i + 1, j + 1) for i, j in lagrange_nodes(cell, degree - 3)]
    return nodes


def decode_array(element: ElementTree.Element) -> NDArray:
    """Return the flat values of a `DataArray` element that `write_cells` has written."""
    text = (element.text or "").strip()
    packed = base64.b64decode(text[_HEADER_LENGTH:])
    return np.frombuffer(zlib.decompress(packed), dtype=element.attrib["type"].lower())


def _encode_array(name: str, values: NDArray) -> str:
    """Return a `DataArray` element that holds the values as one compressed block."""
    packed = zlib.compress(values.tobytes(), level=1)
    # The number of blocks, the size of a whole block and of the last, and the compressed size.
    header = np.array([1, values.nbytes, values.nbytes, len(packed)], dtype="<u8")
    text = (base64.b64encode(header.tobytes()) + base64.b64encode(packed)).decode()
    components = values.shape[1] if values.ndim == 2 else 1
    value_type = values.dtype.name.title().replace("Ui", "UI")  # such as Float64 or UInt8
    return (
        f'<DataArray Name="{name}" type="{value_type}" '
        f'NumberOfComponents="{components}" format="binary">{text}</DataArray>'
    )
