"""Where eigenvalues that a curve's own equations do not see cross the imaginary axis."""

import functools
from collections.abc import Callable, Iterator
from contextlib import suppress

from scipy.optimize import brentq

from phoretic_fem.dynamics.curve import Curve, Point
from phoretic_fem.dynamics.events import Event
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.parallel import Array

_AT_ZERO = 1e-4
_OUT_OF_SIGHT = complex(-1e-2)


def crossings(
    curve: Curve, a: Point, b: Point, known: tuple[list[complex], list[complex]],
    values_at: Callable[[Array], list[complex]],
) -> Iterator[Event]:  # fmt: skip
    """Between two points, whose eigenvalues are `known`. Any number may cross in one step.

    All lists have the rightmost first, so the k-th real part is continuous where it matters.
    """

    @functools.cache
    def found(share: float) -> tuple[Array, list[complex]]:
        state, heading = curve.between(a, b, share)
        if share in (0, 1):
            return state, known[int(share)]
        # At a branch point Newton's method fails or strays, and the cubic has to do.
        with suppress(NoRoot):
            exact = curve.correct(state, heading)
            if curve.length(exact - state) < 0.01 * curve.length(b.state - a.state):
                state = exact
        return state, values_at(state)

    def value(share: float, rank: int) -> complex:
        return [*found(share)[1], *[_OUT_OF_SIGHT] * (rank + 1)][rank]

    for rank in range(*sorted(sum(one.real > 0 for one in values) for values in known)):
        share = brentq(lambda share, rank: value(share, rank).real, 0, 1, (rank,), xtol=2e-6)
        if abs((crossing := value(share, rank)).real) < _AT_ZERO and crossing.imag >= 0:
            frequency = crossing.imag or None
            yield Event("hopf" if frequency else "branch_point", found(share)[0], a, frequency)
