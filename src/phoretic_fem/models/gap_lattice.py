"""What is costly to make for each gap, made for a few gaps and interpolated between them."""

import math
from collections.abc import Callable
from typing import Protocol

from phoretic_fem.models.model import Model
from phoretic_fem.models.wall_frames import FreeGap
from phoretic_fem.parallel import Array

_SPACING = 0.15  # in the logarithm of the gap
# A stencil of so many points leaves up to 3e-6 in U, which is the error of the default steps.
_USUAL_STENCIL = 4
# This one leaves 1e-8. It serves any case that asks for more, as that of an error bar does.
_FINE_STENCIL = 6
# So many items are kept, which span gaps from 1 to 50. This bounds the memory of a long run.
_KEPT = 30
# In three dimensions an item is far larger. So many span gaps from 1 to 5.
KEPT_IN_3D = 14


class Shapes[T](Protocol):
    """Has an item for each shape of the mesh that a state needs. All ranks call it together."""

    def stencil(self, state: Array) -> list[tuple[float, T]]:
        """Return the items for a state, each with its weight."""


def over_shapes[T](model: Model, make: Callable[[], T], kept: int) -> Shapes[T]:
    """Return a `GapLattice` if the mesh moves, and else the item of its one shape."""
    if isinstance(model.frame, FreeGap):
        return GapLattice(model, model.frame, make, kept)
    model.frame.follow(None)
    return _OneShape(make())


class _OneShape[T]:
    def __init__(self, item: T) -> None:
        self._stencil = [(1.0, item)]

    def stencil(self, state: Array) -> list[tuple[float, T]]:
        return self._stencil


class GapLattice[T]:
    """Makes an item for each gap of a lattice when it is first needed. All ranks call it together.

    `make` is called with the mesh at that gap, and the mesh is left there.
    """

    def __init__(
        self, model: Model, frame: FreeGap, make: Callable[[], T], kept: int = _KEPT
    ) -> None:
        self._kept = kept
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
            if len(self._items) >= self._kept:
                farthest = max(self._items, key=lambda other: abs(other - index))
                del self._items[farthest]
            self._frame.place(self._frame.gaps_at(index * _SPACING))
            self._items[index] = self._make()
        return self._items[index]
