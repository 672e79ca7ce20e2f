"""Static condensation: eliminate the unknowns within each cell, for many cells at once.

Every array here is a stack of matrices, one for each cell. A cell's equations are

    A x + B y = f
    C x + D y = 0

for the kept unknowns x and the interior unknowns y, on which no load acts. A system of several
fields is condensed one field at a time, so that no work is spent on its blocks of zeros.
"""

from typing import NamedTuple

import numpy as np

from phoretic_fem.parallel import Array


class Condensation(NamedTuple):
    """What is left of the cells' equations when their interior unknowns are eliminated.

    Attributes:
        schur: The Schur complement A − B D⁻¹ C, which is the matrix of the kept unknowns.
        recovery: The matrix −D⁻¹ C, which gives the interior unknowns from the kept ones.
    """

    schur: Array
    recovery: Array


def condense(A: Array, B: Array, C: Array, D: Array, *, by_inverse: bool = False) -> Condensation:
    """Eliminate the interior unknowns from the matrices [[A, B], [C, D]]. Only D must be square.

    With `by_inverse`, D is inverted and not solved with. That leaves the columns of C to a matrix
    product, which suits a C that is much wider than D, but it has more round-off.
    """
    recovery = -np.linalg.inv(D) @ C if by_inverse else -np.linalg.solve(D, C)
    schur = B @ recovery
    schur += A
    return Condensation(schur, recovery)


def partition(matrices: Array, kept: int) -> tuple[Array, Array, Array, Array]:
    """Return views of the blocks A, B, C and D, where A has the first `kept` rows and columns."""
    upper = matrices[:, :kept]
    lower = matrices[:, kept:]
    return upper[..., :kept], upper[..., kept:], lower[..., :kept], lower[..., kept:]


def substitute(matrices: Array, recovery: Array) -> Array:
    """Turn matrices that act on x and then y into ones that act on x alone, given y's recovery."""
    kept = recovery.shape[-1]
    return matrices[..., :kept] + matrices[..., kept:] @ recovery
