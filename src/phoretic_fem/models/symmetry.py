"""The symmetries of a particle, which say what it can do off the axis and what is neutral."""

import numpy as np

from phoretic_fem.case import scope
from phoretic_fem.models.particle import Particle
from phoretic_fem.models.sizes import name_of
from phoretic_fem.parallel import Array

# A mesh of the user's own has its shape to about this share of its size.
_MESHED = 2e-3
# A state has a direction if its Legendre modes on the surface reach this share of its size.
_FAINT = 1e-4


def is_round(model: Particle) -> bool:
    body = model.domain.body
    radii = np.hypot(*body.outline.vertices.T)
    return body.is_unit_sphere or (body.is_from_file and np.ptp(radii) < _MESHED * radii.max())


def is_isotropic(model: Particle) -> bool:
    """Whether its shape and the case's formulas are the same in every direction."""
    laws = [name_of(species, law) for species in model.layout.own for law in scope.LAWS]
    return is_round(model) and all(is_uniform(model, name) for name in laws)


def can_turn(model: Particle, feels_flow: bool) -> bool:
    """Whether a sideways force can make it spin. The slip may or may not answer to the flow."""
    if not feels_flow:
        outline = model.domain.body.outline
        z, rho = outline.vertices.T
        mirrored = np.column_stack([z[0] + z[-1] - z, rho])
        gaps = np.hypot(*(outline.nearest(mirrored)[0] - mirrored).T)
        return gaps.max() > (_MESHED if model.domain.body.is_from_file else 1e-6) * outline.radius
    # A slip that is a gradient has no mean spin over a sphere.
    formulas, species = model.coefficients.formulas, model.layout.own
    return not is_round(model) or model.script.slip is not None or not all(
        is_uniform(model, name) and formulas[name].names.intersection(species) <= {own}
        for own in species
        if (name := name_of(own, "mobility")) in formulas
    )  # fmt: skip


def is_mirrored(model: Particle) -> bool:
    """Whether its shape and the case's formulas are the same fore and aft."""
    given, place = model.coefficients, scope.on_unit_sphere()
    image = place | {"theta": np.pi - place["theta"], "z": -place["z"], "nz": -place["nz"]}
    others = given.variables | {x: 0.31 * model.unit * y.scale for x, y in model.layout.own.items()}
    return not can_turn(model, feels_flow=False) and all(
        np.allclose(one(**place, **others), one(**image, **others), atol=1e-12, equal_nan=True)
        for one in given.formulas.values()
    )


def has_direction(model: Particle, state: Array) -> bool:
    modes = [model.surface.modes(one.read(state))[1:] for one in model.layout.outer.values()]
    return bool(np.abs(modes).max() > _FAINT * model.unit)


def is_uniform(model: Particle, name: str) -> bool:
    """Whether a law is the same all over each sphere about the origin."""
    given = model.coefficients
    places = (*scope.SURFACE_PLACE, *scope.AROUND)
    if name not in given.formulas or given.formulas[name].names.isdisjoint(places):
        return True
    place, radii = scope.on_unit_sphere(), np.array([[0.37], [1.0], [1.41], [4.3]])
    place |= {x: radii * place[x] for x in ("x", "y", "z", "rho")}
    species = {x: 0.31 * model.unit * one.scale for x, one in model.layout.own.items()}
    values = given.formulas[name](**place, **given.variables, **species)
    return np.allclose(values, values[:, :1], rtol=1e-9, atol=1e-300, equal_nan=True)
