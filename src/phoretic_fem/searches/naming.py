"""The word for a steady state, as a map's legend has it."""

import numpy as np

from phoretic_fem.models.sizes import name_of
from phoretic_fem.parallel import Array
from phoretic_fem.systems.particle import ParticleSystem

# A particle moves above this share of the natural speed. It stirs the fluid if a species varies
# over its surface by the second share of the natural size. Less may be the mesh's own error.
_MOVING = 1e-5
_STIRRING = 1e-4
# A particle swims if it goes so many times as fast as what acts on it from outside would move it.
_PROPELLED = 2


def state_name(system: ParticleSystem, state: Array) -> str:
    """Return `swimming`, `drifting`, `hovering`, `held`, `stirring` or `rest`."""
    speed = system.steady_speed(state)
    _, velocity = system.motion(state, speed)
    size = float(np.linalg.norm(velocity))
    outside = _passive_speed(system, state, speed)
    if size > _MOVING * max(system.speed_unit, outside):
        return "swimming" if size > _PROPELLED * outside else "drifting"
    if system.gap_columns:
        return "held" if system.model.frame.is_pinned else "hovering"
    unevenness = np.abs(system.observables.anisotropy(state)[:, 1:]).max()
    return "stirring" if unevenness > _STIRRING and system.speed_unit else "rest"


def _passive_speed(system: ParticleSystem, state: Array, speed: float) -> float:
    """Return roughly the speed that a force, an imposed flow and a gradient give an inert body."""
    model = system.model
    force = system.whole_force(state, speed)
    pull = np.linalg.norm(force[:2] if system.gap_columns else force)
    stream = 2 * (abs(model.ambient_speed) + abs(model.cross_speed))  # at its middle
    drift = np.zeros(3)
    for species in model.background.species:
        mobility = model.numbers.get(name_of(species, "mobility"), 1.0)
        drift += mobility * model.coefficients.gradient(species)
    return float(pull + stream + np.linalg.norm(drift))
