"""The terms off the axis: the Stokes flow of one azimuthal mode, and transport in three dimensions.

Vectors are (z, ρ, φ). In the mode of the wavenumber m, u_z, u_ρ and p go as cos mφ, and u_φ as
sin mφ. For m = 0, u_φ is a swirl that does not vary with φ either.

The flow's terms sum to zero. Their residual on the particle is its load on the fluid, divided
by π, or for m = 0 by 2π.
"""

import math
from dataclasses import dataclass
from typing import Any

from ufl import Form, Measure, dot, grad, sqrt
from ufl.core.expr import Expr

from phoretic_fem.forms.stokes import SlipFields
from phoretic_fem.forms.transport import TransportFields

_SQRT_HALF = math.sqrt(0.5)
# Along these unit vectors, the vector Laplacian separates into three scalar ones. The component
# with the key k has the wavenumber m + k, and vanishes on the axis unless that is 0.
COMPONENTS = {
    0: (1.0, 0.0, 0.0),
    1: (0.0, _SQRT_HALF, _SQRT_HALF),
    -1: (0.0, _SQRT_HALF, -_SQRT_HALF),
}


@dataclass(frozen=True, kw_only=True)
class ModeFields:
    """The fields and measures that the terms of one mode's flow are made of.

    Attributes:
        u: The velocity's amplitudes, in the frame of the fluid far away.
        w: The test function of those amplitudes.
        m: The azimuthal wavenumber.
        z: The place along the axis.
        rho: The distance ρ from the axis.
        n: The unit normal (z, ρ), into the fluid.
        dx: The measure of the fluid.
        ds: The measure of the particle's surface.
        ds_outer: The measure of the outer sphere.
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
    """Return the weak form of −∇²u for one of the velocity's `COMPONENTS`.

    `u` and `w` are that component of the velocity and of its test function, and `wavenumber` is
    the component's own.
    """
    return (f.rho * dot(grad(u), grad(w)) + wavenumber**2 * u * w / f.rho) * f.dx


def incompressibility(f: ModeFields, q: Expr) -> Form:
    """Return the weak form of −∇·u, with the test function `q`.

    Its transpose, with w in the place of u and the pressure in that of q, is the term ∇p.
    """
    rho_divergence = f.rho * (f.u[0].dx(0) + f.u[1].dx(1)) + f.u[1] + f.m * f.u[2]
    return -rho_divergence * q * f.dx


def stokeslet_far_field(f: ModeFields) -> Form:
    """Return the term of ∂u/∂r − p n = −(u + (u·n) n)/R on the outer sphere.

    That condition is exact for a Stokeslet.
    """
    u_normal = f.u[0] * f.n[0] + f.u[1] * f.n[1]
    w_normal = f.w[0] * f.n[0] + f.w[1] * f.n[1]
    radius = sqrt(f.z**2 + f.rho**2)
    return f.rho * (dot(f.u, f.w) + u_normal * w_normal) / radius * f.ds_outer


def exterior_rates(degree: int) -> tuple[float, float, float]:
    """Return the exact κ in ∂u/∂r − p n = −κ u/R for the three unbounded flows of a harmonic.

    With the spherical harmonic Y of this `degree` l, those flows have u along l Y n + ∇ₛY, along
    −(l + 1) Y n + ∇ₛY, and along n × ∇ₛY.
    """
    return 3 * degree**2 / (degree + 1), degree + 2, degree + 1


def surface_slip(f: ModeFields, along: Expr, around: Expr) -> Form:
    """Return the integral over the particle of a slip velocity times the test function.

    The slip has the speed `along` toward growing θ, and `around` toward growing φ.
    """
    w_along = f.n[0] * f.w[1] - f.n[1] * f.w[0]
    return f.rho * (along * w_along + around * f.w[2]) * f.ds


def torque_remainder(f: ModeFields) -> Form:
    """Return the part of the torque on the fluid that the moment of the load leaves out.

    The test function stands for the velocity on the particle. The wavenumber m must be 0 or 1.
    """
    tilting = f.n[0] * (f.w[1] - f.w[2]) - f.n[1] * f.w[0]
    swirling = f.n[1] * f.w[2]
    return f.rho * (f.m * tilting + (1 - f.m) * swirling) * f.ds


def rigid_motions(z: Any, rho: Any, m: int = 1) -> list[list[Any]]:
    """Return the amplitudes (z, ρ, φ) of a mode's unit translation and of its unit rotation.

    For m = 1 they are e_x and e_y × r, and for m = 0 they are e_z and e_z × r. The places `z` and
    `rho` may be arrays or UFL.
    """
    zero = 0 * z  # which has the type and the shape of z
    if m == 0:
        return [[1 + zero, zero, zero], [zero, zero, rho]]
    return [[zero, 1 + zero, -1 + zero], [-rho, z, -z]]


def advection(f: TransportFields, peclet: Expr) -> Form:
    """Return the weak form of Pe v·∇c in three dimensions, where v is `f.flow`."""
    return peclet * f.rho * dot(f.flow, f.gradient(f.c)) * f.q * f.dx


def diffusion(f: TransportFields) -> Form:
    """Return the weak form of −∇²c in three dimensions."""
    return f.rho * dot(f.gradient(f.c), f.gradient(f.q)) * f.dx


def surface_advection(f: TransportFields, peclet: Expr, velocity: Expr) -> Form:
    """Return the weak form of Pe ∇ₛ·(c u), where u is the surface's own `velocity` (z, ρ, φ)."""
    return -peclet * f.rho * f.c * dot(velocity, along_surface(f, f.q)) * f.ds


def surface_diffusion(f: TransportFields) -> Form:
    """Return the weak form of −∇ₛ²c in three dimensions."""
    return f.rho * dot(along_surface(f, f.c), along_surface(f, f.q)) * f.ds


def phoretic_slip(f: SlipFields) -> Expr:
    """Return the vector M ∇c as (z, ρ, φ). Its part along the surface is the slip."""
    return f.mobility * f.gradient(f.c)


def along_surface(f: TransportFields, field: Expr) -> Expr:
    """Return the surface gradient ∇ₛ of a field, as (z, ρ, φ)."""
    return f.gradient(field) - dot(f.normal, f.gradient(field)) * f.normal
