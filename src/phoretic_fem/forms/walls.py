"""A particle beside plane walls, on a mesh that follows the gap.

In the particle's frame the walls move at −U, and on the axis ψ = −Uρ²/2 on them. A solid plane
needs no term, since ∂ψ/∂z = 0 there. On a mirror Ω = 0 takes the place of that condition.

The flows of an azimuthal mode are amplitudes (z, ρ, φ), as in `forms.azimuthal`.
"""

from typing import Any

from ufl import Form, Measure, as_vector, dot, grad, sqrt
from ufl.core.expr import Expr

from phoretic_fem.forms.azimuthal import ModeFields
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


def poiseuille(z: Any, floor: float, ceiling: float) -> tuple[Any, Any]:
    """Return the speed of the flow between two walls whose mean is 1, and its slope along z."""
    factor = 6 / (ceiling - floor) ** 2
    return factor * (z - floor) * (ceiling - z), factor * (floor + ceiling - 2 * z)


def hele_shaw_flow(f: ModeFields, floor: Expr, ceiling: Expr, radius: Expr) -> tuple[Expr, Expr]:
    """Return the velocity and the pressure of the mode m ≥ 1, far out between two walls.

    The pressure is harmonic in the plane, and is 1 at the `radius`. All other flows of that mode
    fade within a few heights.
    """
    pressure = (radius / f.rho) ** f.m
    conductance = (f.z - floor) * (ceiling - f.z) / 2
    return conductance * as_vector([0, -pressure.dx(1), f.m * pressure / f.rho]), pressure


def sideways_stokeslet(f: ModeFields, mirror: Expr) -> tuple[Expr, Expr]:
    """Return the velocity and the pressure of a force along x, on the mirror at this height.

    From afar, that is the mode m = 1 of a particle together with its image.
    """
    z = f.z - mirror
    r = sqrt(z**2 + f.rho**2)
    velocity = as_vector([f.rho * z / r**3, 1 / r + f.rho**2 / r**3, -1 / r])
    return velocity, 2 * f.rho / r**3


def outer_moments(f: ModeFields, velocity: Expr) -> Form:
    """Return the integral over the outer boundary of a velocity times the test function."""
    return f.rho * dot(velocity, f.w) * f.ds_outer


def outer_loads(f: ModeFields, velocity: Expr, pressure: Expr) -> Form:
    """Return the term ∂u/∂n − p n, by which a flow beyond the outer boundary acts on it."""
    normal = as_vector([f.n[0], f.n[1], 0])
    return outer_moments(f, dot(grad(velocity), f.n) - pressure * normal)
