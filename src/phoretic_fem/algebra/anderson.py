"""Anderson acceleration of a fixed-point iteration x = g(x) on nodal arrays."""

from mpi4py import MPI

import numpy as np
from scipy.linalg import lapack

from phoretic_fem.algebra.arrays import combination
from phoretic_fem.parallel import Array, total

_CARRIED = 4


class Anderson:
    """Mixes the iterates so far to cancel their residuals.

    Plain iteration between flow and solute slows down as the step grows, and diverges where
    their feedback is strong and negative, as it is for AM < 0.
    """

    def __init__(self, comm: MPI.Comm, owned: int, size: int, depth: int) -> None:
        self._comm = comm
        depth += _CARRIED
        self._residual_steps = np.empty((depth, owned))
        self._image_steps = np.empty((depth, size))
        self._gram = np.empty((depth, depth))
        self.restart(related=False)

    def restart(self, related: bool) -> None:
        """Begin on a new g. If it is related to the last, what was last learnt of that is kept."""
        if not related:
            self._count = 0
        elif self._count > _CARRIED:
            kept, front = slice(self._count - _CARRIED, self._count), slice(_CARRIED)
            self._residual_steps[front] = self._residual_steps[kept]
            self._image_steps[front] = self._image_steps[kept]
            self._gram[front, front] = self._gram[kept, kept]
            self._count = _CARRIED
        self._last: tuple[Array, Array] | None = None

    def next(self, image: Array, state: Array) -> Array:
        """The next x, from g(x) and x. Call it at most `depth` times after a restart."""
        residual = image - state
        last, self._last = self._last, (image, residual)
        if last is not None:
            owned = self._residual_steps.shape[1]
            np.subtract(image, last[0], out=self._image_steps[self._count])
            np.subtract(residual[:owned], last[1][:owned], out=self._residual_steps[self._count])
            self._count += 1
        if not (n := self._count):
            return image
        steps = self._residual_steps[:n]
        products = np.array([steps.dot(steps[-1]), steps.dot(residual[: steps.shape[1]])])
        self._gram[n - 1, :n] = self._gram[:n, n - 1] = total(self._comm, products)[0]
        # Relative to each step's own length, since the steps shrink by orders of magnitude.
        matrix = self._gram[:n, :n].copy()
        matrix.flat[:: n + 1] = matrix.diagonal() * (1 + 1e-10) + 1e-300
        _, weights, failure = lapack.dposv(matrix, -products[1])
        return image if failure else combination([1, *weights], [image, *self._image_steps[:n]])
