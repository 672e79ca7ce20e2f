"""Anderson acceleration of a fixed-point iteration x = g(x) on nodal arrays."""

from mpi4py import MPI

import numpy as np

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

    def next(self, image: Array, residual: Array) -> Array:
        """The next x, from g(x) and g(x) − x. Call it at most `depth` times after a restart."""
        residual = residual[: self._residual_steps.shape[1]]
        last, self._last = self._last, (image, residual)
        if last is not None:
            np.subtract(image, last[0], out=self._image_steps[self._count])
            np.subtract(residual, last[1], out=self._residual_steps[self._count])
            self._count += 1
        if not (n := self._count):
            return image
        steps = self._residual_steps[:n]
        products, target = total(self._comm, np.array([steps @ steps[-1], steps @ residual]))
        self._gram[n - 1, :n] = self._gram[:n, n - 1] = products
        # The steps shrink by orders of magnitude, so they are compared at unit length.
        lengths = np.sqrt(self._gram.diagonal()[:n]) + 1e-300
        angles = self._gram[:n, :n] / lengths / lengths[:, None] + 1e-10 * np.eye(n)
        weights = np.linalg.solve(angles, target / lengths) / lengths
        return image - weights @ self._image_steps[:n]
