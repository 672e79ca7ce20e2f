"""The conditions on a spherical drop, which join the flows on its two sides.

The viscosity ratio η is inner over outer. The slip ratio m of Morozov and Michelin (2019) weighs
slip against Marangoni stress. Both are scaled so that any drop has the rigid U = −(2/3) M c₁.
"""

from dataclasses import dataclass

from ufl import Form, Measure
from ufl.core.expr import Expr


@dataclass(frozen=True, kw_only=True)
class InterfaceFields:
    """What the conditions are made of. Speeds are along the surface, toward growing θ.

    Attributes:
        outer_speed: u_o, of the fluid outside.
        inner_speed: u_i, of the fluid inside.
        outer_Omega: The weighted vorticity Ω outside.
        inner_Omega: That inside.
        drive: M ∂c/∂θ.
        w: A test function, which vanishes at the poles.
        rho: The distance ρ from the axis.
        ds: The drop's surface.
    """

    outer_speed: Expr
    inner_speed: Expr
    outer_Omega: Expr
    inner_Omega: Expr
    drive: Expr
    w: Expr
    rho: Expr
    ds: Measure


def stress_balance(f: InterfaceFields, viscosity_ratio: Expr, marangoni: Expr) -> Form:
    """τ_o − η τ_i = −marangoni × M ∂c/∂θ, with the shear stress τ = ω − 2u."""
    outer = f.outer_Omega / f.rho - 2 * f.outer_speed
    inner = f.inner_Omega / f.rho - 2 * f.inner_speed
    return (outer - viscosity_ratio * inner + marangoni * f.drive) * f.w * f.ds


def slip_jump(f: InterfaceFields, phoretic: Expr) -> Form:
    """u_o − u_i = phoretic × M ∂c/∂θ."""
    return (f.outer_speed - f.inner_speed - phoretic * f.drive) * f.w * f.ds


def strengths(viscosity_ratio: float, slip_ratio: float) -> tuple[float, float]:
    """The factors `marangoni` and `phoretic`."""
    marangoni = (2 + 3 * viscosity_ratio) / (1 + 3 * slip_ratio)
    return marangoni, marangoni * slip_ratio / viscosity_ratio if slip_ratio else 0.0
