"""What is costly to make for each gap, made for a few gaps and interpolated between them."""

import math
from collections.abc import Callable

from phoretic_fem.models.model import Model
from phoretic_fem.models.wall_frames import FreeGapFrame
from phoretic_fem.parallel import Array

_SPACING = 0.15  # in the logarithm of the gap
# A stencil of so many points leaves up to 3e-6 in U, which is the error of the default steps.
_USUAL_STENCIL = 4
# This one leaves 1e-8. It serves any case that asks for more, as that of an error bar does.
_FINE_STENCIL = 6
# So many items are kept, which span gaps from 1 to 50. This bounds the memory of a long run.
_KEPT = 30


class GapLattice[T]:
    """Makes an item for each gap of a lattice when it is first needed. All ranks call it together.

    `make` is called with the mesh at that gap, and the mesh is left there.
    """

    def __init__(self, model: Model, frame: FreeGapFrame, make: Callable[[], T]) -> None:
        self._size = _FINE_STENCIL if model.is_exacting else _USUAL_STENCIL
        self._frame = frame
        self._make = make
        self._items: dict[int, T] = {}

    def stencil(self, state: Array) -> list[tuple[float, T]]:
        """Return the items around a state's gap, each with its weight in the interpolation."""
        place = self._place(state)
        first = math.floor(place) + 1 - self._size // 2
        indices = range(first, first + self._size)
        found = []
        for index in indices:
            weight = math.prod(
                (place - other) / (index - other) for other in indices if other != index
            )
            found.append((weight, self._item(index)))
        return found

    def nearest(self, state: Array) -> T:
        """Return the item nearest to a state's gap, and bring the mesh to that item's gap."""
        index = round(self._place(state))
        self._frame.place(self._frame.gaps_at(index * _SPACING))
        return self._item(index)

    def clear(self) -> None:
        """Forget all items, so that each is made anew."""
        self._items.clear()

    def _place(self, state: Array) -> float:
        return self._frame.log_ratio(self._frame.gaps(state)) / _SPACING

    def _item(self, index: int) -> T:
        if index not in self._items:
            if len(self._items) >= _KEPT:
                farthest = max(self._items, key=lambda other: abs(other - index))
                del self._items[farthest]
            self._frame.place(self._frame.gaps_at(index * _SPACING))
            self._items[index] = self._make()
        return self._items[index]
