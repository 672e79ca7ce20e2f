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
        precision: The type in which the steps are stored. Singles are read twice as fast, and are
            enough for a correction.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        owned: int,
        size: int,
        depth: int,
        kernels: ArrayKernels,
        precision: type[np.floating] = np.float64,
    ) -> None:
        self._comm = comm
        self._project, self._mix = kernels.for_anderson(np.dtype(precision))
        self._residual_steps = np.empty((depth, owned), precision)
        self._image_steps = np.empty((depth, size), precision)
        self._gram = np.empty((depth, depth))  # the residual steps' products with each other
        self._rows: list[int] = []  # those that hold a step, with the oldest first
        self._last: tuple[Array, Array] | None = None

    def restart(self, carried: int = 0) -> None:
        """Begin on a new g, and keep the latest `carried` steps, which helps if g is similar."""
        dropped = max(len(self._rows) - carried, 0)
        # The kept steps must fill the first rows, so those beyond move into the gaps.
        gaps = [row for row in self._rows[:dropped] if row < carried]
        self._rows = self._rows[dropped:]
        for age, row in enumerate(self._rows):
            if row >= carried:
                gap = gaps.pop()
                self._rows[age] = gap
                for array in self._residual_steps, self._image_steps, self._gram, self._gram.T:
                    array[gap] = array[row]
        self._last = None

    def next(self, image: Array, state: Array) -> Array:
        """Return the next x, given the `state` x and its `image` g(x). All ranks call it."""
        residual = image - state
        if self._last is not None:
            last_image, last_residual = self._last
            owned = self._residual_steps.shape[1]
            row = len(self._rows)
            np.subtract(image, last_image, out=self._image_steps[row])
            np.subtract(residual[:owned], last_residual[:owned], out=self._residual_steps[row])
            self._rows.append(row)
        self._last = (image, residual)
        if not self._rows:
            return image

        products = np.empty((2, len(self._rows)))
        self._project(self._residual_steps, residual, products)
        mixed = image.copy()
        self._mix(total(self._comm, products), self._gram, self._image_steps, mixed)
        return mixed
