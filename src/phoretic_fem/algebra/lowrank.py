"""A factorised matrix plus a feedback of low rank, by Woodbury's identity."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array

NOT_FINITE = "the Jacobian is not finite"


class LowRankUpdate:
    """Inverts A + F K C. It holds until A is factorised anew.

    Args:
        solve: Applies A⁻¹ to a vector, or to a table's columns.
        columns: This rank's rows of F.
        balance: K.
        read: Applies C likewise, and gives every rank the result.
    """

    def __init__(
        self, solve: Callable[[Array], Array], columns: Array, balance: Array,
        read: Callable[[Array], Array],
    ) -> None:  # fmt: skip
        self._solve, self._read, self._echoes = solve, read, solve(columns)
        self._heard = read(self._echoes)
        self.balance(balance)

    def balance(self, matrix: Array) -> None:
        """Take another K, which needs no solve with A."""
        self._balance, self._loop = matrix, np.eye(len(matrix)) + matrix @ self._heard
        if not np.isfinite(self._loop).all():
            raise SolverError(NOT_FINITE)
        self._factors = scipy.linalg.lu_factor(self._loop)

    def solve(self, right_side: Array) -> Array:
        direct = self._solve(right_side)
        heard = self._balance @ self._read(direct)
        feedback = scipy.linalg.lu_solve(self._factors, heard, check_finite=False)
        return direct - self._echoes @ feedback

    def determinant(self) -> float:
        """Over that of A."""
        return float(np.linalg.det(self._loop))
