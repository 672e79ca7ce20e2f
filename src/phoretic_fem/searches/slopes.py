"""The slopes of a particle's steady state by keys of its case, as a summary has them."""

from collections.abc import Sequence

from phoretic_fem.dynamics.slopes import Sensitivity
from phoretic_fem.parallel import Array
from phoretic_fem.systems.particle import ParticleSystem

# A state is near a fold if a change by this share of its natural size would take it there.
_NEAR_FOLD = 0.005
_DIVERGING = (
    "this state is near a fold or a branch point, where the slopes diverge. They hold only for "
    "very small changes"
)


def slope_entries(
    system: ParticleSystem, state: Array, keys: Sequence[str]
) -> tuple[dict[str, dict[str, float]], list[str]]:
    """Return the summary's entries with slopes at a whole steady state, and any warning.

    In 3D the `slopes` are those of |U|. With walls, the gap or the holding force has its own.
    """
    nudges = [system.nudge(key) for key in keys]
    sensitivity = Sensitivity(system, state[: system.size], nudges)
    warnings = [_DIVERGING] if sensitivity.distance_to_fold() < _NEAR_FOLD else []

    def at_wall(owned: Array) -> float:
        return system.gap_entries(system.complete(owned))[system.gap_columns[-1]]

    found = {"slopes": system.speed_slopes(sensitivity)}
    if system.gap_columns:
        found[f"{system.gap_columns[-1]}_slopes"] = sensitivity.slopes_of(at_wall)
    return {name: dict(zip(keys, values, strict=True)) for name, values in found.items()}, warnings
