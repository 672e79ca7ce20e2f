"""Where a particle is and how it is turned, as entries of its state."""

from collections.abc import Collection

import numpy as np

from phoretic_fem.parallel import Array
from phoretic_fem.results.fields.pose import ORIENTATION, PLACE

# A change in the position by this much counts as much as one in c by its natural size.
POSITION_RANGE = 16.0
_UNFELT_RANGE = 2.0**40


def pose_scales(felt: Collection[str], unit: float, in_3d: bool) -> dict[str, float]:
    """On the axis a state needs the position only if a force feels it."""
    is_felt = any(name in felt for name in PLACE)
    scale = (POSITION_RANGE if is_felt else _UNFELT_RANGE) / unit
    if in_3d:
        return dict.fromkeys(ORIENTATION, 1 / unit) | dict.fromkeys(PLACE, scale)
    return {"position": scale} if is_felt else {}


def turned_on(quaternion: Array, spin: Array, span: float) -> Array:
    """Solves q = quaternion + span × dq/dt, for a spin in the body's frame."""
    x, y, z = (span / 2 * spin).tolist()
    # The equations' matrix is this one's transpose, and orthogonal but for a factor.
    matrix = [[1, -x, -y, -z], [x, 1, z, -y], [y, -z, 1, x], [z, y, -x, 1]]
    return np.dot(matrix, quaternion) / (1 + x * x + y * y + z * z)
