"""Name and evaluate the species among stored fields.

A species lives in the `fluid`, on the `surface`, or in a drop's `interior`. Its key among the
fields says where, as in `surface.g`. The first species, c, has the key `concentration`.
"""

import numpy as np

from phoretic_fem.fields.cellwise import CellFields, harmonics
from phoretic_fem.fields.reference import Array

CONCENTRATION = "concentration"
VELOCITIES = ("velocity_z", "velocity_rho", "velocity_phi")  # stored off the axis
# A point is on the surface if it is within this share of the particle's size from it.
_ON_SURFACE = 1e-6


def stored_name(name: str, lives: str, label: str = CONCENTRATION) -> str:
    """Return the key of a species among stored fields.

    A file that holds several states gives each a `label`. It is then the key of that state's c,
    and the prefix of its other species, as in `before.surface.g`.
    """
    if name == "c":
        return label
    if label == CONCENTRATION:
        return f"{lives}.{name}"
    return f"{label}.{lives}.{name}"


def plain_name(key: str) -> str:
    """Return the name that users know a field by, such as `g` for the key `surface.g`."""
    return key.rpartition(".")[2]


def species_in(fields: CellFields) -> dict[str, str]:
    """Return where each species among the fields lives, by its name. c is left out."""
    homes = {}
    for region in fields.regions:
        for key in region.values:
            if "." in key:
                lives, name = key.split(".", 1)
                homes[name] = lives
    return homes


def bulk_keys(fields: CellFields) -> list[str]:
    """Return the keys of the fields that fill the cells, which are all but the surface species."""
    return [key for key in fields.values if not key.startswith("surface.")]


def surface_values(fields: CellFields, points: Array) -> dict[str, Array]:
    """Return every field at points of the surface, from its outer side unless it lives inside."""
    values = {}
    for region in reversed(fields.regions):  # the fluid comes last, and so prevails
        for key in region.values:
            values[key] = region.evaluate(key, points, extend=True)
    return values


def around(key: str, amplitudes: Array, m: int, phi: Array) -> Array:
    """Return the values at the azimuths φ of the field with this key, given its amplitudes.

    Each point has either a row of factors of the `harmonics`, or one amplitude of a mode with the
    wavenumber m. A mode's azimuthal velocity varies as sin mφ, and all its other fields as cos mφ.
    """
    if amplitudes.ndim == 2:
        return np.einsum("...k,...k", amplitudes, harmonics(phi, amplitudes.shape[-1]))
    if key == "velocity_phi":
        return amplitudes * np.sin(m * phi)
    return amplitudes * np.cos(m * phi)


def evaluate(fields: CellFields, key: str, lives: str, points: Array, extend: bool) -> Array:
    """Return the field with this key at points (z, ρ), given where it lives.

    Anywhere else it is NaN, or with `extend` the nearest value.
    """
    if lives == "surface":
        return _evaluate_on_surface(fields, key, points, extend)
    if lives == "interior" and fields.inside is not None:
        return fields.inside.evaluate(key, points, extend=extend)
    return fields.evaluate(key, points, extend=extend)


def _evaluate_on_surface(fields: CellFields, key: str, points: Array, extend: bool) -> Array:
    """Do the work of `evaluate` for a surface species, at the surface's nearest point to each."""
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    feet, _ = fields.surface.nearest(points[rows])
    if not extend:
        distances = np.hypot(*(feet - points[rows]).T)
        is_on_surface = distances < _ON_SURFACE * fields.surface.radius
        rows = rows[is_on_surface]
        feet = feet[is_on_surface]
    values = np.full((len(points), *fields.values[key].shape[2:]), np.nan)
    values[rows] = fields.evaluate(key, feet, extend=True)
    return values
