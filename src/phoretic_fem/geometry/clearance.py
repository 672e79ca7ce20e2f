"""Whether a tube's mesh leaves the flow room at the ends, and resolves it in the gap."""

import numpy as np
from numpy.polynomial import legendre

from phoretic_fem.case.sections import Mesh
from phoretic_fem.geometry.cells import BOUNDARY_TAGS, Cells
from phoretic_fem.results.fields.bore import Bore
from phoretic_fem.results.fields.outline import Outline
from phoretic_fem.results.fields.roughness import COARSE

# In radii of the tube. What its ends send back to the particle fades as exp(−7.7 z/b), or faster.
_ROOM = 1.8
# With such a tail the drag is off by about 1e-5 of itself.
_TAIL = 1.5e-2


def too_short(cause: str, is_from_file: bool) -> str:
    remedy = "lengthen it in mesh.file" if is_from_file else "raise tube.half_length"
    return f"the tube is too short, since {cause}: {remedy}"


def cramped(cells: Cells, outline: Outline, bore: Bore, settings: Mesh) -> list[str]:
    """The warnings."""
    (z, rho), warnings = outline.polyline().T, []
    room, gap = min(bore.front - z.max(), z.min() - bore.rear), bore.radius - rho.max()
    if room < (needed := _ROOM * bore.radius):
        cause = f"the flow needs {needed:.3g} between the particle and each end, and has {room:.3g}"
        warnings.append(too_short(cause, bool(settings.file)))
    if _tail(cells, outline, bore, settings.degree) * gap**3 > _TAIL:
        remedy = "make the cells of mesh.file smaller" if settings.file else "mesh.angular_cells"
        warnings.append(
            f"{COARSE} the gap of {gap:.3g} between the particle and the wall, "
            f"so the results may be wrong: raise mesh.degree or {remedy}"
        )
    return warnings


def _tail(cells: Cells, outline: Outline, bore: Bore, degree: int) -> float:
    """Of the spectrum of width⁻³ along any cell edge, since the pressure's gradient goes so."""
    shares, worst = np.linspace(0, 1, 4 * degree + 1), 0.0
    for name in "particle", "wall":
        edges = cells.curves[cells.tags == BOUNDARY_TAGS[name]]
        places = np.add.outer((1 - 1e-9) * shares, np.arange(len(edges)))
        points = Outline(edges)(places.ravel())[0]
        widths = bore.radius - points[:, 1]
        if name == "wall":
            widths = np.hypot(*(outline.nearest(points)[0] - points).T)
        series = legendre.legfit(2 * shares - 1, widths.reshape(places.shape) ** -3.0, degree + 1)
        worst = max(worst, np.abs(series[-2:]).max())
    return worst
