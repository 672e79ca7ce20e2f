"""Small operations on curves of points (z, ρ) in the meridian half plane."""

import numpy as np

from phoretic_fem.analysis.series import Array


def mirrored(points: Array) -> Array:
    """Return the mirror images of points in the axis."""
    return points * [1, -1]


def closed_outline(outline: Array) -> Array:
    """Join an outline from pole to pole with its mirror image, which gives the whole body."""
    return np.vstack([outline, mirrored(outline[::-1])])


def arc_length(curve: Array) -> Array:
    """Return the length along a polyline from its start to each of its points."""
    steps = np.diff(curve, axis=0)
    return np.append(0, np.cumsum(np.hypot(*steps.T)))


def perpendicular(vectors: Array) -> Array:
    """Turn vectors clockwise by a right angle."""
    return mirrored(vectors[..., ::-1])
