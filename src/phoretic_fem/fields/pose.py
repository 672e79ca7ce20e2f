"""The names of a particle's position and orientation, and the rotation that they stand for."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from phoretic_fem.fields.reference import Array

# The components along x, y and z. The last have the names that an axisymmetric run gives them.
PLACE = ("x", "y", "position")
VELOCITY = ("ux", "uy", "speed")
# The parts of a quaternion, with the real one first.
ORIENTATION = ("qw", "qx", "qy", "qz")
_UNROTATED = {"qw": 1.0, "qx": 0.0, "qy": 0.0, "qz": 0.0}


def to_laboratory(quaternion: ArrayLike) -> Array:
    """Return the matrix that rotates a vector (x, y, z) from the body's frame to the laboratory's.

    The quaternion may have any length but 0.
    """
    w, x, y, z = np.ravel(quaternion).tolist()  # SciPy's Rotation is too slow for each iteration
    k = 2 / (w * w + x * x + y * y + z * z)
    return np.array(
        [
            [1 - k * (y * y + z * z), k * (x * y - w * z), k * (x * z + w * y)],
            [k * (x * y + w * z), 1 - k * (x * x + z * z), k * (y * z - w * x)],
            [k * (x * z - w * y), k * (y * z + w * x), 1 - k * (x * x + y * y)],
        ]
    )


def rotation_about(axis: Array, angle: float) -> Array:
    """Return the matrix that rotates a vector by an angle about a unit vector."""
    return to_laboratory([np.cos(angle / 2), *(np.sin(angle / 2) * axis)])


def turning_rate(quaternion: Array, spin: Array) -> Array:
    """Return the rate at which a quaternion changes, for a spin in the body's own axes."""
    real = quaternion[0]
    vector = quaternion[1:]
    return np.append(-vector @ spin, real * spin + np.cross(vector, spin)) / 2


def pose_of(numbers: Mapping[str, float], turns: bool = True) -> tuple[Array, Array]:
    """Return a mesh's rotation matrix and position, from the numbers stored with its fields.

    Without them, it is unrotated and at the origin. It is unrotated too unless it `turns` with the
    particle, which a mesh between walls does not.
    """
    quaternion = [numbers.get(name, _UNROTATED[name]) for name in ORIENTATION]
    position = np.array([numbers.get(name, 0.0) for name in PLACE])
    return to_laboratory(quaternion) if turns else np.eye(3), position
