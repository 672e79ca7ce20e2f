"""Fourier transforms in φ that need the angles of one quadrant alone.

A field is the sum of four parts. Each either keeps its sign or changes it under φ → −φ, and under
φ → φ + π, so that its values in the first quadrant give all the others. The two bits of a part's
symmetry say which of those maps change its sign. The symmetry of a product of two parts is thus the
exclusive or of theirs.
"""

import math

import numpy as np

from phoretic_fem.algebra.simd import DOUBLES
from phoretic_fem.models.harmonics import Harmonics
from phoretic_fem.parallel import Array

SYMMETRIES = 4
_ODD_COSINE = 2


def transforms(harmonics: Harmonics) -> tuple[Array, Array, Array]:
    """Return the matrices from a series to its values and to its slopes in φ, and the one back.

    Each multiplies from the right. The values are by group of angles, symmetry and lane. There are
    so many angles that a product of two fields leaves no alias.
    """
    groups = math.ceil((3 * harmonics.highest + 1) / (SYMMETRIES * DOUBLES))
    count = groups * DOUBLES
    at_angles = harmonics.at(np.pi / 2 * (np.arange(count) + 0.5) / count)

    is_sine = np.arange(harmonics.count) > harmonics.highest
    symmetries = is_sine + 2 * (harmonics.orders % 2)
    has_symmetry = symmetries == np.arange(SYMMETRIES)[:, None]
    parts = at_angles.reshape(groups, 1, DOUBLES, -1) * has_symmetry[:, None]
    to_values = parts.reshape(-1, harmonics.count).T

    to_slopes = -harmonics.turned(np.eye(harmonics.count)) @ to_values
    mean_squares = np.where(harmonics.orders > 0, 0.5, 1.0)
    back = to_values.T / (count * mean_squares)

    # Round-off lets an unstable axisymmetric state leave its axis, but here it would reach only the
    # even m. So each cosine of an odd m gets as much of the mean.
    back[:, symmetries == _ODD_COSINE] += np.finfo(float).eps * back[:, :1]
    return to_values, to_slopes, back
