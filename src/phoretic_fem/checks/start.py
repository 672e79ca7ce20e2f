"""Reasons to distrust a run that can be seen in its start."""

import math
from collections.abc import Iterator

import numpy as np

from phoretic_fem.case.sections import Initial
from phoretic_fem.case.values import components
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.species import CONCENTRATION, stored_name
from phoretic_fem.models.boundaries.surroundings import names_of
from phoretic_fem.models.model import Model
from phoretic_fem.models.sizes import name_of
from phoretic_fem.models.start import initial_values
from phoretic_fem.parallel import largest

# Round-off seeds a mode with up to 1e-12 of c. A seed has to stand well above that.
_FAINTEST_SEED = 3e-10
# The flow's tables mix modes that are even in z into the odd ones: by 1e-10, and in 3D by 1e-7.
_FAINTEST_SHARE = 1e-7
_FAINTEST_SHARE_IN_3D = 1e-4
# A start may differ from `far` by this share of its greatest departure, as 1/r does at R = 100.
_MISMATCH = 0.02
# Azimuths at which a start is looked at. They avoid the planes in which a formula may vanish.
_ANGLES = 0.3 + np.linspace(0, math.tau, 8)[1:]


def faint_seed(
    initial: Initial, model: Model, has_source: bool, anisotropy: float
) -> Iterator[str]:
    """Warn of a seed that rounding errors outweigh. `anisotropy` is that of the whole start."""
    x, y, z = components(0.0 if has_source and not initial.add_dipole else initial.dipole)
    dipole = math.hypot(x, y, z)
    quadrupole = 0.0 if has_source else abs(initial.quadrupole)
    noise = initial.noise
    least = _FAINTEST_SEED * model.unit
    is_spatial = model.harmonics.highest > 0

    least_dipole = least
    if not (x or y or noise):
        share = _FAINTEST_SHARE_IN_3D if is_spatial else _FAINTEST_SHARE
        least_dipole = max(least, share * anisotropy)
    # Each seed's size, the size that it needs, and that of any other seed of the same modes.
    seeds = {
        "initial.dipole": (dipole, least_dipole, noise),
        "initial.quadrupole": (quadrupole, least, max(dipole, noise)),
        "initial.noise": (noise, least, 0.0 if is_spatial else dipole),
    }
    for key, (size, needed, other) in seeds.items():
        if 0 < size < needed and other < least:
            yield (
                f"{key} is too faint a seed: rounding errors will change when it grows, and may "
                f"change its sign. Take {needed:.0e} or more"
            )


def erased_starts(model: Model, source: CellFields | None) -> Iterator[str]:
    """Warn of each species whose `initial` is not its `far` on the boundaries that impose that."""
    given = model.coefficients
    domain = model.domain
    boundaries = [*model.surroundings.reservoirs, *model.surroundings.inlets]
    rim = domain.nodes_on(*names_of(boundaries))
    for unknown in model.layout.fluid:
        key = name_of(unknown.name, "initial")
        if key not in given.formulas and key not in given.numbers:
            continue
        if source and stored_name(unknown.name, unknown.lives, CONCENTRATION) in source.values:
            continue
        far = model.number(unknown, "far")
        starts = [initial_values(model, unknown, phi) for phi in model.harmonics.sections(_ANGLES)]
        excess = np.array([np.broadcast_to(start - far, len(domain.nodes)) for start in starts])
        peak, outermost = largest(domain.comm, excess, excess[:, rim])
        if outermost > _MISMATCH * peak:
            where = " and ".join(boundary.place for boundary in boundaries)
            yield (
                f"{key} differs from {name_of(unknown.name, 'far')} = {far:g} by up to "
                f"{outermost:.3g} {where}, where far is imposed. So that start will be erased "
                "from the outside in, and is no lasting background or gradient"
            )
