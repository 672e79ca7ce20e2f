"""Solute transport, Pe (∂c/∂t + v·∇c) = ∇²c − k c. The terms sum to zero; c = 0 far away."""

from collections.abc import Callable
from dataclasses import dataclass

from ufl import Form, Measure, dot, grad
from ufl.core.expr import Expr


@dataclass(frozen=True, kw_only=True)
class TransportFields:
    """What the transport terms, built in or the user's own, are made of.

    Attributes:
        c: The concentration.
        q: Its test function, which vanishes on the outer sphere.
        psi: The streamfunction ψ.
        z: The place along the axis.
        rho: The distance ρ from it.
        dx: The fluid.
        ds: The particle's surface.
    """

    c: Expr
    q: Expr
    psi: Expr
    z: Expr
    rho: Expr
    dx: Measure
    ds: Measure


type Term = Callable[[TransportFields], Form]


def storage(f: TransportFields, peclet: Expr) -> Form:
    """Pe c, whose rate of change the θ-scheme takes over a step."""
    return peclet * f.rho * f.c * f.q * f.dx


def advection(f: TransportFields, peclet: Expr) -> Form:
    """Pe v·∇c. The weight ρ cancels the 1/ρ of the velocity."""
    return peclet * (f.psi.dx(1) * f.c.dx(0) - f.psi.dx(0) * f.c.dx(1)) * f.q * f.dx


def diffusion(f: TransportFields) -> Form:
    """−∇²c."""
    return f.rho * dot(grad(f.c), grad(f.q)) * f.dx


def sink(f: TransportFields, rate: Expr) -> Form:
    """k c, a first-order reaction in the fluid."""
    return rate * f.rho * f.c * f.q * f.dx


def kinetics(f: TransportFields, damkohler: Expr) -> Form:
    """Da c in ∂c/∂n − Da c = −A, a first-order reaction on the particle."""
    return damkohler * f.rho * f.c * f.q * f.ds


def emission(f: TransportFields, activity: Expr) -> Form:
    """∂c/∂n = −A on the particle."""
    return -activity * f.rho * f.q * f.ds


def surface_moment(f: TransportFields, weight: Expr) -> Form:
    """The integral of weight × q over the particle's surface, per radian about the axis."""
    return weight * f.rho * f.q * f.ds
