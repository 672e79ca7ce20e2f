"""Fields in three dimensions for ParaView: the half plane's cells, turned about the axis."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.results.fields import species
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.pose import PLACE, VELOCITY, pose_of
from phoretic_fem.results.fields.reference import SQUARE, Array
from phoretic_fem.results.paraview import write_cells

_QUADRILATERAL, _HEXAHEDRON = 9, 12  # a turned line, and a turned square
_LINE = 4
_CUTS = 3  # of a cell along each side
_ANGLES_A_LOBE, _FEWEST_ANGLES = 8, 24

type _Piece = tuple[Array, NDArray, dict[str, Array]]
"""Points (z, ρ), the corners of lines or of squares among them, and the amplitudes there."""


def write_revolved(path: Path, fields: CellFields, m: int) -> None:
    """A `.vtu` file in (x, y, z), of the mode m or of a run. A run's is in the laboratory.

    The fluid's cells precede a drop's, and then the surface's.
    """
    rotation, origin = pose_of(fields.numbers if fields.waves else {})
    count = max(_FEWEST_ANGLES, _ANGLES_A_LOBE * m)
    if fields.waves:
        fields = fields.spectral
        count = max(count, fields.values[species.CONCENTRATION].shape[-1])
    pieces = [_area(side) for side in (fields, fields.inside) if side is not None]
    pieces.append(_outline(fields))
    turns, points = np.arange(count), np.vstack([piece[0] for piece in pieces])
    phi = np.linspace(0, 2 * np.pi, count, endpoint=False, dtype=np.float64)[:, None]

    def cartesian(z: Array, rho: Array, around: Array | float) -> NDArray:
        parts = (
            rho * np.cos(phi) - around * np.sin(phi),
            rho * np.sin(phi) + around * np.cos(phi),
            z,
        )
        return np.stack(np.broadcast_arrays(*parts), axis=-1).reshape(-1, 3) @ rotation.T

    data: dict[str, NDArray] = {}
    for key in dict.fromkeys(key for piece in pieces for key in piece[2]):
        more = fields.values[species.CONCENTRATION].shape[2:]
        values = np.concatenate([x.get(key, np.zeros((len(at), *more))) for at, _, x in pieces])
        data[key.rpartition(".")[2]] = species.around(key, values, m, phi).astype(np.float32)
    velocity = cartesian(*(data.pop(name) for name in species.VELOCITIES)).astype(np.float32)

    cells, first = [], 0
    for at, corners, _ in pieces:
        near, far = (
            first + corners + len(points) * (k % count)[:, None, None] for k in (turns, turns + 1)
        )
        far = far[..., ::-1] if corners.shape[1] == 2 else far
        cells.append(np.concatenate([near, far], axis=-1).reshape(-1, 2 * corners.shape[1]))
        first += len(at)
    sizes = np.concatenate([np.full(len(some), some.shape[1]) for some in cells])
    write_cells(
        path, (origin + cartesian(points[:, 0], points[:, 1], 0.0)).astype(np.float32),
        np.concatenate(cells, axis=None).astype(np.int32), sizes,
        np.where(sizes == 4, _QUADRILATERAL, _HEXAHEDRON),
        {name: values.ravel() for name, values in data.items()} | {"velocity": velocity},
    )  # fmt: skip


def write_path(path: Path, rows: NDArray[np.void]) -> None:
    """One line through a run's rows, with the time and the velocity at each."""
    points, velocity = (np.column_stack([rows[x] for x in names]) for names in (PLACE, VELOCITY))
    data = {"time": rows["time"].copy(), "velocity": velocity}
    write_cells(path, points, np.arange(len(rows)), np.array([len(rows)]), np.array([_LINE]), data)


def _area(fields: CellFields) -> _Piece:
    xi, eta = np.mgrid[: _CUTS + 1, : _CUTS + 1].reshape(2, -1) / _CUTS
    places = np.column_stack([xi if fields.cell == SQUARE else xi * (1 - eta), eta])
    points, grid = fields.positions(places), np.arange(len(places)).reshape(_CUTS + 1, -1)
    squares = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=-1)
    corners = squares.reshape(-1, 4) + len(places) * np.arange(len(points))[:, None, None]
    clockwise = np.linalg.det(fields.jacobians(np.array([[0.3, 0.3]])))[:, 0] < 0
    corners[clockwise] = corners[clockwise, :, ::-1]
    names = [name for name in fields.values if not name.startswith("surface.")]
    values = {name: np.concatenate(fields.sample(name, places)) for name in names}
    return points.reshape(-1, 2), corners.reshape(-1, 4), values


def _outline(fields: CellFields) -> _Piece:
    count = len(fields.surface.edges) * _CUTS
    points = fields.surface(np.arange(count + 1) / _CUTS)[0]
    sides = [side for side in (fields.inside, fields) if side is not None]
    values = {x: side.evaluate(x, points, extend=True) for side in sides for x in side.values}
    return points, np.add.outer(np.arange(count), [0, 1]), values
