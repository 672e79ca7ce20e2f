"""The outer sphere, which stands for an unbounded fluid at rest."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import ufl
from numpy.polynomial import legendre
from scipy.special import sph_legendre_p
from ufl.core.expr import Expr

from phoretic_fem.forms import azimuthal, stokes
from phoretic_fem.models.boundaries.boundary import Boundary, ExteriorModes
from phoretic_fem.models.frames import SPEED
from phoretic_fem.parallel import Array

# What the degree n reflects comes back to a unit sphere weakened by about R⁻²ⁿ.
_EXACT_DEGREES = 32
_NODES_PER_DEGREE = 3
# The vector harmonics divide by sin θ, so they are taken this far from the poles.
_OFF_POLE = 1e-7


class OuterSphere(Boundary):
    """A sphere about the origin that holds the species at `far`, and lets the flow pass."""

    name = "outer"
    place = "on the outer sphere"
    fixes_species = True
    wake_advice = "a thin wake is better cut short with mesh.outer_radius"

    @property
    def reservoir_radius(self) -> float:
        return self.domain.outer_radius

    def flow_terms(self, f: stokes.FlowFields, amplitudes: Mapping[str, Expr]) -> ufl.Form:
        return stokes.stokeslet_far_field(replace(f, ds_outer=self.ds), amplitudes[SPEED])

    def exterior_streams(self, points: Array, most: int) -> ExteriorModes | None:
        """Return the first Gegenbauer modes, sin²θ Pₙ′(cos θ) for n = 1, 2, and so on."""
        count = min(_EXACT_DEGREES, most)
        radius = self.domain.outer_radius
        cosine = points[:, 0] / radius
        derivatives = legendre.legder(np.eye(count + 1)[:, 1:])
        shapes = (1 - cosine**2) * legendre.legval(cosine, derivatives)
        rates = [stokes.exterior_slopes(order, radius) for order in range(2, count + 2)]
        return ExteriorModes(shapes, np.array(rates))

    def mode_terms(self, f: azimuthal.ModeFields) -> ufl.Form:
        return azimuthal.stokeslet_far_field(replace(f, ds_outer=self.ds))

    def exterior_velocities(self, points: Array, m: int) -> ExteriorModes | None:
        """Return Lamb's three vector harmonics for each degree."""
        degrees = range(max(m, 1), min(m + _EXACT_DEGREES, len(points) // _NODES_PER_DEGREE))
        if not degrees:
            return None
        z, rho = points.T
        theta = np.clip(np.arctan2(abs(rho), z), _OFF_POLE, np.pi - _OFF_POLE)
        shapes = np.hstack([_vector_harmonics(degree, m, theta) for degree in degrees])
        rates = np.ravel([azimuthal.exterior_rates(degree) for degree in degrees])
        return ExteriorModes(shapes, rates / self.domain.outer_radius)


class PaperSphere(OuterSphere):
    """The outer sphere with the paper's condition on the axisymmetric flow, which is not exact."""

    def flow_terms(self, f: stokes.FlowFields, amplitudes: Mapping[str, Expr]) -> ufl.Form:
        return stokes.paper_far_field(replace(f, ds_outer=self.ds), amplitudes[SPEED])

    def exterior_streams(self, points: Array, most: int) -> None:
        return None


def _vector_harmonics(degree: int, m: int, theta: Array) -> Array:
    """Return the three harmonics of `azimuthal.exterior_rates`, each as a column."""
    value, slope = sph_legendre_p(degree, m, theta, diff_n=1)
    cos = np.cos(theta)
    sin = np.sin(theta)
    around = -m * value / sin
    in_spherical_parts = (
        (degree * value, slope, around),
        (-(degree + 1) * value, slope, around),
        (0, around, slope),
    )
    columns = [
        np.concatenate([radial * cos - polar * sin, radial * sin + polar * cos, swirl])
        for radial, polar, swirl in in_spherical_parts
    ]
    return np.column_stack(columns)
