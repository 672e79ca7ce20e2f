"""Whether a particle fits in its tube, and how long a tube has to be."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from phoretic_fem.case.schema import Case

CONFINED = "a particle in a tube has to stay on the axis, or the wall would move through the mesh"
LEAST_GAP = 1e-3
_LONGEST_BY_DEFAULT = 2e4
_DECAYS = -math.log(1e-6)


def check(case: "Case") -> None:
    """Raise `ValueError` for a tube that cannot be. One in `mesh.file` is checked when read."""
    tube, ratio = case.tube, case.particle.aspect_ratio
    if case.mesh.file:
        return
    if tube.radius is None:
        if tube.flow:
            raise ValueError("tube.flow: there is no tube to carry it: set tube.radius")
        return
    for key, size, half, word in [
        ("radius", tube.radius, ratio ** (-1 / 3), "width"),
        ("half_length", case.half_length, ratio ** (2 / 3), "length"),
    ]:
        if size < half + LEAST_GAP * (1 - 1e-9):
            raise ValueError(
                f"tube.{key}: the particle does not fit in the tube: its half {word} is "
                f"{half:.6g}, and {size:g} must exceed that by {LEAST_GAP:g} or more"
            )


def long_enough(case: "Case") -> float:
    """A half length over which what comes back from the ends has faded to 1e-6.

    The flow fades within a few radii, but the solute only as fast as it is carried off or decays.
    """
    b, physics = case.tube.radius or 0.0, case.physics
    lengths = [100.0, 10 * b]
    if physics.sink:
        lengths.append(0.6 * _DECAYS / math.sqrt(physics.sink))
    elif physics.peclet:
        # A swimmer is about this fast or faster: driven by the wall, or past its free onset.
        speed = min(0.25, max(1.5 / b**2, 0.01 * (physics.peclet - 4), abs(case.tube.flow) / 2))
        lengths.append(_DECAYS / (physics.peclet * speed))
    # The shear of an imposed flow spreads the solute along the tube, as Taylor found.
    lengths.append(2 * _DECAYS * physics.peclet * abs(case.tube.flow) * b**2 / 48)
    return float(f"{min(max(lengths), _LONGEST_BY_DEFAULT):.2g}")
