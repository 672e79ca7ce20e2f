"""The asymptotic speeds that the paper compares with, for an unbounded fluid."""

import numpy as np
from numpy.typing import ArrayLike

from phoretic_fem.analysis.series import Array

# A free particle swims above this Pe, at a speed that rises with this slope.
ONSET = 4.0
SLOPE = 1 / 16
# The branch against the force folds at this scaled speed u = U/√ε.
FOLD_SPEED = -np.sqrt(2) / 4


def free_speed(peclet: ArrayLike) -> Array:
    """Return U of a free particle near the onset (Morozov and Michelin, 2019)."""
    return SLOPE * np.maximum(np.subtract(peclet, ONSET), 0.0)


def mobility(peclet: ArrayLike, sign: int) -> Array:
    """Return U/ε away from the onset, where `sign` is AM (Saha, Yariv and Schnitzer, 2021)."""
    signed = sign * np.asarray(peclet, dtype=float)
    return (8 - signed) / (2 * (ONSET - signed))


def detuning(peclet: ArrayLike, force: float) -> Array:
    """Return χ = (Pe − 4)/√ε, the distance from the onset on the scale of the force ε."""
    return np.subtract(peclet, ONSET) / np.sqrt(force)


def local_detuning(scaled_speed: ArrayLike) -> Array:
    """Return the χ at which u = U/√ε is steady near the onset, from u (16 |u| − χ) = 2."""
    u = np.asarray(scaled_speed, dtype=float)
    return 16 * np.abs(u) - 2 / u


def local_speed(chi: ArrayLike) -> Array:
    """Return the scaled speed u = U/√ε along the force, the root u > 0 of u (16 u − χ) = 2."""
    return np.add(chi, np.sqrt(np.square(chi) + 128)) / 32
