"""Anderson acceleration of a fixed-point iteration x = g(x) on nodal arrays."""

from mpi4py import MPI

import numpy as np

from phoretic_fem.algebra.arrays import kernels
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
        products, mixed = np.empty((2, n)), image.copy()
        kernels().project(self._residual_steps, residual, products)
        kernels().mix(total(self._comm, products), self._gram, self._image_steps, mixed)
        return mixed
