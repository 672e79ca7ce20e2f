"""Anderson acceleration of a fixed-point iteration x = g(x) on nodal arrays."""

from mpi4py import MPI

import numpy as np

from phoretic_fem.algebra.arrays import ArrayKernels
from phoretic_fem.parallel import Array, total

CARRIED = 4  # steps that are worth carrying over to a g that is much like the last


class Anderson:
    """Mixes the iterates so far to cancel their residuals g(x) − x.

    Plain iteration between flow and solute slows down as the time step grows, and diverges where
    their feedback is strong and negative, as it is for AM < 0. A step, here, is the difference
    between two successive iterations.

    Args:
        comm: The ranks that share the arrays.
        owned: The number of entries that this rank owns. They come first in an array.
        size: The length of an array, with its ghost entries.
        depth: The number of steps for which there is room. The caller must restart by then.
        kernels: The array operations to use.
    """

    def __init__(
        self, comm: MPI.Comm, owned: int, size: int, depth: int, kernels: ArrayKernels
    ) -> None:
        self._comm = comm
        self._kernels = kernels
        self._residual_steps = np.empty((depth, owned))
        self._image_steps = np.empty((depth, size))
        self._gram = np.empty((depth, depth))  # the residual steps' products with each other
        self._count = 0
        self._last: tuple[Array, Array] | None = None

    def restart(self, carried: int = 0) -> None:
        """Begin on a new g, and keep the latest `carried` steps, which helps if g is similar."""
        dropped = self._count - carried
        if dropped > 0:
            for steps in self._residual_steps, self._image_steps:
                for row in range(carried):  # overlapping slices would need a temporary copy
                    steps[row] = steps[dropped + row]
            kept = slice(dropped, self._count)
            self._gram[:carried, :carried] = self._gram[kept, kept]
            self._count = carried
        self._last = None

    def next(self, image: Array, state: Array) -> Array:
        """Return the next x, given the `state` x and its `image` g(x). All ranks call it."""
        residual = image - state
        if self._last is not None:
            last_image, last_residual = self._last
            owned = self._residual_steps.shape[1]
            row = self._count
            np.subtract(image, last_image, out=self._image_steps[row])
            np.subtract(residual[:owned], last_residual[:owned], out=self._residual_steps[row])
            self._count += 1
        self._last = (image, residual)
        if self._count == 0:
            return image

        products = np.empty((2, self._count))
        self._kernels.project(self._residual_steps, residual, products)
        mixed = image.copy()
        self._kernels.mix(total(self._comm, products), self._gram, self._image_steps, mixed)
        return mixed
