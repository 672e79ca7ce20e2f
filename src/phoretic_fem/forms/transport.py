"""A species in a fluid: Pe (∂c/∂t + v·∇c) = D ∇²c − k c + reaction. The terms sum to zero.

They serve inside a drop too, with the measure and the streamfunction there.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ufl import Form, Measure, as_vector, dot, grad
from ufl.core.expr import Expr

from phoretic_fem.forms.stokes import axisymmetric_gradient


@dataclass(frozen=True, kw_only=True)
class TransportFields:
    """What the transport terms, built in or the user's own, are made of.

    The built-in terms of this module need only the first seven.

    Attributes:
        c: The concentration.
        q: Its test function, which vanishes on any outer sphere.
        psi: The streamfunction ψ.
        z: The place along the axis.
        rho: The distance ρ from it.
        dx: The fluid.
        ds: The particle's surface.
        dx_inside: The inside of a drop.
        n: The surface's unit normal, into the fluid.
        species: Each concentration by its name, c among them.
        tests: Their test functions.
        parameters: The case's own numbers.
        peclet: Pe.
        time: t.
        speed: U.
        gradient: Gives a scalar's gradient in three dimensions, as (z, ρ, φ).
        flow: The velocity in the particle's frame, as such a vector.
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

    @property
    def normal(self) -> Expr:
        """`n`, as (z, ρ, φ)."""
        return as_vector([self.n[0], self.n[1], 0])

    @property
    def t(self) -> Expr:
        """The surface's unit tangent, toward growing θ."""
        return as_vector([-self.n[1], self.n[0]])

    @property
    def velocity(self) -> Expr:
        """(v_z, v_ρ), in the particle's frame."""
        return as_vector([self.psi.dx(1), -self.psi.dx(0)]) / self.rho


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


def reaction(f: TransportFields, gain: Expr) -> Form:
    """Any gain per volume."""
    return -gain * f.rho * f.q * f.dx


def kinetics(f: TransportFields, damkohler: Expr) -> Form:
    """Da c in ∂c/∂n − Da c = −A, a first-order reaction on the particle."""
    return damkohler * f.rho * f.c * f.q * f.ds


def emission(f: TransportFields, activity: Expr) -> Form:
    """A gain per area from the particle's surface, as in −D ∂c/∂n = A."""
    return -activity * f.rho * f.q * f.ds


def surface_moment(f: TransportFields, weight: Expr) -> Form:
    """The integral of weight × q over the particle's surface, per radian about the axis."""
    return weight * f.rho * f.q * f.ds
