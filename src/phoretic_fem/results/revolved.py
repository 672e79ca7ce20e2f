"""Fields in three dimensions for ParaView: the half plane's cells, revolved about the axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.fields import species
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.pose import PLACE, VELOCITY, pose_of
from phoretic_fem.fields.reference import SQUARE, Array
from phoretic_fem.results import vtk

# Each side of a curved cell is cut into this many straight parts.
_SUBDIVISIONS = 3
# How finely the azimuth is sampled.
_AZIMUTHS_PER_LOBE = 8
_MIN_AZIMUTHS = 24
# A place that lies within both reference cells.
_INNER_PLACE = np.array([[0.3, 0.3]])


@dataclass(frozen=True)
class _MeridianPiece:
    """Straight cells in the half plane: the quadrilaterals of a region, or the surface's lines."""

    points: Array  # (z, ρ)
    corners: NDArray  # the indices of each cell's points, as (cells, 4) or (cells, 2)
    amplitudes: dict[str, Array]  # each field at the points


def write_revolved(path: Path, fields: CellFields, m: int) -> None:
    """Write a run in 3D, or a mode with the wavenumber m, as a `.vtu` file in (x, y, z).

    A run is placed in the laboratory. The fluid's cells come first, then a drop's, and then the
    surface's.
    """
    rotation, origin = pose_of(
        fields.numbers if fields.waves else {}, not fields.geometry.has_floor
    )
    azimuth_count = max(_MIN_AZIMUTHS, _AZIMUTHS_PER_LOBE * m)
    if fields.waves:
        fields = fields.spectral
        azimuth_count = max(azimuth_count, fields.values[species.CONCENTRATION].shape[-1])
    phi = np.linspace(0, 2 * np.pi, azimuth_count, endpoint=False, dtype=np.float64)[:, None]
    pieces = [_area_piece(region) for region in fields.regions]
    pieces.append(_surface_piece(fields))

    data: dict[str, NDArray] = {}
    harmonics_shape = fields.values[species.CONCENTRATION].shape[2:]  # empty for a single mode
    for key in dict.fromkeys(key for piece in pieces for key in piece.amplitudes):
        parts = [
            piece.amplitudes.get(key, np.zeros((len(piece.points), *harmonics_shape)))
            for piece in pieces
        ]
        values = species.around(key, np.concatenate(parts), m, phi)
        data[species.plain_name(key)] = values.astype(np.float32)
    v_z, v_rho, v_phi = (data.pop(name) for name in species.VELOCITIES)
    data = {name: values.ravel() for name, values in data.items()}
    data["velocity"] = (_cartesian(v_z, v_rho, v_phi, phi) @ rotation.T).astype(np.float32)

    z, rho = np.vstack([piece.points for piece in pieces]).T
    points = origin + _cartesian(z, rho, 0.0, phi) @ rotation.T
    cells = _revolved_cells(pieces, azimuth_count)
    nodes = np.concatenate(cells, axis=None).astype(np.int32)
    sizes = np.concatenate([np.full(len(block), block.shape[1]) for block in cells])
    types = np.where(sizes == 4, vtk.QUADRILATERAL, vtk.HEXAHEDRON)
    vtk.write_cells(path, points.astype(np.float32), nodes, sizes, types, data, fields.geometry)


def write_path(path: Path, rows: NDArray[np.void]) -> None:
    """Write a particle's path as one line through a run's rows, with their times and velocities."""
    points = np.column_stack([rows[name] for name in PLACE])
    velocity = np.column_stack([rows[name] for name in VELOCITY])
    vtk.write_cells(
        path,
        points,
        nodes=np.arange(len(rows)),
        sizes=np.array([len(rows)]),
        types=np.array([vtk.POLYLINE]),
        data={"time": rows["time"].copy(), "velocity": velocity},
    )


def write_walls(path: Path, fields: CellFields) -> None:
    """Write the floor and any ceiling as rectangles in the laboratory, under all of a state's mesh.

    They reach back to where the particle began.
    """
    planes = fields.planes
    assert planes is not None
    _, origin = pose_of(fields.numbers)
    left, front, _ = np.minimum(origin, 0) - planes.radius
    right, back, _ = np.maximum(origin, 0) + planes.radius
    corners = [(left, front), (right, front), (right, back), (left, back)]
    heights = [planes.floor, planes.top] if planes.has_ceiling else [planes.floor]
    points = np.array([(x, y, origin[2] + z) for z in heights for x, y in corners])
    sizes = np.full(len(heights), len(corners))
    types = np.full(len(heights), vtk.QUADRILATERAL)
    vtk.write_cells(path, points, np.arange(len(points)), sizes, types, data={})


def _cartesian(axial: Array, radial: Array, azimuthal: Array | float, phi: Array) -> NDArray:
    """Convert vectors from cylindrical components to rows (x, y, z), one azimuth after another."""
    x = radial * np.cos(phi) - azimuthal * np.sin(phi)
    y = radial * np.sin(phi) + azimuthal * np.cos(phi)
    return np.stack(np.broadcast_arrays(x, y, axial), axis=-1).reshape(-1, 3)


def _revolved_cells(pieces: Sequence[_MeridianPiece], azimuth_count: int) -> list[NDArray]:
    """Return the corners of the cells that each piece sweeps out between neighbouring azimuths.

    A quadrilateral sweeps out hexahedra, and a line quadrilaterals.
    """
    points_per_azimuth = sum(len(piece.points) for piece in pieces)
    offsets = points_per_azimuth * np.arange(azimuth_count)[:, None, None]
    cells = []
    first_point = 0
    for piece in pieces:
        corner_count = piece.corners.shape[1]
        near = first_point + piece.corners + offsets
        far = np.roll(near, -1, axis=0)
        if corner_count == 2:
            far = far[..., ::-1]  # a quadrilateral's corners run around it
        cells.append(np.concatenate([near, far], axis=-1).reshape(-1, 2 * corner_count))
        first_point += len(piece.points)
    return cells


def _area_piece(fields: CellFields) -> _MeridianPiece:
    """Cut the curved cells of the fluid, or of a drop's inside, into straight quadrilaterals."""
    ticks = np.arange(_SUBDIVISIONS + 1) / _SUBDIVISIONS
    xi = np.repeat(ticks, len(ticks))
    eta = np.tile(ticks, len(ticks))
    if fields.cell != SQUARE:
        xi = xi * (1 - eta)  # collapse the square into the triangle
    places = np.column_stack([xi, eta])
    points = fields.positions(places)

    grid = np.arange(len(places)).reshape(_SUBDIVISIONS + 1, -1)
    squares = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=-1)
    corners = squares.reshape(-1, 4) + len(places) * np.arange(len(points))[:, None, None]
    is_clockwise = np.linalg.det(fields.jacobians(_INNER_PLACE))[:, 0] < 0
    corners[is_clockwise] = corners[is_clockwise, :, ::-1]

    keys = species.bulk_keys(fields)
    amplitudes = {key: np.concatenate(fields.sample(key, places)) for key in keys}
    return _MeridianPiece(points.reshape(-1, 2), corners.reshape(-1, 4), amplitudes)


def _surface_piece(fields: CellFields) -> _MeridianPiece:
    """Cut the particle's outline into straight lines."""
    line_count = len(fields.surface.edges) * _SUBDIVISIONS
    points, _ = fields.surface(np.arange(line_count + 1) / _SUBDIVISIONS)
    corners = np.add.outer(np.arange(line_count), [0, 1])
    return _MeridianPiece(points, corners, species.surface_values(fields, points))
