"""A run's snapshots, read back from the Lagrange cells that were written for ParaView."""

import base64
import math
import zlib
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from matplotlib.tri import Triangulation
from numpy.typing import NDArray

from phoretic_fem.errors import InputError
from phoretic_fem.plots.scene import Region, Scene, View
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.outline import first_copies
from phoretic_fem.results.fields.reference import Array, ReferenceCell
from phoretic_fem.results.paraview import LAGRANGE_CELLS, vtk_steps

_FIELDS = ("streamfunction", "concentration")
# About how many points a frame has.
_POINTS = 14_000


def index(folder: Path) -> list[tuple[float, Path]]:
    """The time and the file of each snapshot."""
    if not (path := folder / "fields.pvd").is_file():
        return []
    try:
        entries = [entry.attrib for entry in ElementTree.parse(path).iter("DataSet")]
        return [(float(entry["timestep"]), folder / entry["file"]) for entry in entries]
    except (OSError, ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def read(path: Path, drop: bool) -> CellFields:
    """c and ψ. A drop's cells are those within the unit circle."""
    try:
        texts = {array.get("Name"): array for array in ElementTree.parse(path).iter("DataArray")}
        points = _array(texts["points"]).reshape(-1, 3)[:, :2]
        values = {name: _array(texts[name]) for name in _FIELDS}
        types, ends = _array(texts["types"]), _array(texts["offsets"])
        starts = np.append(0, ends[:-1])

        def part(chosen: NDArray[np.bool_]) -> CellFields:
            first = chosen.argmax()
            cell = {code: cell for cell, code in LAGRANGE_CELLS.items()}[types[first]]
            count = ends[first] - starts[first]
            places = _places(cell, math.isqrt(count if len(cell.sides) == 4 else 2 * count) - 1)
            nodes = starts[chosen, None] + np.arange(count)
            return CellFields(places, points[nodes], places, {k: values[k][nodes] for k in values})

        within = drop & (np.add.reduceat(np.hypot(*points.T) - 1, starts) < 0)
        return replace(part(~within), inside=part(within) if within.any() else None)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ElementTree.ParseError, KeyError, ValueError, IndexError, zlib.error):
        raise InputError(f"{path} is damaged") from None


def far_speed(fields: CellFields, force: float) -> float:
    """U, from the stream and the Stokeslet at the top of the outer boundary."""
    top, rho = fields.points[..., 1].argmax(), fields.points[..., 1].max()
    stream = -2 * fields.values["streamfunction"].flat[top] / rho**2
    return float(stream + 1.5 * force / fields.outer_radius)


def scene(fields: CellFields, speed: float) -> Scene:
    outline = fields.outline()
    view = View.about(outline, fields.outer_radius)
    inside = _region(fields.inside, view, _POINTS // 5, _FIELDS[:1]) if fields.inside else None
    return Scene(_region(fields, view, _POINTS, _FIELDS), inside, outline, view, speed)


def _region(fields: CellFields, view: View, count: int, names: tuple[str, ...]) -> Region:
    """The cells in view, cut into small triangles with about `count` corners in all."""
    seen = view.holds(fields.points[..., 0], fields.points[..., 1], margin=1.2).any(axis=1)
    places = _places(fields.cell, max(2, min(24, math.isqrt(count // int(seen.sum())))))
    points = fields.positions(places)[seen].reshape(-1, 2)
    offsets = np.arange(0, len(points), len(places))[:, None, None]
    triangles = (Triangulation(*places.T).triangles + offsets).reshape(-1, 3)
    # Joined at their common points, the cells pass streamlines on to each other.
    kept, renumbered = np.unique(first_copies(points), return_inverse=True)
    mesh = Triangulation(points[kept, 0], np.abs(points[kept, 1]), renumbered[triangles])
    return Region(mesh, *(fields.sample(name, places)[seen].ravel()[kept] for name in names))


def _places(cell: ReferenceCell, degree: int) -> Array:
    return np.array(vtk_steps(cell, degree)) / degree


def _array(element: ElementTree.Element) -> NDArray:
    """One compressed block, after a header of four 64-bit numbers that is encoded apart."""
    packed = base64.b64decode((element.text or "").strip()[44:])
    return np.frombuffer(zlib.decompress(packed), dtype=element.attrib["type"].lower())
