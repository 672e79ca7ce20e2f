"""Where a particle lies between its walls, and whether it fits there."""

import math

from phoretic_fem.case.sections import LEAST_WALL_GAP, WALL_GAP_SLACK, CaseTables

# The keys that say where the walls are.
PLACING_KEYS = ("walls.gap", "walls.height")

# Between two walls the flow fades within a few heights. The outer cylinder has to be this many
# heights from the axis, and this far from the particle.
_FEWEST_HEIGHTS = 2
_LEAST_MARGIN = 5
# A radius that is copied from a message, with its 7 digits, is large enough.
_RADIUS_SLACK = 1e-6


def has_walls(case: CaseTables) -> bool:
    return case.walls.gap is not None or case.walls.height is not None


def has_free_gap(case: CaseTables) -> bool:
    """Tell whether a case has walls, and a particle that may move toward them."""
    return has_walls(case) and not case.walls.held


def slides(case: CaseTables) -> bool:
    """Tell whether a case has walls, and a particle that may move along them."""
    return has_walls(case) and bool(case.mesh.azimuthal_modes)


def half_height(case: CaseTables) -> float:
    """Return the particle's semi-axis along z. A spheroid has the volume of the unit sphere."""
    return case.particle.aspect_ratio ** (2 / 3)


def clearance(case: CaseTables) -> float:
    """Return the sum of the gaps below and above the particle. With no ceiling it is infinite."""
    return (case.walls.height or math.inf) - 2 * half_height(case)


def first_gap(case: CaseTables) -> float:
    """Return `walls.gap`, or if that is unset, the gap of a particle midway between two walls."""
    return clearance(case) / 2 if case.walls.gap is None else case.walls.gap


def check_walls(case: CaseTables) -> None:
    """Raise `ValueError` for walls that leave the particle no room, or that other keys rule out."""
    if not has_walls(case):
        _check_unused_keys(case)
        return
    _check_other_tables(case)
    _check_sliding(case)
    if case.walls.height is None:
        return
    if case.walls.kind == "mirror":
        raise ValueError("walls.kind: a mirror is a floor with no ceiling: leave out walls.height")
    _check_fit(case, case.walls.height)
    _check_outer_radius(case, case.walls.height)


def _check_unused_keys(case: CaseTables) -> None:
    """Refuse a key that describes walls, in a case that has none."""
    if case.walls.held:
        raise ValueError("walls.held: there is no gap to hold: set walls.gap or walls.height")
    if case.walls.kind == "mirror":
        raise ValueError("walls.kind: there is no floor to be a mirror: set walls.gap")
    if case.walls.flow:
        raise ValueError("walls.flow: there are no walls to carry it: set walls.height")


def _check_other_tables(case: CaseTables) -> None:
    """Refuse the keys of other tables that cannot go with walls."""
    key = "walls.height" if case.walls.gap is None else "walls.gap"
    if case.mesh.file:
        raise ValueError(
            f"{key}: walls need the built-in mesh, which moves with the gap: leave out mesh.file"
        )
    if case.tube.radius:
        raise ValueError(f"{key}: a case has either walls or a tube: leave out tube.radius")
    if case.initial.form == "paper":
        raise ValueError(
            "initial.form: the paper's start is that of an unbounded fluid, and would send solute "
            'through the walls: use "consistent"'
        )
    if case.output.average and has_free_gap(case):
        raise ValueError(
            "output.average: the mesh moves with a free gap, so there is no frame to average in. "
            "Set walls.held, or take snapshots with output.fields_every"
        )


def _check_sliding(case: CaseTables) -> None:
    """Refuse what the motion along the walls cannot have."""
    if case.walls.flow and case.walls.height is None:
        raise ValueError("walls.flow: a Poiseuille flow needs a ceiling: set walls.height")
    if slides(case) and case.particle.aspect_ratio != 1:
        raise ValueError(
            "particle.aspect_ratio: in 3D a spheroid would tilt against the walls, and no mesh of "
            "the half plane could follow it. Take a sphere, or leave out mesh.azimuthal_modes"
        )


def _check_fit(case: CaseTables, height: float) -> None:
    """Refuse a particle that is nearer to the floor or to the ceiling than the least gap."""
    least = LEAST_WALL_GAP - WALL_GAP_SLACK
    particle_height = 2 * half_height(case)
    if clearance(case) < 2 * least:
        raise ValueError(
            "walls.height: the particle does not fit between the walls: it is "
            f"{particle_height:.7g} high, and {height:.7g} must exceed that by "
            f"{2 * LEAST_WALL_GAP:g} or more, for a gap of {LEAST_WALL_GAP:g} on each side"
        )
    gap = first_gap(case)
    if clearance(case) - gap < least:
        raise ValueError(
            f"walls.gap: the particle does not fit under the ceiling: it is {particle_height:.7g} "
            f"high, so with walls.height = {height:.7g} the gap may be at most "
            f"{clearance(case) - LEAST_WALL_GAP:.7g}, which leaves {LEAST_WALL_GAP:g} above it. "
            f"Got {gap:.7g}"
        )


def _check_outer_radius(case: CaseTables, height: float) -> None:
    """Refuse an outer cylinder between two walls that is near enough for the flow to feel it."""
    half_width = case.particle.aspect_ratio ** (-1 / 3)
    needed = max(_FEWEST_HEIGHTS * height, half_width + _LEAST_MARGIN)
    if case.mesh.outer_radius < needed * (1 - _RADIUS_SLACK):
        raise ValueError(
            f"mesh.outer_radius: the flow would feel the outer cylinder at "
            f"{case.mesh.outer_radius:g}: with walls.height = {height:g}, "
            f"it must be at least {needed:.7g}"
        )
