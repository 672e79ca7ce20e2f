"""The terms of an imposed gradient G, in the equation of what a species has beyond it.

Far away the species is `far` + G·x, fixed in the laboratory. That background solves the bulk
equation of a fluid at rest. The rest, which fades with the distance, obeys the usual equation with
these two terms. Vectors are (z, ρ, φ).
"""

from ufl import Form, dot
from ufl.core.expr import Expr

from phoretic_fem.forms.transport import TransportFields


def advection(f: TransportFields, gradient: Expr) -> Form:
    """Return the weak form of Pe u·G, where u is the fluid's velocity in the laboratory."""
    return f.peclet * f.rho * dot(f.laboratory_flow, gradient) * f.q * f.dx


def blocked_flux(f: TransportFields, diffusivity: Expr, gradient: Expr) -> Form:
    """Return the term of the background's flux −D G·n, which cannot pass through the particle."""
    return -diffusivity * f.rho * dot(gradient, f.normal) * f.q * f.ds
