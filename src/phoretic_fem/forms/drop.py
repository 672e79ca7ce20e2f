"""The conditions on a spherical drop, which join the flows on its two sides.

The viscosity ratio η is inner over outer. The slip ratio ξ, from Morozov and Michelin (2019),
weighs slip against Marangoni stress. The conditions are scaled so that every drop has the rigid
sphere's speed U = −(2/3) M c₁.
"""

from dataclasses import dataclass

from ufl import Form, Measure
from ufl.core.expr import Expr


@dataclass(frozen=True, kw_only=True)
class InterfaceFields:
    """The fields that the conditions on a drop are made of.

    Speeds are along the surface, toward growing θ.

    Attributes:
        outer_speed: The speed u_o of the fluid outside.
        inner_speed: The speed u_i of the fluid inside.
        outer_Omega: The weighted vorticity Ω outside.
        inner_Omega: The weighted vorticity Ω inside.
        drive: The product M ∂c/∂θ, which drives both the stress and the slip.
        w: A test function, which vanishes at the poles.
        rho: The distance ρ from the axis.
        ds: The measure of the drop's surface.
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
    """Return the weak form of τ_o − η τ_i = −marangoni × M ∂c/∂θ.

    τ = ω − 2u is the shear stress over the viscosity, outside and inside. The factor `marangoni`
    comes from `strengths`.
    """
    outer_shear = f.outer_Omega / f.rho - 2 * f.outer_speed
    inner_shear = f.inner_Omega / f.rho - 2 * f.inner_speed
    return (outer_shear - viscosity_ratio * inner_shear + marangoni * f.drive) * f.w * f.ds


def slip_jump(f: InterfaceFields, phoretic: Expr) -> Form:
    """Return the weak form of u_o − u_i = phoretic × M ∂c/∂θ, with `phoretic` from `strengths`."""
    return (f.outer_speed - f.inner_speed - phoretic * f.drive) * f.w * f.ds


def strengths(viscosity_ratio: float, slip_ratio: float) -> tuple[float, float]:
    """Return the factors `marangoni` and `phoretic` of a drop with the ratios η and ξ.

    They are (2 + 3η)/(1 + 3ξ), and ξ/η times that. A bubble, η = 0, needs ξ = 0.
    """
    marangoni = (2 + 3 * viscosity_ratio) / (1 + 3 * slip_ratio)
    phoretic = marangoni * slip_ratio / viscosity_ratio if slip_ratio else 0.0
    return marangoni, phoretic
