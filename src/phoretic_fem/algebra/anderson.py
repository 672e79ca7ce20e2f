"""Anderson acceleration of a fixed-point iteration x = g(x) on nodal arrays."""

from mpi4py import MPI

import numpy as np

from phoretic_fem.algebra.arrays import kernels
from phoretic_fem.parallel import Array, total

CARRIED = 4  # steps that are worth carrying over to a g that is much like the last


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
        self._count = 0
        self.restart()

    def restart(self, carried: int = 0) -> None:
        """Begin on a new g. If it is like the last, carry over some of the latest steps."""
        if self._count > carried:
            kept, front = slice(self._count - carried, self._count), slice(carried)
            for steps in self._residual_steps, self._image_steps:
                for to, origin in enumerate(range(kept.start, kept.stop)):  # with no temporary
                    steps[to] = steps[origin]
            self._gram[front, front] = self._gram[kept, kept]
            self._count = carried
        self._last: tuple[Array, Array] | None = None

    def next(self, image: Array, state: Array) -> Array:
        """The next x, from g(x) and x. It adds a step, of which there is room for `depth`."""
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
