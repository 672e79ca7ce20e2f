"""Stokes flow in the streamfunction ψ and the weighted vorticity Ω = ρω.

The velocity is v = (ψ_ρ e_z − ψ_z e_ρ)/ρ. The terms of one problem sum to zero, with ψ = 0 on
the particle and the axis, and Ω = 0 on the axis.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import ufl
from ufl import Form, Measure, dot, grad
from ufl.core.expr import Expr


@dataclass(frozen=True, kw_only=True)
class FlowFields:
    """What the flow's terms are made of.

    Attributes:
        psi: The streamfunction ψ.
        Omega: The weighted vorticity Ω.
        chi: A test function, which vanishes where ψ is set.
        phi: A test function, which vanishes where Ω is set.
        z: The place along the axis.
        rho: The distance ρ from it.
        n: The unit normal, into the fluid.
        dx: The fluid.
        ds: The particle's surface.
        ds_outer: The outer sphere.
    """

    psi: Expr
    Omega: Expr
    chi: Expr
    phi: Expr
    z: Expr
    rho: Expr
    n: Expr
    dx: Measure
    ds: Measure
    ds_outer: Measure


def axisymmetric_gradient(scalar: Expr) -> Expr:
    """As (z, ρ, φ), of what does not depend on φ."""
    return ufl.as_vector([scalar.dx(0), scalar.dx(1), 0])


@dataclass(frozen=True, kw_only=True)
class SlipFields:
    """What a slip law, built in or the user's own, is made of.

    Attributes:
        c: The concentration.
        mobility: M.
        z: The place along the axis.
        rho: The distance ρ from it.
        n: The unit normal, into the fluid.
        species: Each concentration by its name, c among them.
        parameters: The case's own numbers.
        gradient: Gives a scalar's gradient in three dimensions, as (z, ρ, φ).
    """

    c: Expr
    mobility: Expr
    z: Expr
    rho: Expr
    n: Expr
    species: Mapping[str, Expr] = field(default_factory=dict)
    parameters: Mapping[str, Expr] = field(default_factory=dict)
    gradient: Callable[[Expr], Expr] = axisymmetric_gradient

    @property
    def t(self) -> Expr:
        """The unit tangent, toward growing θ."""
        return ufl.as_vector([-self.n[1], self.n[0]])


type SlipLaw = Callable[[SlipFields], Expr]


def vorticity_definition(f: FlowFields) -> Form:
    """Ω + E²ψ = 0."""
    return (f.Omega * f.phi - dot(grad(f.psi), grad(f.phi))) / f.rho * f.dx


def vorticity_balance(f: FlowFields) -> Form:
    """E²Ω = 0."""
    return -dot(grad(f.Omega), grad(f.chi)) / f.rho * f.dx


def surface_slip(f: FlowFields, slip: Expr) -> Form:
    """The fluid slides along the particle at the speed v_s, toward growing θ."""
    return slip * f.phi * f.ds


def phoretic_slip(f: SlipFields) -> Expr:
    """v_s = M t·∇c."""
    return f.mobility * dot(f.t, grad(f.c))


def stokeslet_far_field(f: FlowFields, speed: Expr) -> Form:
    """On the outer sphere, the flow is the stream −U e_z plus a Stokeslet of any strength."""
    r = _radius(f)
    return _outer_slopes(f, f.psi / r - speed * f.rho**2 / (2 * r), -f.Omega / r)


def outer_moment(f: FlowFields, shape: Expr) -> Form:
    """The product on the outer sphere in which the Gegenbauer modes of ψ and Ω are orthogonal."""
    return shape * f.phi / f.rho * f.ds_outer


def exterior_slopes(order: int, radius: float) -> list[list[float]]:
    """What `stokeslet_far_field` lacks for the Gegenbauer mode n ≥ 2 of an unbounded flow.

    Beyond the outer sphere that mode of ψ + Uρ²/2 is a sum of r¹⁻ⁿ and r³⁻ⁿ. The matrix takes it
    and the mode of Ω to the missing parts of ∂ψ/∂r and ∂Ω/∂r.
    """
    return [[-order / radius, radius / (2 * order - 3)], [0.0, (2 - order) / radius]]


def paper_far_field(f: FlowFields, speed: Expr) -> Form:
    """On the outer sphere, ∂ψ/∂r is that of the stream −U e_z alone, and ∂ω/∂r = 0."""
    r = _radius(f)
    return _outer_slopes(f, -speed * f.rho**2 / r, f.Omega / r)


def hydrodynamic_force(f: FlowFields, lifting: Expr) -> Form:
    """F = π ∮ (ρ ∂Ω/∂n − 2 Ω n_ρ) ds, along z.

    Differentiating Ω on the surface would cost two digits, so that part is the residual of the
    vorticity balance against `lifting`: ρ² at the particle's nodes and 0 at all others.
    """
    residual = dot(grad(f.Omega), grad(lifting)) / f.rho * f.dx
    return -ufl.pi * (residual + 2 * f.Omega * f.n[1] * f.ds)


def _outer_slopes(f: FlowFields, dpsi_dr: Expr, dOmega_dr: Expr) -> Form:
    return (dpsi_dr * f.phi + dOmega_dr * f.chi) / f.rho * f.ds_outer


def _radius(f: FlowFields) -> Expr:
    return ufl.sqrt(f.z**2 + f.rho**2)
