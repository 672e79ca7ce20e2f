"""The rigid autophoretic particle, as a choice of terms."""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from phoretic_fem.case import Case
from phoretic_fem.errors import InputError
from phoretic_fem.forms import stokes, transport
from phoretic_fem.forms.transport import Term, TransportFields
from phoretic_fem.geometry.domain import Domain

_FAR_FIELDS = {"stokeslet": stokes.stokeslet_far_field, "paper": stokes.paper_far_field}


class RigidParticle:
    """The forms of a case on a domain, for whichever unknowns a solver puts in."""

    def __init__(self, case: Case, domain: Domain, terms: Sequence[Term] = ()) -> None:
        self.domain = domain
        self.terms = tuple(terms)
        self._peclet = domain.constant(case.physics.peclet)
        self._activity = domain.constant(case.physics.activity)
        self._mobility = domain.constant(case.physics.mobility)
        self._far_field = _FAR_FIELDS[case.flow.far_field]
        self.zero_psi = domain.nodes_on("particle", "axis")
        self.zero_Omega = domain.nodes_on("axis")
        self.zero_c = domain.nodes_on("outer")

    def flow_fields(self, psi: Expr, Omega: Expr, chi: Expr, phi: Expr) -> stokes.FlowFields:
        d = self.domain
        return stokes.FlowFields(
            psi=psi, Omega=Omega, chi=chi, phi=phi, z=d.z, rho=d.rho, n=d.normal,
            dx=d.dx, ds=d.ds("particle"), ds_outer=d.ds("outer"),
        )  # fmt: skip

    def flow(self, f: stokes.FlowFields, concentration: Expr, speed: Expr) -> ufl.Form:
        """The Stokes problem around a particle that moves at a given speed U."""
        return (
            stokes.vorticity_definition(f)
            + stokes.vorticity_balance(f)
            + stokes.surface_slip(f, stokes.phoretic_slip(f, concentration, self._mobility))
            + self._far_field(f, speed)
        )

    def force(self, f: stokes.FlowFields) -> ufl.Form:
        """The fluid's force F on the particle."""
        surface = self.domain.nodes_on("particle")
        lifting = np.zeros(len(self.domain.nodes))
        lifting[surface] = self.domain.nodes[surface, 1] ** 2
        return stokes.hydrodynamic_force(f, self.domain.function(lifting))

    def transport_fields(self, c: Expr, q: Expr, psi: Expr) -> TransportFields:
        d = self.domain
        return TransportFields(c=c, q=q, psi=psi, z=d.z, rho=d.rho, dx=d.dx, ds=d.ds("particle"))

    def storage(self, f: TransportFields) -> ufl.Form:
        return transport.storage(f, self._peclet)

    def advection(self, f: TransportFields) -> ufl.Form:
        return transport.advection(f, self._peclet)

    def diffusion(self, f: TransportFields) -> ufl.Form:
        return transport.diffusion(f)

    def emission(self, f: TransportFields) -> ufl.Form:
        return transport.emission(f, self._activity)

    def added(self, f: TransportFields) -> ufl.Form:
        """The sum of the user's own terms, which may be nonlinear."""
        total = ufl.Form([])
        for term in self.terms:
            form = term(f)
            if not isinstance(form, ufl.Form) or not (form.empty() or form.arguments() == (f.q,)):
                raise InputError(
                    f"the term {term_name(term)} must return a UFL form that is linear in f.q, "
                    "such as f.rho * f.c * f.q * f.dx"
                )
            total += form
        return total


def term_name(term: Term) -> str:
    return getattr(term, "__name__", type(term).__name__)
