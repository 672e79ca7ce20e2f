"""The symmetries of a particle, which say what it can do off the axis and what is neutral."""

import numpy as np

from phoretic_fem.case import scope
from phoretic_fem.case.formula import Formula
from phoretic_fem.case.variables import AROUND, SURFACE_PLACE, on_unit_sphere, turned_variables
from phoretic_fem.fields.pose import rotation_about
from phoretic_fem.models.azimuth import AXES
from phoretic_fem.models.model import Model
from phoretic_fem.models.sizes import name_of
from phoretic_fem.parallel import Array

# A mesh of the user's own has its shape to about this share of its size.
_MESHED = 2e-3
# A state has a direction if its Legendre modes on the surface reach this share of its size.
_FAINT = 1e-4
_BUILT_IN = 1e-6  # the like of `_MESHED`, for the package's own meshes
# Formulas are tried with each species at this share of its size, on spheres of these radii. None
# is a likely root of a formula.
_TRIAL_SHARE = 0.31
_TRIAL_RADII = np.array([[0.37], [1.0], [1.41], [4.3]])
# Patterns are turned by these angles: to find an axis of symmetry, and to confirm it.
_SLIGHT_TURN = 1e-5
_WIDE_TURN = 1.1
_UNCHANGED = 1e-7


def is_round(model: Model) -> bool:
    """Tell whether the particle is a sphere about the origin, as far as its mesh can say."""
    body = model.domain.body
    radii = np.hypot(*body.outline.vertices.T)
    return body.is_unit_sphere or (body.is_from_file and np.ptp(radii) < _MESHED * radii.max())


def is_isotropic(model: Model) -> bool:
    """Tell whether the particle's shape and the case's formulas are the same in every direction."""
    laws = [name_of(species, law) for species in model.layout.own for law in scope.LAWS]
    return is_round(model) and all(is_uniform(model, name) for name in laws)


def symmetry_axes(model: Model) -> Array:
    """Return the body's axes that leave its shape and its laws the same: none, one or three."""
    if is_isotropic(model):
        return np.eye(3)
    laws = [name_of(species, law) for species in model.layout.own for law in scope.LAWS]
    formulas = model.coefficients.formulas
    patterns = [formulas[name] for name in laws if not is_uniform(model, name)]
    place = _on_trial_spheres()
    others = _trial_variables(model)

    def change(axis: Array, angle: float) -> Array:
        """Return how much each pattern differs between two opposite turns, over its size."""
        changes = [np.zeros(1)]
        for pattern in patterns:
            one, other = (
                np.nan_to_num(pattern(**turned_variables(place, rotation), **others))
                for rotation in (rotation_about(axis, angle), rotation_about(axis, -angle))
            )
            changes.append((one - other).ravel() / (np.abs(one).max() or 1))
        return np.concatenate(changes)

    along_x, along_y, along_z = np.eye(3)
    candidates = [along_z]
    if is_round(model):  # no slope would show the axis of a pattern that has only jumps
        slopes = np.array([change(axis, _SLIGHT_TURN) for axis in np.eye(3)])
        candidates += [along_x, along_y, np.linalg.eigh(slopes @ slopes.T).eigenvectors[:, 0]]
    found = [axis for axis in candidates if np.abs(change(axis, _WIDE_TURN)).max() < _UNCHANGED]
    return np.reshape(found[:1], (-1, 3))


def can_turn(model: Model, feels_flow: bool) -> bool:
    """Tell whether a sideways force can make the particle spin.

    Unless the slip `feels_flow`, only a lopsided shape can do that.
    """
    if not feels_flow:
        return not _has_mirrored_shape(model)
    # A slip that is a gradient has no mean spin over a sphere.
    return not (is_round(model) and _is_slip_a_gradient(model))


def headings(model: Model) -> Array:
    """Return the laboratory's directions that a gradient or a script marks out, as unit rows."""
    scripted = model.equations.scripted_motions
    found = [axis for name, axis in zip(AXES, np.eye(3), strict=True) if name in scripted]
    gradients = map(model.coefficients.gradient, model.background.species)
    found += [gradient / np.linalg.norm(gradient) for gradient in gradients if gradient.any()]
    return np.reshape(found, (-1, 3))


def is_steered(model: Model) -> bool:
    """Tell whether the `headings` can make the particle spin.

    At Pe = 0 a gradient turns no shape whose slip is a gradient too.
    """
    if not len(headings(model)):
        return False
    if model.numbers["peclet"] or model.script.terms or model.is_reactive:
        return can_turn(model, feels_flow=True)
    return not _is_slip_a_gradient(model)


def is_mirrored(model: Model) -> bool:
    """Tell whether the particle's shape and the case's formulas are the same fore and aft."""
    if model.surroundings.planes or len(headings(model)):
        return False
    place = on_unit_sphere()
    image = place | {"theta": np.pi - place["theta"], "z": -place["z"], "nz": -place["nz"]}
    others = _trial_variables(model)

    def is_even(formula: Formula) -> bool:
        here = formula(**place, **others)
        return np.allclose(here, formula(**image, **others), atol=1e-12, equal_nan=True)

    return _has_mirrored_shape(model) and all(map(is_even, model.coefficients.formulas.values()))


def has_direction(model: Model, state: Array) -> bool:
    """Tell whether any species varies along the surface, in an axisymmetric state."""
    modes = [model.surface.modes(one.read(state))[1:] for one in model.layout.outer.values()]
    return bool(np.abs(modes).max() > _FAINT * model.unit)


def is_uniform(model: Model, name: str) -> bool:
    """Tell whether a law is the same all over each sphere about the origin."""
    formula = model.coefficients.formulas.get(name)
    if formula is None or formula.names.isdisjoint((*SURFACE_PLACE, *AROUND)):
        return True
    values = formula(**_on_trial_spheres(), **_trial_variables(model))
    return np.allclose(values, values[:, :1], rtol=1e-9, atol=1e-300, equal_nan=True)


def _on_trial_spheres() -> dict[str, Array]:
    place = on_unit_sphere()
    return place | {length: _TRIAL_RADII * place[length] for length in ("x", "y", "z", "rho")}


def _has_mirrored_shape(model: Model) -> bool:
    body = model.domain.body
    z, rho = body.outline.vertices.T
    image = np.column_stack([z[0] + z[-1] - z, rho])
    nearest, _ = body.outline.nearest(image)
    tolerance = _MESHED if body.is_from_file else _BUILT_IN
    return bool(np.hypot(*(nearest - image).T).max() <= tolerance * body.outline.radius)


def _is_slip_a_gradient(model: Model) -> bool:
    if model.script.slip:
        return False
    return all(_drives_gradient(model, species) for species in model.layout.own)


def _drives_gradient(model: Model, species: str) -> bool:
    """Tell whether a species' slip is a gradient, since its mobility depends on itself alone."""
    name = name_of(species, "mobility")
    formula = model.coefficients.formulas.get(name)
    if formula is None:
        return True
    return is_uniform(model, name) and formula.names.intersection(model.layout.own) <= {species}


def _trial_variables(model: Model) -> dict[str, float]:
    own = model.layout.own
    species = {name: _TRIAL_SHARE * model.unit * unknown.scale for name, unknown in own.items()}
    return model.coefficients.variables | species
