"""Fields for ParaView: Lagrange cells of full order, and an index that makes them a time series.

DOLFINx's writers keep a file per rank or cannot be cut back to a checkpoint, and they pass
Gauss–Lobatto nodes off as evenly spaced ones.
"""

import base64
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.geometry.cellwise import CellFields
from phoretic_fem.runs.physical import physical_fields
from phoretic_fem.runs.storage import write_whole

_LAGRANGE_QUADRILATERAL = 70
_TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}


def write_grid(path: Path, solved: CellFields) -> None:
    """A `.vtu` file, with (z, ρ) as its (x, y)."""
    fields = physical_fields(solved)
    places = _vtk_places(max(fields.degree, fields.shape_degree))
    data = {name: fields.sample(name, places) for name in fields.values}
    zero = np.zeros_like(data["concentration"])
    data["velocity"] = np.dstack([data.pop("velocity_z"), data.pop("velocity_rho"), zero])
    cells, nodes = zero.shape
    lines = [
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian"',
        ' header_type="UInt64" compressor="vtkZLibDataCompressor"><UnstructuredGrid>',
        f'<Piece NumberOfPoints="{cells * nodes}" NumberOfCells="{cells}"><Points>',
        _array("points", np.dstack([fields.positions(places), zero])),
        "</Points><Cells>",
        _array("connectivity", np.arange(cells * nodes)),
        _array("offsets", nodes * np.arange(1, cells + 1)),
        _array("types", np.full(cells, _LAGRANGE_QUADRILATERAL, dtype=np.uint8)),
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


def _vtk_places(degree: int) -> NDArray[np.float64]:
    """VTK's order: the corners, then each edge's inner nodes, then the interior."""
    p, inner = degree, range(1, degree)
    steps = [(0, 0), (p, 0), (p, p), (0, p)]
    steps += [(i, 0) for i in inner] + [(p, j) for j in inner]
    steps += [(i, p) for i in inner] + [(0, j) for j in inner]
    steps += [(i, j) for j in inner for i in inner]
    return np.array(steps) / degree


def _array(name: str, values: NDArray) -> str:
    packed = zlib.compress(values.tobytes(), level=1)
    header = np.array([1, values.nbytes, values.nbytes, len(packed)], dtype="<u8")
    text = (base64.b64encode(header.tobytes()) + base64.b64encode(packed)).decode()
    components = values.shape[2] if values.ndim == 3 else 1
    return (
        f'<DataArray Name="{name}" type="{_TYPES[values.dtype.name]}" '
        f'NumberOfComponents="{components}" format="binary">{text}</DataArray>'
    )
