"""The arguments of the functions in `forms`, filled in for a domain."""

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from phoretic_fem.forms.stokes import FlowFields
from phoretic_fem.forms.transport import TransportFields
from phoretic_fem.geometry.domain import Domain


def transport_fields(
    domain: Domain, c: Expr = None, q: Expr = None, psi: Expr = None
) -> TransportFields:
    """Return the arguments of the transport terms. Leave out any that a term does not use."""
    return TransportFields(
        c=c,
        q=q,
        psi=psi,
        z=domain.z,
        rho=domain.rho,
        n=domain.normal,
        dx=domain.dx,
        ds=domain.ds("particle"),
    )


def flow_fields(
    domain: Domain, psi: Expr = None, Omega: Expr = None, chi: Expr = None, phi: Expr = None
) -> FlowFields:
    """Return the arguments of the flow's terms, for the fluid on either side of the surface.

    A boundary whose term needs `ds_outer` puts in its own measure.
    """
    return FlowFields(
        psi=psi,
        Omega=Omega,
        chi=chi,
        phi=phi,
        z=domain.z,
        rho=domain.rho,
        n=domain.normal,
        dx=domain.dx,
        ds=domain.ds("particle"),
        ds_outer=None,
    )


def slope(
    form: ufl.Form, function: fem.Function, space: fem.FunctionSpace | None = None
) -> ufl.Form:
    """Return a linear form's derivative by a function. It is empty if the form lacks that.

    With a `space`, the test and trial functions of the result are in that space.
    """
    if function not in form.coefficients():
        return ufl.Form([])
    trial = ufl.TrialFunction(space or function.function_space)
    if space:
        form = ufl.replace(form, {form.arguments()[0]: ufl.TestFunction(space)})
    return expand_derivatives(ufl.derivative(form, function, trial))
