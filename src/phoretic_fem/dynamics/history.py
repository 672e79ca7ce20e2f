"""The last few states of a march, and the polynomial through them."""

import math
from dataclasses import dataclass

from phoretic_fem.algebra.arrays import combination
from phoretic_fem.parallel import Array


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
        """This history and one more state, cut to the last `keep`."""
        return History((*self.times, time)[-keep:], (*self.states, state)[-keep:])

    def at(self, time: float) -> Array:
        """Interpolate or extrapolate."""
        weights = [1.0] * len(self.times)
        for k, a in enumerate(self.times):
            for b in self.times:
                if b != a:
                    weights[k] *= (time - b) / (a - b)
        return combination(weights, self.states)

    def derivative(self, order: int, factor: float) -> Array:
        """A multiple of the derivative, from the divided difference of the latest states."""
        times = self.times[-order - 1 :]
        factor *= math.factorial(order)
        weights = [factor / math.prod(a - b for b in times if b != a) for a in times]
        return combination(weights, self.states[-order - 1 :])
