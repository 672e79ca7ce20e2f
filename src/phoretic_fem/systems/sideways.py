"""What happens off the axis along a branch of axisymmetric states."""

import functools

from phoretic_fem.dynamics.crossings import crossings
from phoretic_fem.dynamics.curve import Curve, Point
from phoretic_fem.dynamics.events import Event
from phoretic_fem.parallel import Array
from phoretic_fem.systems.offaxis import OffAxis, doubts, reach
from phoretic_fem.systems.phoretic import PhoreticSystem


class Sideways:
    """For the modes up to the `highest`. `unknown` says why any of them is left out."""

    def __init__(self, system: PhoreticSystem, curve: Curve, highest: int) -> None:
        self._system, self._curve = system, curve
        self._orders, self.unknown = reach(system, highest)
        self.doubts = doubts(system, self._orders)
        self._recent: list[tuple[Point, dict[int, list[complex]]]] = []

    def growing(self, point: Point) -> list[int]:
        return [m for m, values in self._of(point).items() if values and values[0].real > 0]

    def events(self, a: Point, b: Point) -> list[tuple[Event, int]]:
        """Each with its m."""
        before, after = self._of(a), self._of(b)
        return [
            (event, m)
            for m in self._orders
            for event in crossings(
                self._curve, a, b, (before[m], after[m]), functools.partial(self._one, m)
            )
        ]

    def _of(self, point: Point) -> dict[int, list[complex]]:
        for known, values in self._recent:
            if known is point:
                return values
        self._recent = [*self._recent[-1:], (point, self._values(self._orders, point.state))]
        return self._recent[-1][1]

    def _one(self, m: int, state: Array) -> list[complex]:
        return self._values(range(m, m + 1), state)[m]

    def _values(self, orders: range, state: Array) -> dict[int, list[complex]]:
        if orders:
            self._system.linearise(owned := self._curve.equations.enter(state))
            self._analyse.enter(self._system.complete(owned))
        return {m: self._analyse(m).found.values for m in orders}

    @functools.cached_property
    def _analyse(self) -> OffAxis:
        return OffAxis(self._system)
