"""Off the axis: the Stokes flow of one azimuthal mode m, and transport in three dimensions.

Vectors are (z, ρ, φ). In a mode, u_z, u_ρ and p go as cos mφ, and u_φ as sin mφ. The flow's terms
sum to zero. What they leave over on the particle is its load on the fluid, over π.
For m = 0 it is over 2π, and u_φ is a swirl that does not vary with φ either.
"""

import math
from dataclasses import dataclass
from typing import Any

from ufl import Form, Measure, dot, grad, sqrt
from ufl.core.expr import Expr

from phoretic_fem.forms.stokes import SlipFields
from phoretic_fem.forms.transport import TransportFields

_HALF = math.sqrt(0.5)
# The directions in which the vector Laplacian is three scalar ones, by their wavenumber less m.
# On the axis a component vanishes unless its wavenumber is 0.
COMPONENTS = {0: (1.0, 0.0, 0.0), 1: (0.0, _HALF, _HALF), -1: (0.0, _HALF, -_HALF)}


@dataclass(frozen=True, kw_only=True)
class ModeFields:
    """What the terms of a mode's flow are made of.

    Attributes:
        u: The velocity's amplitudes, in the frame of the fluid far away.
        w: Their test function.
        m: The azimuthal wavenumber.
        z: The place along the axis.
        rho: The distance ρ from it.
        n: The unit normal (z, ρ), into the fluid.
        dx: The fluid.
        ds: The particle's surface.
        ds_outer: The outer sphere.
    """

    u: Expr
    w: Expr
    m: Expr
    z: Expr
    rho: Expr
    n: Expr
    dx: Measure
    ds: Measure
    ds_outer: Measure


def viscosity(f: ModeFields, u: Expr, w: Expr, wavenumber: Expr) -> Form:
    """−∇²u, for one of the `COMPONENTS` of the velocity and of its test function."""
    return (f.rho * dot(grad(u), grad(w)) + wavenumber**2 * u * w / f.rho) * f.dx


def incompressibility(f: ModeFields, q: Expr) -> Form:
    """−∇·u, tested with q. With w for u and the pressure for q, it is the term ∇p."""
    return -(f.rho * (f.u[0].dx(0) + f.u[1].dx(1)) + f.u[1] + f.m * f.u[2]) * q * f.dx


def stokeslet_far_field(f: ModeFields) -> Form:
    """∂u/∂r − p n = −(u + (u·n) n)/R on the outer sphere, which is exact for a Stokeslet."""
    across = (f.u[0] * f.n[0] + f.u[1] * f.n[1]) * (f.w[0] * f.n[0] + f.w[1] * f.n[1])
    return f.rho * (dot(f.u, f.w) + across) / sqrt(f.z**2 + f.rho**2) * f.ds_outer


def exterior_rates(degree: int) -> tuple[float, float, float]:
    """The exact κ in ∂u/∂r − p n = −κ u/R, for an unbounded flow of the harmonic Y of degree l.

    They are for u along l Y n + ∇ₛY, along −(l + 1) Y n + ∇ₛY, and along n × ∇ₛY.
    """
    return 3 * degree**2 / (degree + 1), degree + 2, degree + 1


def surface_slip(f: ModeFields, along: Expr, around: Expr) -> Form:
    """The moments of a velocity that has these speeds toward growing θ and φ."""
    return f.rho * (along * (f.n[0] * f.w[1] - f.n[1] * f.w[0]) + around * f.w[2]) * f.ds


def torque_remainder(f: ModeFields) -> Form:
    """For m = 0 or 1: what the torque on the fluid has beyond the moment of the load."""
    tilting, swirling = f.n[0] * (f.w[1] - f.w[2]) - f.n[1] * f.w[0], f.n[1] * f.w[2]
    return f.rho * (f.m * tilting + (1 - f.m) * swirling) * f.ds


def rigid_motions(z: Any, rho: Any, m: int = 1) -> list[list[Any]]:
    """For m = 1 the translation e_x and the turning e_y × r, and for m = 0 e_z and e_z × r."""
    if m == 0:
        return [[1 + 0 * z, 0 * z, 0 * z], [0 * z, 0 * z, rho]]
    return [[0 * z, 1 + 0 * z, -1 + 0 * z], [-rho, z, -z]]


def advection(f: TransportFields, peclet: Expr) -> Form:
    """Pe v·∇c."""
    return peclet * f.rho * dot(f.flow, f.gradient(f.c)) * f.q * f.dx


def diffusion(f: TransportFields) -> Form:
    """−∇²c."""
    return f.rho * dot(f.gradient(f.c), f.gradient(f.q)) * f.dx


def surface_advection(f: TransportFields, peclet: Expr, velocity: Expr) -> Form:
    """Pe ∇ₛ·(c u), for the surface's own velocity u."""
    return -peclet * f.rho * f.c * dot(velocity, _along_surface(f, f.q)) * f.ds


def surface_diffusion(f: TransportFields) -> Form:
    """−∇ₛ²c."""
    return f.rho * dot(_along_surface(f, f.c), _along_surface(f, f.q)) * f.ds


def phoretic_slip(f: SlipFields) -> Expr:
    """M ∇c, of which the part along the surface counts."""
    return f.mobility * f.gradient(f.c)


def _along_surface(f: TransportFields, field: Expr) -> Expr:
    return f.gradient(field) - dot(f.normal, f.gradient(field)) * f.normal
