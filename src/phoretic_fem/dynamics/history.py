"""The last few states of a march, and the polynomial through them."""

import math
from dataclasses import dataclass

from phoretic_fem.algebra.arrays import NUMPY_KERNELS, ArrayKernels
from phoretic_fem.parallel import Array

# The guess for a step's θ-weighted state is extrapolated from so many earlier ones.
PREDICTOR_STATES = 4


@dataclass(frozen=True)
class History:
    """States at rising times. Neither it nor its arrays are ever changed."""

    times: tuple[float, ...] = ()
    states: tuple[Array, ...] = ()

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, part: slice) -> "History":
        return History(self.times[part], self.states[part])

    def then(self, time: float, state: Array, keep: int) -> "History":
        """Return this history with one more state, cut to the last `keep`."""
        return History((*self.times, time)[-keep:], (*self.states, state)[-keep:])

    def at(self, time: float, kernels: ArrayKernels = NUMPY_KERNELS) -> Array:
        """Return the state at a time, from the Lagrange polynomial through all the states."""
        weights = [1.0] * len(self.times)
        for k, node in enumerate(self.times):
            for other in self.times:
                if other != node:
                    weights[k] *= (time - other) / (node - other)
        return kernels.combination(weights, self.states)

    def derivative(self, order: int, factor: float, kernels: ArrayKernels) -> Array:
        """Return `factor` times a derivative, from the divided difference of the latest states."""
        times = self.times[-order - 1 :]
        factor *= math.factorial(order)
        weights = [
            factor / math.prod(node - other for other in times if other != node) for node in times
        ]
        return kernels.combination(weights, self.states[-order - 1 :])
