"""The state at t = 0, and the state of rest."""

import math

import numpy as np
import ufl

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.case import scope
from phoretic_fem.case.schema import Initial
from phoretic_fem.case.values import MAX_AMOUNT
from phoretic_fem.errors import InputError
from phoretic_fem.forms.transport import emission
from phoretic_fem.geometry.body import located
from phoretic_fem.models.equations import fields_on
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.particle import Particle
from phoretic_fem.models.sizes import name_of
from phoretic_fem.models.storing import taken_over
from phoretic_fem.parallel import Array, together
from phoretic_fem.results.fields.cellwise import CellFields


def mean_activity(model: Particle) -> float:
    """A₀, of an activity that is a formula. It is 1 if that depends on a species."""
    given, domain = model.coefficients, model.domain
    if not given.formulas["activity"].names.isdisjoint(model.layout.own):
        return 1.0
    now, f = given.numbers["time"], fields_on(domain, *[ufl.TestFunction(domain.space)] * 3)
    given.set("time", 0.0)
    loads = model.surface.vector(compiled(emission(f, given.law("activity", {})), domain.comm))
    given.set("time", now)
    return float(-loads.sum() / model.surface.area)


def resting_state(model: Particle, activity: float) -> Array:
    """With c as around a uniform sphere, which without reactions is A (1/r − 1/R)."""
    r, outer = np.hypot(*model.domain.nodes.T), model.domain.outer_radius
    # Too faint a sink to matter stands in for none, so that one formula serves.
    decay = max(math.sqrt(model.numbers["sink"]), 1e-20)
    echo = math.expm1(-2 * decay * (outer - 1))
    shape = np.exp(-decay * np.maximum(r - 1, 0)) * np.expm1(-2 * decay * abs(outer - r)) / echo / r
    if model.is_held:
        return _with_others(model, model.numbers["surface_concentration"] * shape)
    slope = 1 - decay * (2 + echo) / echo
    return _with_others(model, activity * shape / (slope + model.numbers["damkohler"]))


def starting_state(
    initial: Initial, model: Particle, activity: float, source: CellFields | None = None
) -> Array:
    """Another run's fields, or else with c a monopole, a dipole δ and a quadrupole δ₂.

    `activity` is the surface mean of A. A held surface leaves no room for δ or δ₂.
    """
    domain, layout = model.domain, model.layout
    r = np.hypot(*domain.nodes.T)
    cosine = domain.nodes[:, 0] / r
    monopole, edge = (1.0, 0.0) if initial.form == "paper" else (activity, 1 / domain.outer_radius)
    dipole = -initial.dipole * cosine * (r**-2 - edge**2)
    quadrupole = initial.quadrupole * (3 * cosine**2 - 1) / 2 * (r**-3 - edge**3)
    if source is not None:
        state = taken_over(layout, source, lacking=_with_others(model, 0 * r))
        layout.own["c"].add(initial.add_dipole * dipole, state)
    elif model.is_held:
        state = resting_state(model, activity)
    else:
        state = _with_others(model, monopole * (1 / r - edge) + dipole + quadrupole)
    return model.with_boundary_values(state)


def _with_others(model: Particle, concentration: Array) -> Array:
    return model.layout.join(
        lambda one: concentration if one.name == "c" else _initial(model, one) / one.scale
    )


def _initial(model: Particle, unknown: Unknown) -> Array | float:
    name, domain = name_of(unknown.name, "initial"), unknown.domain
    if (formula := model.coefficients.formulas.get(name)) is None:
        return model.numbers.get(name, model.number(unknown, "far"))
    values, points = np.zeros(len(domain.nodes)), domain.nodes[unknown.nodes]
    normals = domain.body.outline.nearest(points)[1] if unknown.lives == "surface" else points
    place = scope.place_variables(points, normals)
    values[unknown.nodes] = formula(**place, **model.coefficients.variables)
    with together(model.domain.comm):
        if (wild := ~(np.abs(values) <= MAX_AMOUNT)).any():
            raise InputError(
                f"{name}: the formula gives {values[wild][0]:g} at "
                f"{located(domain.nodes[wild][0])}; it must be finite, and within ±{MAX_AMOUNT:g}"
            )
    return values
