"""The species among stored fields, where all but c have names such as `surface.g`."""

import numpy as np

from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.reference import Array

CONCENTRATION = "concentration"
VELOCITIES = ("velocity_z", "velocity_rho", "velocity_phi")  # stored for an azimuthal mode
# A point is on the surface if it is within this share of the particle's size from it.
_ON_SURFACE = 1e-6


def stored_name(name: str, lives: str, label: str = CONCENTRATION) -> str:
    """A file that holds several states gives each a label."""
    return label if name == "c" else f"{label}.{lives}.{name}".removeprefix(f"{CONCENTRATION}.")


def species_in(fields: CellFields) -> dict[str, str]:
    """Where each but c lives."""
    names = [*fields.values, *(fields.inside.values if fields.inside else ())]
    return {name: lives for lives, dot, name in (x.partition(".") for x in names) if dot}


def wave(key: str, m: int, phi: Array) -> Array:
    """What turns the stored amplitude of an azimuthal mode into its value."""
    return (np.sin if key == VELOCITIES[2] else np.cos)(m * phi)


def evaluate(fields: CellFields, key: str, lives: str, points: Array, extend: bool) -> Array:
    """Where the species does not live it is NaN, or with `extend` the nearest value."""
    if lives == "interior" and fields.inside is not None:
        return fields.inside.evaluate(key, points, extend=extend)
    if lives != "surface":
        return fields.evaluate(key, points, extend=extend)
    values, known = np.full(len(points), np.nan), np.isfinite(points).all(axis=1)
    feet = fields.surface.nearest(points[known])[0]
    near = extend | (np.hypot(*(feet - points[known]).T) < _ON_SURFACE * fields.surface.radius)
    values[np.flatnonzero(known)[near]] = fields.evaluate(key, feet[near], extend=True)
    return values
