"""A particle on the axis of a tube of radius b, whose fluid has the mean speed W far from it.

In the particle's frame the wall moves at −U. On the wall and the ends ψ is that of the `stream`.
"""

from typing import Any

from ufl import Form, Measure, max_value, pi
from ufl.core.expr import Expr

from phoretic_fem.forms.stokes import FlowFields
from phoretic_fem.forms.transport import TransportFields


def stream(rho: Any, radius: Any, imposed: Any, speed: Any) -> Any:
    """The ψ of v_z = 2W (1 − ρ²/b²) − U."""
    return imposed * rho**2 * (1 - rho**2 / (2 * radius**2)) - speed * rho**2 / 2


def moving_wall(f: FlowFields, speed: Expr, ds_wall: Measure) -> Form:
    """∂ψ/∂ρ = −U b on the wall. On the ends ∂ψ/∂z = 0, which needs no term."""
    return -speed * f.phi * ds_wall


def inflow(f: TransportFields, peclet: Expr, far: Expr, seepage: Expr, ds_ends: Measure) -> Form:
    """Fluid that enters brings the value `far`, and nothing diffuses out against it.

    Where fluid leaves, ∂c/∂n = 0. Where Pe |v| is less than a faint `seepage`, that takes its
    place, since nothing else might fix the level of c.
    """
    entering = peclet * f.n[0] * f.psi.dx(1)
    rate = max_value(entering, max_value(seepage * f.rho - abs(entering), 0))
    return rate * (f.c - far) * f.q * ds_ends


def gauge(f: TransportFields, far: Expr, ds_ends: Measure) -> Form:
    """Sets c to `far` at the +z end. It changes nothing else, if nothing has to leave the tube."""
    return max_value(-f.n[0], 0) * f.rho * (f.c - far) * f.q * ds_ends


def wall_drag(f: FlowFields, imposed: Expr, ds_wall: Measure) -> Form:
    """The fluid's force on the wall along z, beyond that of the Poiseuille flow."""
    return 2 * pi * (f.Omega - 4 * imposed) * ds_wall
