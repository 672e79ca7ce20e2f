"""The tuned path's transport of a whole state, by block Gauss–Seidel over the species."""

from phoretic_fem.algebra.arrays import compiled_kernels
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.models.model import FlowState
from phoretic_fem.parallel import Array
from phoretic_fem.transport.plain import AssembledTransport
from phoretic_fem.transport.tuned.frozen import FrozenFlowTransport
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.zone import Zone


class TunedTransport:
    """A `Transport` that corrects first the fluid's species and then the closed ones.

    In a step that is too stiff for that, it solves for all species at once.

    Attributes:
        fluid: The solver of the fluid's species.
    """

    exact = False

    def __init__(self, terms: CellTerms, solvers: LinearSolvers) -> None:
        model = terms.model
        self._model = model
        self._solvers = solvers
        self.kernels = compiled_kernels()
        self.fluid = FrozenFlowTransport(terms, Zone(model), solvers)
        self._parts: list[FrozenFlowTransport | AssembledTransport] = [self.fluid]
        self._closed: AssembledTransport | None = None
        self._coupled: AssembledTransport | None = None  # made in the first stiff step
        if model.layout.closed.stop > model.layout.closed.start:
            self._closed = AssembledTransport(model, solvers, kept=True, closed_only=True)
            self._parts.append(self._closed)

    @property
    def was_stiff(self) -> bool:
        """Whether any step so far has had to solve for all species at once."""
        return self._coupled is not None

    def begin(self, old: Array, span: float) -> None:
        self._old = old
        self._span = span
        for part in self._parts:
            part.begin(old, span)

    def improve(self, guess: Array, motion: FlowState) -> Array:
        """Return a better state than the guess, or one of NaN."""
        image = self.fluid.improve(guess, motion)
        if image is None:
            return self._improve_coupled(guess, motion)
        if self._closed is None:
            return image
        return self._closed.improve(image, motion)

    def refresh(self) -> None:
        for part in self._parts:
            part.refresh()

    def _improve_coupled(self, guess: Array, motion: FlowState) -> Array:
        if self._coupled is None:
            self._coupled = AssembledTransport(self._model, self._solvers, kept=True)
            self._coupled.begin(self._old, self._span)
            self._parts.append(self._coupled)
        return self._coupled.improve(guess, motion)
