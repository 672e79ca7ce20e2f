"""The terms of a species on the surface: Pe (∂c/∂t + ∇ₛ·(c u)) = D ∇ₛ²c + reaction.

Each term is signed as it stands on the left side, so the terms sum to zero. The reaction is the
term `transport.emission`. Only the values of `c` and `q` on `ds` count.
"""

from ufl import Form, dot, grad
from ufl.core.expr import Expr

from phoretic_fem.forms.transport import TransportFields


def storage(f: TransportFields, peclet: Expr) -> Form:
    """Return the weak form of Pe c on the surface. Its time derivative is the term Pe ∂c/∂t."""
    return peclet * f.rho * f.c * f.q * f.ds


def advection(f: TransportFields, peclet: Expr, speed: Expr) -> Form:
    """Return the weak form of Pe ∇ₛ·(c u), where u is the `speed` toward growing θ.

    It is integrated by parts, so that it conserves the total amount of the species.
    """
    return -peclet * f.rho * f.c * speed * dot(f.t, grad(f.q)) * f.ds


def diffusion(f: TransportFields) -> Form:
    """Return the weak form of −∇ₛ²c. Multiply it by the diffusivity D."""
    return f.rho * dot(f.t, grad(f.c)) * dot(f.t, grad(f.q)) * f.ds
