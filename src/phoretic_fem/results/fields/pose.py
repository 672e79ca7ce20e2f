"""The names of a particle's place and orientation, and the rotation that they stand for."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from phoretic_fem.results.fields.reference import Array

PLACE = ("x", "y", "position")
VELOCITY = ("ux", "uy", "speed")
ORIENTATION = ("qw", "qx", "qy", "qz")


def to_laboratory(quaternion: ArrayLike) -> Array:
    """The matrix that takes a vector (x, y, z) there from the body's frame."""
    w, x, y, z = np.ravel(quaternion).tolist()  # SciPy's Rotation is too slow for each iteration
    across = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 / (w * w + x * x + y * y + z * z) * (w * across + across @ across)


def pose_of(numbers: Mapping[str, float]) -> tuple[Array, Array]:
    """That matrix and the position, from the numbers that are stored with fields."""
    quaternion = [numbers.get(name, name == "qw") for name in ORIENTATION]
    return to_laboratory(quaternion), np.array([numbers.get(name, 0.0) for name in PLACE])
