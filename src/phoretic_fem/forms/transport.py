"""The terms of a species in a fluid: Pe (∂c/∂t + v·∇c) = D ∇²c − k c + reaction.

Each term is signed as it stands on the left side, so the terms sum to zero. They serve inside a
drop too, with the measure and the streamfunction there.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from ufl import Form, Measure, as_vector, dot, grad
from ufl.core.expr import Expr

from phoretic_fem.forms.stokes import axisymmetric_gradient


@dataclass(frozen=True, kw_only=True)
class TransportFields:
    """The fields and measures that transport terms, built in or the user's own, are made of.

    The terms of this module need only the first seven, from `c` to `ds`.

    Attributes:
        c: The concentration.
        q: The test function of c, which vanishes on any outer sphere.
        psi: The streamfunction ψ.
        z: The place along the axis.
        rho: The distance ρ from the axis.
        dx: The measure of the fluid.
        ds: The measure of the particle's surface.
        dx_inside: The measure of the inside of a drop.
        n: The surface's unit normal, into the fluid.
        species: Each concentration by its name, c among them.
        tests: The test function of each concentration, by the same name.
        parameters: The numbers of the case's table `parameters`, by name.
        peclet: The Péclet number Pe.
        time: The time t.
        speed: The particle's speed U along z.
        gradient: A function that gives a scalar's gradient in three dimensions, as (z, ρ, φ).
        flow: The velocity in the particle's frame, as (z, ρ, φ).
        laboratory_flow: The velocity in the laboratory, as (z, ρ, φ).
        particle_velocity: The particle's velocity in the laboratory, as (z, ρ, φ).
        axes: The laboratory's unit vectors along x, y and z, each as (z, ρ, φ).
    """

    c: Expr
    q: Expr
    psi: Expr
    z: Expr
    rho: Expr
    dx: Measure
    ds: Measure
    dx_inside: Measure = None
    n: Expr = None
    species: Mapping[str, Expr] = field(default_factory=dict)
    tests: Mapping[str, Expr] = field(default_factory=dict)
    parameters: Mapping[str, Expr] = field(default_factory=dict)
    peclet: Expr = None
    time: Expr = None
    speed: Expr = None
    gradient: Callable[[Expr], Expr] = axisymmetric_gradient
    flow: Expr = None
    laboratory_flow: Expr = None
    particle_velocity: Expr = None
    axes: Sequence[Expr] = ()

    @property
    def normal(self) -> Expr:
        """The surface's unit normal `n` in three dimensions, as (z, ρ, φ)."""
        return as_vector([self.n[0], self.n[1], 0])

    @property
    def t(self) -> Expr:
        """The surface's unit tangent, toward growing θ."""
        return as_vector([-self.n[1], self.n[0]])

    @property
    def velocity(self) -> Expr:
        """The velocity (v_z, v_ρ) that ψ gives, in the particle's frame."""
        return as_vector([self.psi.dx(1), -self.psi.dx(0)]) / self.rho


type Term = Callable[[TransportFields], Form]


def storage(f: TransportFields, peclet: Expr) -> Form:
    """Return the weak form of Pe c. Its time derivative is the term Pe ∂c/∂t."""
    return peclet * f.rho * f.c * f.q * f.dx


def advection(f: TransportFields, peclet: Expr) -> Form:
    """Return the weak form of Pe v·∇c. The weight ρ cancels the 1/ρ of the velocity."""
    return peclet * (f.psi.dx(1) * f.c.dx(0) - f.psi.dx(0) * f.c.dx(1)) * f.q * f.dx


def diffusion(f: TransportFields) -> Form:
    """Return the weak form of −∇²c, integrated by parts. Multiply it by the diffusivity D."""
    return f.rho * dot(grad(f.c), grad(f.q)) * f.dx


def sink(f: TransportFields, rate: Expr) -> Form:
    """Return the weak form of k c, a first-order reaction in the fluid at the `rate` k."""
    return rate * f.rho * f.c * f.q * f.dx


def reaction(f: TransportFields, gain: Expr) -> Form:
    """Return the term of a reaction in the fluid, which makes `gain` per volume and time."""
    return -gain * f.rho * f.q * f.dx


def kinetics(f: TransportFields, damkohler: Expr) -> Form:
    """Return the term of a first-order reaction on the particle: Da c in ∂c/∂n − Da c = −A."""
    return damkohler * f.rho * f.c * f.q * f.ds


def emission(f: TransportFields, activity: Expr) -> Form:
    """Return the term of the flux −D ∂c/∂n = A from the particle, where A is the `activity`."""
    return -activity * f.rho * f.q * f.ds


def surface_moment(f: TransportFields, weight: Expr) -> Form:
    """Return the integral of `weight` × q over the particle, per radian about the axis."""
    return weight * f.rho * f.q * f.ds
