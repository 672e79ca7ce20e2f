"""The tuned path's transport of a whole state."""

import functools

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.models.particle import Motion
from phoretic_fem.parallel import Array
from phoretic_fem.transport.plain import AssembledTransport
from phoretic_fem.transport.tuned.frozen import FrozenFlowTransport
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.zone import Zone


class TunedTransport:
    """First the `fluid`'s species and then the closed ones, or in a stiff step all at once."""

    exact = False

    def __init__(self, terms: CellTerms, solvers: LinearSolvers) -> None:
        model, closed = terms.model, terms.model.layout.closed
        self.fluid = FrozenFlowTransport(terms, Zone(model), solvers)
        self._assembled = functools.partial(AssembledTransport, model, solvers, kept=True)
        self._closed = self._assembled(closed_only=True) if closed.stop > closed.start else None
        self._coupled: AssembledTransport | None = None

    @property
    def was_stiff(self) -> bool:
        return self._coupled is not None

    def begin(self, old: Array, span: float) -> None:
        self._problem = old, span
        for part in self.fluid, self._closed, self._coupled:
            if part is not None:
                part.begin(old, span)

    def improve(self, guess: Array, motion: Motion) -> Array:
        if (image := self.fluid.improve(guess, motion)) is not None:
            return self._closed.improve(image, motion) if self._closed else image
        if self._coupled is None:
            self._coupled = self._assembled()
            self._coupled.begin(*self._problem)
        return self._coupled.improve(guess, motion)

    def refresh(self) -> None:
        for part in self.fluid, self._closed, self._coupled:
            if part is not None:
                part.refresh()
