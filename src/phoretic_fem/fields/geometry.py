"""The kinds of region that the fluid may fill, and how a stored file tells which it has."""

from enum import StrEnum
from pathlib import Path

from phoretic_fem.errors import InputError
from phoretic_fem.fields.reference import Array

# Round-off may keep a tube's corner this far from the largest z and ρ, as a share of them.
_CORNER_TOLERANCE = 1e-9


class Geometry(StrEnum):
    """What bounds the fluid of a mesh. The values are what stored files say."""

    OPEN = "open"  # a sphere about the origin, which as a rule stands for infinity
    TUBE = "tube"
    FLOOR = "floor"  # a solid plane below the particle
    MIRROR = "mirror"  # a plane of symmetry below it
    CELL = "cell"  # a solid floor and a solid ceiling

    @property
    def has_floor(self) -> bool:
        """Whether the mesh's lowest line is a plane wall, solid or not."""
        return self in (Geometry.FLOOR, Geometry.MIRROR, Geometry.CELL)


def stored_geometry(label: str | None, points: Array, path: Path) -> Geometry:
    """Return the geometry of the file at a path, given its label and the points of its mesh.

    The label is None if the file has none. Raise `InputError` if this release does not know it.
    """
    if label is None:
        return unlabelled_geometry(points)
    try:
        return Geometry(label)
    except ValueError:
        raise InputError(
            f"{path} has the geometry {label!r}: a later phoretic-fem wrote it"
        ) from None


def unlabelled_geometry(points: Array) -> Geometry:
    """Return the geometry of a file that does not name it, given all points (…, 2) of its mesh.

    Releases that wrote such files had only open fluid and tubes. Only a tube has an outer corner,
    where both z and ρ are at their largest.
    """
    z, rho = points.reshape(-1, 2).T
    has_corner = (z / z.max() + rho / rho.max()).max() >= 2 - _CORNER_TOLERANCE
    return Geometry.TUBE if has_corner else Geometry.OPEN
