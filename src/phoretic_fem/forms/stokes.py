"""The terms of Stokes flow, in the streamfunction ψ and the weighted vorticity Ω = ρω.

The velocity is v = (ψ_ρ e_z − ψ_z e_ρ)/ρ. The terms of one problem sum to zero, with ψ = 0 on
the particle and the axis, and Ω = 0 on the axis. E² = ∂²/∂z² + ρ ∂/∂ρ (1/ρ ∂/∂ρ) is Stokes's
operator.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import ufl
from ufl import Form, Measure, dot, grad
from ufl.core.expr import Expr


@dataclass(frozen=True, kw_only=True)
class FlowFields:
    """The fields and measures that the flow's terms are made of.

    Attributes:
        psi: The streamfunction ψ.
        Omega: The weighted vorticity Ω.
        chi: A test function, which vanishes where ψ is set.
        phi: A test function, which vanishes where Ω is set.
        z: The place along the axis.
        rho: The distance ρ from the axis.
        n: The unit normal, into the fluid.
        dx: The measure of the fluid.
        ds: The measure of the particle's surface.
        ds_outer: The measure of the outer sphere.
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
    """Return the gradient (z, ρ, φ) of a scalar that does not depend on φ."""
    return ufl.as_vector([scalar.dx(0), scalar.dx(1), 0])


@dataclass(frozen=True, kw_only=True)
class SlipFields:
    """The fields that a slip law, built in or the user's own, is made of.

    Attributes:
        c: The concentration.
        mobility: The phoretic mobility M.
        z: The place along the axis.
        rho: The distance ρ from the axis.
        n: The unit normal, into the fluid.
        species: Each concentration by its name, c among them.
        parameters: The numbers of the case's table `parameters`, by name.
        gradient: A function that gives a scalar's gradient in three dimensions, as (z, ρ, φ).
        axes: The laboratory's unit vectors along x, y and z, each as (z, ρ, φ).
    """

    c: Expr
    mobility: Expr
    z: Expr
    rho: Expr
    n: Expr
    species: Mapping[str, Expr] = field(default_factory=dict)
    parameters: Mapping[str, Expr] = field(default_factory=dict)
    gradient: Callable[[Expr], Expr] = axisymmetric_gradient
    axes: Sequence[Expr] = ()

    @property
    def t(self) -> Expr:
        """The unit tangent, toward growing θ."""
        return ufl.as_vector([-self.n[1], self.n[0]])


type SlipLaw = Callable[[SlipFields], Expr]


def vorticity_definition(f: FlowFields) -> Form:
    """Return the weak form of Ω + E²ψ = 0, which defines the vorticity. Its test is `phi`."""
    return (f.Omega * f.phi - dot(grad(f.psi), grad(f.phi))) / f.rho * f.dx


def vorticity_balance(f: FlowFields) -> Form:
    """Return the weak form of E²Ω = 0, the curl of Stokes's equations. Its test is `chi`."""
    return -dot(grad(f.Omega), grad(f.chi)) / f.rho * f.dx


def surface_slip(f: FlowFields, slip: Expr) -> Form:
    """Return the term that has the fluid slide on the particle at `slip`, toward growing θ."""
    return slip * f.phi * f.ds


def phoretic_slip(f: SlipFields) -> Expr:
    """Return the phoretic slip v_s = M t·∇c, toward growing θ."""
    return f.mobility * dot(f.t, grad(f.c))


def stokeslet_far_field(f: FlowFields, speed: Expr) -> Form:
    """Return the condition that the flow on the outer sphere is a stream plus a Stokeslet.

    The stream is −U e_z, where U is the particle's `speed`. The Stokeslet may have any strength.
    """
    r = _radius(f)
    dpsi_dr = f.psi / r - speed * f.rho**2 / (2 * r)
    dOmega_dr = -f.Omega / r
    return _outer_slopes(f, dpsi_dr, dOmega_dr)


def outer_moment(f: FlowFields, shape: Expr) -> Form:
    """Return the inner product of a `shape` with the test function `phi` on the outer sphere.

    It has the weight 1/ρ, with which the Gegenbauer modes of ψ and Ω are orthogonal.
    """
    return shape * f.phi / f.rho * f.ds_outer


def exterior_slopes(order: int, radius: float) -> list[list[float]]:
    """Return what `stokeslet_far_field` lacks for one Gegenbauer mode of an unbounded flow.

    Beyond the outer sphere of this `radius`, the mode of the `order` n ≥ 2 of ψ + Uρ²/2 is a sum of
    r¹⁻ⁿ and r³⁻ⁿ. The 2 × 2 matrix takes that mode and the same one of Ω to the missing parts of
    ∂ψ/∂r and ∂Ω/∂r.
    """
    return [[-order / radius, radius / (2 * order - 3)], [0.0, (2 - order) / radius]]


def paper_far_field(f: FlowFields, speed: Expr) -> Form:
    """Return the paper's condition on the outer sphere, for a particle of the `speed` U.

    There ∂ψ/∂r is that of the stream −U e_z alone, and ∂ω/∂r = 0.
    """
    r = _radius(f)
    dpsi_dr = -speed * f.rho**2 / r
    dOmega_dr = f.Omega / r
    return _outer_slopes(f, dpsi_dr, dOmega_dr)


def hydrodynamic_force(f: FlowFields, lifting: Expr) -> Form:
    """Return the fluid's force on the particle along z, F = π ∮ (ρ ∂Ω/∂n − 2 Ω n_ρ) ds.

    This is right only for Stokes's equations with no added term. The formula takes the pressure
    from those equations, and it is evaluated with E²Ω = 0. So with a body force, inertia, a porous
    medium's drag or a varying viscosity, it gives a wrong force.

    Differentiating Ω on the surface would cost two digits, so that part is the residual of the
    vorticity balance, with `lifting` as its test function.

    Args:
        f: The fields of a solved flow.
        lifting: A finite element function that is ρ² at the particle's nodes, and 0 at all others.
    """
    residual = dot(grad(f.Omega), grad(lifting)) / f.rho * f.dx
    return -ufl.pi * (residual + 2 * f.Omega * f.n[1] * f.ds)


def _outer_slopes(f: FlowFields, dpsi_dr: Expr, dOmega_dr: Expr) -> Form:
    """Return the boundary terms that give ψ and Ω these radial slopes on the outer sphere."""
    return (dpsi_dr * f.phi + dOmega_dr * f.chi) / f.rho * f.ds_outer


def _radius(f: FlowFields) -> Expr:
    return ufl.sqrt(f.z**2 + f.rho**2)
