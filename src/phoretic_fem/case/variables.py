"""The variables that a formula may use for a place or for the particle's motion."""

from collections.abc import Mapping

import numpy as np

from phoretic_fem.case.formula import Values

# A place in the meridional plane.
PLACE = ("theta", "z", "rho")
# On the surface, a formula also has the normal that points into the fluid.
SURFACE_PLACE = (*PLACE, "nz", "nrho")
# A formula with one of these is not axisymmetric.
AROUND = ("x", "y", "phi")
# The particle's own place and speed, on which a force may depend.
MOTION = ("position", "speed", "x", "y")
# With walls, a force may also use the distance from the particle's lowest point to the floor.
GAP = "gap"

_SPIRAL_INTERVALS = 1000


def place_variables(
    points: Values, normals: Values, phi: Values | float = 0.0
) -> dict[str, Values]:
    """Return every variable of place, by name, at some points.

    The `points` and their `normals` have (z, ρ) along the last axis. `phi` is their azimuth.
    """
    z = points[..., 0]
    rho = np.abs(points[..., 1])
    return {
        "theta": np.arctan2(rho, z),
        "z": z,
        "rho": rho,
        "nz": normals[..., 0],
        "nrho": normals[..., 1],
        "x": rho * np.cos(phi),
        "y": rho * np.sin(phi),
        "phi": phi + np.zeros_like(rho),
    }


def turned_variables(place: Mapping[str, Values], rotation: Values) -> dict[str, Values]:
    """Return the variables of place of some points around a sphere, after a rotation of those."""
    x, y, z = np.tensordot(rotation, np.broadcast_arrays(place["x"], place["y"], place["z"]), 1)
    points = np.stack([z, np.hypot(x, y)], axis=-1)
    normals = points / np.linalg.norm(points, axis=-1, keepdims=True)
    return place_variables(points, normals, np.arctan2(y, x))


def on_unit_sphere() -> dict[str, Values]:
    """Return the variables of place along a spiral that covers the unit sphere.

    They serve for a first look at a formula, before there is a mesh.
    """
    theta = np.linspace(0, np.pi, _SPIRAL_INTERVALS + 1)
    # The azimuth advances by π/e a point. That is no simple share of a turn, so none repeats.
    phi = (_SPIRAL_INTERVALS * theta / np.e) % (2 * np.pi) - np.pi
    points = np.column_stack([np.cos(theta), np.sin(theta)])
    return place_variables(points, points, phi)
