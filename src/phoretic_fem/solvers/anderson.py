"""Anderson acceleration of a fixed-point iteration x = g(x) on nodal arrays."""

from mpi4py import MPI

import numpy as np

from phoretic_fem.parallel import Array, total


class Anderson:
    """Mixes the iterates so far to cancel their residuals.

    Plain iteration between flow and solute slows down as the step grows, and diverges where
    their feedback is strong and negative, as it is for AM < 0.
    """

    def __init__(self, comm: MPI.Comm, owned: int, size: int, depth: int) -> None:
        self._comm = comm
        self._residual_steps = np.empty((depth, owned))
        self._image_steps = np.empty((depth, size))
        self._gram = np.empty((depth, depth))
        self.reset()

    def reset(self) -> None:
        self._count = 0
        self._last: tuple[Array, Array] | None = None

    def next(self, image: Array, residual: Array) -> Array:
        """The next x, from g(x) and g(x) − x. Call it at most `depth` + 1 times after a reset."""
        residual = residual[: self._residual_steps.shape[1]]
        last, self._last = self._last, (image, residual)
        if last is None:
            return image
        k, n = self._count, self._count + 1
        self._count = n
        np.subtract(image, last[0], out=self._image_steps[k])
        np.subtract(residual, last[1], out=self._residual_steps[k])
        steps = self._residual_steps[:n]
        products, target = total(self._comm, np.array([steps @ steps[k], steps @ residual]))
        self._gram[k, :n] = self._gram[:n, k] = products
        # The steps shrink by orders of magnitude, so they are compared at unit length.
        lengths = np.sqrt(self._gram.diagonal()[:n]) + 1e-300
        angles = self._gram[:n, :n] / lengths / lengths[:, None] + 1e-12 * np.eye(n)
        weights = np.linalg.solve(angles, target / lengths) / lengths
        return image - weights @ self._image_steps[:n]
