"""Solve with a factorised matrix plus an update of low rank, by Woodbury's identity."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
import scipy.linalg

from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array, total

NOT_FINITE = "the Jacobian is not finite"


class LowRankUpdate:
    """Solves with A + F K C, where K is small. It is valid until A is factorised anew.

    All ranks must construct it together, and solve together.

    Args:
        solve: Applies A⁻¹ to a vector.
        responses: This rank's rows of A⁻¹ F.
        balance: The matrix K.
        read: Applies C to a vector or a table, and gives every rank the result.
    """

    def __init__(
        self,
        solve: Callable[[Array], Array],
        responses: Array,
        balance: Array,
        read: Callable[[Array], Array],
    ) -> None:
        self._solve = solve
        self._read = read
        self.responses = responses
        self._readings = read(self.responses)  # C A⁻¹ F
        self.balance(balance)

    def balance(self, matrix: Array) -> None:
        """Replace K, which needs no solve with A. Raise a `SolverError` if it is not finite."""
        self._balance = matrix
        self._capacitance = np.eye(len(matrix)) + matrix @ self._readings
        if not np.isfinite(self._capacitance).all():
            raise SolverError(NOT_FINITE)
        self._factors = scipy.linalg.lu_factor(self._capacitance)

    def solve(self, right_side: Array) -> Array:
        """Return (A + F K C)⁻¹ times the right side."""
        uncorrected = self._solve(right_side)
        feedback = self._balance @ self._read(uncorrected)
        amplitudes = scipy.linalg.lu_solve(self._factors, feedback, check_finite=False)
        return uncorrected - self.responses @ amplitudes

    def transposed_feedback(self, right_side: Array, comm: MPI.Comm) -> Array:
        """Return the y for which the transposed system's solution is A⁻ᵀ (right side − Cᵀ y)."""
        weights = total(comm, right_side @ self.responses)
        return scipy.linalg.lu_solve(self._factors, weights, trans=1) @ self._balance

    def determinant(self) -> float:
        """Return det(A + F K C) / det(A)."""
        return float(np.linalg.det(self._capacitance))
