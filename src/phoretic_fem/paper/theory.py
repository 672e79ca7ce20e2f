"""The asymptotic speeds that the paper compares with, for an unbounded fluid."""

import numpy as np
from numpy.typing import ArrayLike

from phoretic_fem.analysis.series import Array

ONSET = 4.0
SLOPE = 1 / 16
# Of the branch against the force, in the scaled speed u.
FOLD_SPEED = -np.sqrt(2) / 4


def free_speed(peclet: ArrayLike) -> Array:
    """U of a free particle near the onset (Morozov and Michelin, 2019)."""
    return SLOPE * np.maximum(np.subtract(peclet, ONSET), 0.0)


def mobility(peclet: ArrayLike, sign: int) -> Array:
    """U/ε away from the onset, where `sign` is AM (Saha, Yariv and Schnitzer, 2021)."""
    signed = sign * np.asarray(peclet, dtype=float)
    return (8 - signed) / (2 * (ONSET - signed))


def detuning(peclet: ArrayLike, force: float) -> Array:
    """χ = (Pe − 4)/√ε."""
    return np.subtract(peclet, ONSET) / np.sqrt(force)


def local_detuning(scaled_speed: ArrayLike) -> Array:
    """The χ at which u = U/√ε is steady near the onset, from u (16 |u| − χ) = 2."""
    u = np.asarray(scaled_speed, dtype=float)
    return 16 * np.abs(u) - 2 / u


def local_speed(chi: ArrayLike) -> Array:
    """The root u of that equation which points along the force."""
    return np.add(chi, np.sqrt(np.square(chi) + 128)) / 32
