"""The species among stored fields, where all but c have names such as `surface.g`."""

import numpy as np

from phoretic_fem.results.fields.cellwise import CellFields, harmonics
from phoretic_fem.results.fields.reference import Array

CONCENTRATION = "concentration"
VELOCITIES = ("velocity_z", "velocity_rho", "velocity_phi")  # stored off the axis
# A point is on the surface if it is within this share of the particle's size from it.
_ON_SURFACE = 1e-6


def stored_name(name: str, lives: str, label: str = CONCENTRATION) -> str:
    """A file that holds several states gives each a label."""
    return label if name == "c" else f"{label}.{lives}.{name}".removeprefix(f"{CONCENTRATION}.")


def species_in(fields: CellFields) -> dict[str, str]:
    """Where each but c lives."""
    names = [*fields.values, *(fields.inside.values if fields.inside else ())]
    return {name: lives for lives, dot, name in (x.partition(".") for x in names) if dot}


def around(key: str, found: Array, m: int, phi: Array) -> Array:
    """The values at these azimuths: of the mode m, or else of a row of harmonics for each point."""
    if found.ndim == 2:
        return np.einsum("...k,...k", found, harmonics(phi, found.shape[-1]))
    return found * (np.sin if key == VELOCITIES[2] else np.cos)(m * phi)


def evaluate(fields: CellFields, key: str, lives: str, points: Array, extend: bool) -> Array:
    """Where the species does not live it is NaN, or with `extend` the nearest value."""
    if lives == "interior" and fields.inside is not None:
        return fields.inside.evaluate(key, points, extend=extend)
    if lives != "surface":
        return fields.evaluate(key, points, extend=extend)
    values = np.full((len(points), *fields.values[key].shape[2:]), np.nan)
    known = np.isfinite(points).all(axis=1)
    feet = fields.surface.nearest(points[known])[0]
    near = extend | (np.hypot(*(feet - points[known]).T) < _ON_SURFACE * fields.surface.radius)
    values[np.flatnonzero(known)[near]] = fields.evaluate(key, feet[near], extend=True)
    return values
