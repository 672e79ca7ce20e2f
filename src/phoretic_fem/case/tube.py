"""Whether a particle fits in its tube, and how long a tube has to be."""

import math

from phoretic_fem.case.sections import CaseTables

CONFINED = "a particle in a tube has to stay on the axis, or the wall would move through the mesh"
LEAST_GAP = 1e-3
# A gap of exactly the least has to pass, however it was rounded.
_GAP_SLACK = 1e-9

# The default half length lies between these two, and is at least so many of the tube's radii.
_SHORTEST_BY_DEFAULT = 100.0
_LONGEST_BY_DEFAULT = 2e4
_FEWEST_RADII = 10
# A disturbance fades to 1e-6 over this many decay lengths.
_DECAYS = -math.log(1e-6)
# A decaying solute fades both on its way to an end and back, so this share of them is enough.
_SINK_SHARE = 0.6
# A swimmer is about this fast or faster: driven by the wall, as 1/b², or past its free onset.
_WALL_DRIVEN_SPEED = 1.5
_FREE_ONSET_PECLET = 4
_SPEED_PER_PECLET = 0.01
_HIGHEST_ASSUMED_SPEED = 0.25
# Taylor's dispersion in Poiseuille flow has the diffusivity (Pe W b)² over this.
_TAYLOR_DIVISOR = 48


def check_tube(case: CaseTables) -> None:
    """Raise `ValueError` for a tube that is too small for the particle, or a flow with no tube.

    A tube in `mesh.file` is checked when that file is read.
    """
    if case.mesh.file:
        return
    if case.tube.radius is None:
        if case.tube.flow:
            raise ValueError("tube.flow: there is no tube to carry it: set tube.radius")
        return
    # A spheroid has the volume of the unit sphere.
    aspect_ratio = case.particle.aspect_ratio
    for key, size, semi_axis, word in [
        ("radius", case.tube.radius, aspect_ratio ** (-1 / 3), "width"),
        ("half_length", half_length(case), aspect_ratio ** (2 / 3), "length"),
    ]:
        if size < semi_axis + LEAST_GAP * (1 - _GAP_SLACK):
            raise ValueError(
                f"tube.{key}: the particle does not fit in the tube: its half {word} is "
                f"{semi_axis:.6g}, and {size:g} must exceed that by {LEAST_GAP:g} or more"
            )


def half_length(case: CaseTables) -> float:
    """Return `tube.half_length`, or if that is unset, a length that is enough for 1e-6."""
    if case.tube.half_length is None:
        return long_enough(case)
    return case.tube.half_length


def long_enough(case: CaseTables) -> float:
    """Return a half length over which what comes back from the tube's ends has faded to 1e-6.

    The flow fades within a few radii, but the solute only as fast as it is carried off or decays.
    The length is rounded to two digits.
    """
    radius = case.tube.radius or 0.0
    peclet = case.physics.peclet
    flow = abs(case.tube.flow)
    lengths = [_SHORTEST_BY_DEFAULT, _FEWEST_RADII * radius]
    if case.physics.sink:
        lengths.append(_SINK_SHARE * _DECAYS / math.sqrt(case.physics.sink))
    elif peclet:
        lengths.append(_DECAYS / (peclet * _assumed_speed(radius, peclet, flow)))
    # The shear of an imposed flow spreads the solute along the tube.
    lengths.append(2 * _DECAYS * peclet * flow * radius**2 / _TAYLOR_DIVISOR)
    length = min(max(lengths), _LONGEST_BY_DEFAULT)
    return float(f"{length:.2g}")


def _assumed_speed(radius: float, peclet: float, flow: float) -> float:
    """Return a low estimate of the speed at which the solute is carried away from the particle."""
    driven_by_wall = _WALL_DRIVEN_SPEED / radius**2
    past_onset = _SPEED_PER_PECLET * (peclet - _FREE_ONSET_PECLET)
    return min(_HIGHEST_ASSUMED_SPEED, max(driven_by_wall, past_onset, flow / 2))
