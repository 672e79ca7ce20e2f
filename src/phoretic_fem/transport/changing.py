"""The transport terms that change as the run goes on: advection, and the user's own T(c, ψ)."""

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import Array


class ChangingTerms:
    """Their slope in c, as a bilinear form on `space`, and T's share of a right side.

    That share is −T in a solve for a correction to c, and T′c − T in a solve for c itself.
    """

    def __init__(self, model: Particle, space: fem.FunctionSpace, correcting: bool) -> None:
        domain = model.domain
        c, psi = self._c, self._psi = fem.Function(domain.space), fem.Function(domain.space)

        def added_slope(direction: Expr, test: Expr) -> ufl.Form:
            added = model.added(model.transport_fields(c, test, psi))
            return expand_derivatives(ufl.derivative(added, c, direction))

        trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
        slope = model.advection(model.transport_fields(trial, test, psi))
        q = ufl.TestFunction(domain.space)
        added = model.added(model.transport_fields(c, q, psi))
        self._right_side = None
        if not added.empty():
            slope += added_slope(trial, test)
            share = -added if correcting else added_slope(c, q) - added
            self._right_side = compiled(share, domain.comm)
        self._slope = compiled(slope, domain.comm)

    def slope(self, concentration: Array, psi: Array) -> fem.Form:
        """The derivative with respect to c at this state, in this flow."""
        self._set(concentration, psi)
        return self._slope

    def add_to(self, right_side: Array, concentration: Array, psi: Array) -> None:
        """Add T's share, integrated over this rank's cells."""
        if self._right_side is not None:
            self._set(concentration, psi)
            fem.assemble_vector(right_side, self._right_side)

    def _set(self, concentration: Array, psi: Array) -> None:
        self._c.x.array[:] = concentration
        self._psi.x.array[:] = psi
