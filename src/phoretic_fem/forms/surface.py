"""A species on the surface: Pe (∂c/∂t + ∇ₛ·(c u)) = D ∇ₛ²c + reaction. The terms sum to zero.

Its reaction is the term `transport.emission`. Only the values of `c` and `q` on `ds` count.
"""

from ufl import Form, dot, grad
from ufl.core.expr import Expr

from phoretic_fem.forms.transport import TransportFields


def storage(f: TransportFields, peclet: Expr) -> Form:
    """Pe c, whose rate of change the θ-scheme takes over a step."""
    return peclet * f.rho * f.c * f.q * f.ds


def advection(f: TransportFields, peclet: Expr, speed: Expr) -> Form:
    """Pe ∇ₛ·(c u), for the speed u toward growing θ. Taken by parts, it keeps the total."""
    return -peclet * f.rho * f.c * speed * dot(f.t, grad(f.q)) * f.ds


def diffusion(f: TransportFields) -> Form:
    """−∇ₛ²c."""
    return f.rho * dot(f.t, grad(f.c)) * dot(f.t, grad(f.q)) * f.ds
