"""The boundary terms of a tube of radius b, with the particle on its axis.

Far from the particle, the fluid has the mean speed W. In the particle's frame the wall moves at
−U. On the wall and the ends, ψ is set to that of `stream`.
"""

from typing import Any

from ufl import Form, Measure, max_value, pi
from ufl.core.expr import Expr

from phoretic_fem.forms.stokes import FlowFields
from phoretic_fem.forms.transport import TransportFields


def stream(rho: Any, radius: Any, imposed: Any, speed: Any) -> Any:
    """Return the ψ of Poiseuille flow in the particle's frame, v_z = 2W (1 − ρ²/b²) − U.

    The arguments are ρ, b, W and U. They may be numbers, arrays or UFL.
    """
    return imposed * rho**2 * (1 - rho**2 / (2 * radius**2)) - speed * rho**2 / 2


def moving_wall(f: FlowFields, speed: Expr, ds_wall: Measure) -> Form:
    """Return the term of no slip on the wall, ∂ψ/∂ρ = −U b, for a particle of the `speed` U.

    On the ends ∂ψ/∂z = 0, which needs no term.
    """
    return -speed * f.phi * ds_wall


def inflow(f: TransportFields, peclet: Expr, far: Expr, seepage: Expr, ds_ends: Measure) -> Form:
    """Return the term by which fluid that enters the tube brings the concentration `far`.

    Nothing diffuses out against that fluid. Where fluid leaves, ∂c/∂n = 0. Where Pe |v| is less
    than a faint `seepage`, the seepage takes its place, since nothing else might fix the level
    of c.
    """
    entering = peclet * f.n[0] * f.psi.dx(1)
    seeping = max_value(seepage * f.rho - abs(entering), 0)
    rate = max_value(entering, seeping)
    return rate * (f.c - far) * f.q * ds_ends


def gauge(f: TransportFields, far: Expr, ds_ends: Measure) -> Form:
    """Return the term that fixes the level of c, by setting it to `far` at the +z end.

    It changes nothing else, provided that none of the species has to leave the tube.
    """
    return max_value(-f.n[0], 0) * f.rho * (f.c - far) * f.q * ds_ends


def wall_drag(f: FlowFields, imposed: Expr, ds_wall: Measure) -> Form:
    """Return the fluid's force on the wall along z, less that of the `imposed` mean speed W."""
    return 2 * pi * (f.Omega - 4 * imposed) * ds_wall
