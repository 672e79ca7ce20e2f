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
    k = 2 / (w * w + x * x + y * y + z * z)
    return np.array([
        [1 - k * (y * y + z * z), k * (x * y - w * z), k * (x * z + w * y)],
        [k * (x * y + w * z), 1 - k * (x * x + z * z), k * (y * z - w * x)],
        [k * (x * z - w * y), k * (y * z + w * x), 1 - k * (x * x + y * y)],
    ])  # fmt: skip


def pose_of(numbers: Mapping[str, float]) -> tuple[Array, Array]:
    """That matrix and the position, from the numbers that are stored with fields."""
    quaternion = [numbers.get(name, name == "qw") for name in ORIENTATION]
    return to_laboratory(quaternion), np.array([numbers.get(name, 0.0) for name in PLACE])
