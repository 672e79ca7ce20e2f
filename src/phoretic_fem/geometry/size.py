"""Check that a body in a user's mesh is of unit size, as the scaled equations take it to be."""

import numpy as np

from phoretic_fem.case.schema import Case
from phoretic_fem.fields.outline import Outline

# A body is far from unit size if all of its radii are off by this factor, in the same direction.
_FAR = 1.5
# With units.radius, the summary's numbers in SI rest on the body's radius being 1.
_FAR_WITH_UNITS = 1.05
# Vertices whose distances from the origin differ by less than this share lie on one sphere.
_ON_SPHERE = 2e-5


def size_warnings(outline: Outline, case: Case) -> list[str]:
    """Return a warning if the body of `mesh.file` seems to be drawn in other units than its own.

    A user may measure a body by its half length, by its half width or by its volume, so any of
    these may be the one that is near 1.
    """
    if case.mesh.file is None:
        return []
    z, rho = outline.polyline().T
    radius = _radius(outline)
    radii = [np.ptp(z) / 2, rho.max(), radius]
    slack = _FAR if case.units.radius is None else _FAR_WITH_UNITS
    if min(radii) < slack and max(radii) > 1 / slack:
        return []
    scale = case.mesh.scale
    scaled = "" if scale == 1 else f" after mesh.scale = {scale:.7g}"
    return [
        f"the particle in mesh.file has a radius of {radius:.4g} by volume{scaled}, but Pe and all "
        f"other numbers take its radius for 1. To make it so, {scale_advice(outline, scale)}"
    ]


def scale_advice(outline: Outline, scale: float) -> str:
    """Return the advice on `mesh.scale` that gives the radius 1 to a body read with `scale`."""
    return f"set mesh.scale = {scale / _radius(outline):.6g}"


def is_sphere(outline: Outline) -> bool:
    """Tell whether a body's vertices lie on one sphere about the origin, of any radius."""
    distances = np.hypot(*outline.vertices.T)
    return bool(np.ptp(distances) <= 2 * _ON_SPHERE * distances.max())


def _radius(outline: Outline) -> float:
    """Return the radius by volume. A sphere's is that of its vertices, even with straight edges."""
    if is_sphere(outline):
        return float(np.median(np.hypot(*outline.vertices.T)))
    return outline.radius
