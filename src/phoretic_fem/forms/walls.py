"""A particle that moves along the normal of plane walls, on a mesh that follows the gap.

In the particle's frame the walls move at −U, and on them ψ = −Uρ²/2. A solid plane needs no term,
since ∂ψ/∂z = 0 there. On a mirror Ω = 0 takes the place of that condition.
"""

from ufl import Form, Measure, dot, grad
from ufl.core.expr import Expr

from phoretic_fem.forms.stokes import FlowFields
from phoretic_fem.forms.transport import TransportFields


def no_slip(f: FlowFields, stream: Expr, ds_wall: Measure) -> Form:
    """Return the term by which ψ has the normal slope of a `stream` on a wall of any shape."""
    return -dot(grad(stream), f.n) * f.phi / f.rho * ds_wall


def mesh_motion(f: TransportFields, peclet: Expr, velocity: Expr) -> Form:
    """Return the weak form of −Pe w·∇c, where the nodes move at the `velocity` w, as (z, ρ).

    With it, the time derivative of the storage is that at a moving node.
    """
    return -peclet * f.rho * dot(velocity, grad(f.c)) * f.q * f.dx
