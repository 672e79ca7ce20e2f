"""What marks out a direction in a case and its start, and so decides where a search can lead."""

from phoretic_fem.models.symmetry import headings, is_mirrored, is_uniform
from phoretic_fem.parallel import Array
from phoretic_fem.systems.particle import ParticleSystem

# A start whose odd modes are below this share of the natural size is its own mirror image.
_SYMMETRIC = 1e-8


def lopsidedness(system: ParticleSystem, state: Array) -> float:
    """Return the largest of the species' Legendre modes on the surface that are odd in z."""
    return abs(system.observables.species_modes(state)[:, 1::2]).max()


def is_symmetric(system: ParticleSystem, start: Array) -> bool:
    """Tell whether a start is the same fore and aft."""
    return lopsidedness(system, start) < _SYMMETRIC


def is_free(system: ParticleSystem, state: Array) -> bool:
    """Tell whether no force acts on the particle, wherever it goes."""
    return system.force(state, 0.0) == 0 and not system.felt


def has_gradient(system: ParticleSystem) -> bool:
    """Tell whether a gradient, or a script's use of the laboratory's axes, marks a direction."""
    return len(headings(system.model)) > 0


def is_stirred(system: ParticleSystem) -> bool:
    """Tell whether an ambient flow moves the fluid, or a gradient or a script may."""
    has_flow = any(system.parameters[key] for key in system.ambient_flows)
    return has_flow or has_gradient(system) or bool(system.model.script.record.names)


def has_no_heading(system: ParticleSystem, state: Array) -> bool:
    """Tell whether nothing in the case tells ahead from astern."""
    return is_mirrored(system.model) and is_free(system, state) and not is_stirred(system)


def has_no_direction(system: ParticleSystem, start: Array) -> bool:
    """Tell whether the case and its start are the same in every direction."""
    initial = system.case.initial
    model = system.model
    seeds = (initial.dipole, initial.quadrupole, initial.noise)
    return (
        initial.from_ is None
        and all(seed == 0 for seed in seeds)
        and system.force(start, 0.0) == 0
        and all(is_uniform(model, name) for name in model.coefficients.formulas)
        and system.domain.is_unit_sphere
        and not model.surroundings.walls
        and not has_gradient(system)
    )
