"""The user's own transport terms T(c, ψ), split for iteration."""

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from phoretic_fem.models.rigid import RigidParticle
from phoretic_fem.parallel import Array
from phoretic_fem.solvers.assembly import compiled


class AddedTerms:
    """T = T′c − (T′c − T): the slope T′ at a frozen state goes into the matrix, the rest lags.

    A stiff term then costs no iterations, and the converged result does not depend on T′.
    """

    def __init__(self, model: RigidParticle, frozen_c: fem.Function, frozen_psi: fem.Function) -> None:
        self._model = model
        self._frozen = frozen_c, frozen_psi
        space = model.domain.space
        self._c, self._psi = fem.Function(space), fem.Function(space)
        q = ufl.TestFunction(space)
        terms = model.added(model.transport_fields(self._c, q, self._psi))
        self._remainder = None
        if not terms.empty():
            self._remainder = compiled(self.slope(self._c, q) - terms, model.domain.comm)

    def __bool__(self) -> bool:
        return self._remainder is not None

    def slope(self, direction: ufl.core.expr.Expr, q: ufl.Argument) -> ufl.Form:
        """T′ applied to a trial function or a field. It is empty if no term depends on c."""
        c, psi = self._frozen
        terms = self._model.added(self._model.transport_fields(c, q, psi))
        return terms if terms.empty() else expand_derivatives(ufl.derivative(terms, c, direction))

    def add_remainder(self, right_side: Array, concentration: Array, psi: Array) -> None:
        """Add the share of T′c − T that comes from this rank's cells."""
        if self._remainder is not None:
            self._c.x.array[:] = concentration
            self._psi.x.array[:] = psi
            fem.assemble_vector(right_side, self._remainder)
