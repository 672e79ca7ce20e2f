"""The unbounded fluid beyond the outer sphere, as a dense matrix on that sphere's nodes."""

import numpy as np
from scipy.special import sph_legendre_p

from phoretic_fem.flow.offaxis.terms import ModeTerms
from phoretic_fem.forms.azimuthal import exterior_rates
from phoretic_fem.parallel import Array

# What the degree l reflects comes back to a unit sphere weakened by about R⁻²ˡ.
_DEGREES = 32


def exterior(terms: ModeTerms, m: int) -> Array:
    """The local condition, made exact for those harmonics that the mesh resolves."""
    sphere, mass, local = terms.outer
    if not (degrees := range(max(m, 1), min(m + _DEGREES, sphere.size // 3))):
        return local
    z, rho = sphere.points.T
    theta = np.clip(np.arctan2(abs(rho), z), 1e-7, np.pi - 1e-7)
    shapes = np.hstack([_harmonics(degree, m, theta) for degree in degrees])
    moments = np.vstack([mass @ part for part in np.split(shapes, 3)])
    # Orthonormal on this very mesh, so that a coarse one keeps them apart too.
    lower = np.linalg.cholesky(shapes.T @ moments)
    shapes, moments = (np.linalg.solve(lower, table.T).T for table in (shapes, moments))
    rates = np.ravel([exterior_rates(degree) for degree in degrees]) / terms.domain.outer_radius
    return local + moments @ (np.diag(rates) - shapes.T @ local @ shapes) @ moments.T


def _harmonics(degree: int, m: int, theta: Array) -> Array:
    """The three vector harmonics of `exterior_rates`, each as a column of three blocks."""
    value, slope = sph_legendre_p(degree, m, theta, diff_n=1)
    cos, sin = np.cos(theta), np.sin(theta)
    around = -m * value / sin
    fields = (
        (degree * value, slope, around),
        (-(degree + 1) * value, slope, around),
        (0, around, slope),
    )
    return np.column_stack(
        [np.concatenate([r * cos - t * sin, r * sin + t * cos, phi]) for r, t, phi in fields]
    )
