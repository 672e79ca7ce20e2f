"""The names of a particle's place and orientation, and the rotation that they stand for."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from phoretic_fem.results.fields.reference import Array

PLACE = ("x", "y", "position")
VELOCITY = ("ux", "uy", "speed")
ORIENTATION = ("qw", "qx", "qy", "qz")


def to_laboratory(quaternion: ArrayLike) -> Array:
    """The matrix that takes a vector (x, y, z) there from the body's frame."""
    return Rotation.from_quat(quaternion, scalar_first=True).as_matrix()


def pose_of(numbers: Mapping[str, float]) -> tuple[Array, Array]:
    """That matrix and the position, from the numbers that are stored with fields."""
    quaternion = [numbers.get(name, name == "qw") for name in ORIENTATION]
    return to_laboratory(quaternion), np.array([numbers.get(name, 0.0) for name in PLACE])
