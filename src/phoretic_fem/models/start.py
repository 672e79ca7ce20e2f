"""The state at t = 0, and the state of rest."""

import math

import numpy as np
import ufl
from scipy.special import sph_legendre_p_all

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.case import scope
from phoretic_fem.case.sections import Initial
from phoretic_fem.case.values import MAX_AMOUNT, components
from phoretic_fem.errors import InputError
from phoretic_fem.forms.transport import emission
from phoretic_fem.geometry.body import located
from phoretic_fem.models.equations import fields_on
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.particle import Particle
from phoretic_fem.models.sizes import name_of
from phoretic_fem.models.storing import taken_over
from phoretic_fem.models.waves import Waves
from phoretic_fem.parallel import Array, together
from phoretic_fem.results.fields.cellwise import CellFields, harmonics
from phoretic_fem.results.fields.pose import PLACE

_NOISY_DEGREES = 6


def mean_activity(model: Particle) -> float:
    """A₀, of an activity that is a formula. It is 1 if that depends on a species."""
    given, domain = model.coefficients, model.domain
    if not given.formulas["activity"].names.isdisjoint(model.layout.own):
        return 1.0
    now, f = given.numbers["time"], fields_on(domain, *[ufl.TestFunction(domain.space)] * 3)
    given.set("time", 0.0)
    form, totals = compiled(emission(f, given.law("activity", {})), domain.comm), []
    for given.phi.value in _angles(model).angles if model.waves else [0.0]:
        totals.append(model.surface.vector(form).sum())
    given.set("time", now)
    return float(-np.mean(totals) / model.surface.area)


def resting_state(model: Particle, activity: float) -> Array:
    """With c as around a uniform sphere, which without reactions is A (1/r − 1/R)."""
    r, outer = np.hypot(*model.domain.nodes.T), model.surroundings.reservoir_radius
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
    domain, layout, (*sideways, along) = model.domain, model.layout, components(initial.dipole)
    r = np.hypot(*domain.nodes.T)
    cosine = domain.nodes[:, 0] / r
    outer = model.surroundings.reservoir_radius
    monopole, edge = (1.0, 0.0) if initial.form == "paper" else (activity, 1 / outer)
    dipole = -along * cosine * (r**-2 - edge**2)
    quadrupole = initial.quadrupole * (3 * cosine**2 - 1) / 2 * (r**-3 - edge**3)
    if source is not None:
        state = taken_over(layout, source, lacking=_with_others(model, 0 * r))
        layout.own["c"].add(initial.add_dipole * dipole, model.mean(state))
    elif model.is_held:
        state = resting_state(model, activity)
    else:
        state = _with_others(model, monopole * (1 / r - edge) + dipole + quadrupole)
    table = state.reshape(layout.length, -1)
    if initial.noise:
        layout.own["c"].add(initial.noise * _noise(model, initial.seed), table)
    if model.waves:
        if initial.add_dipole if source else not model.is_held:
            shape = -domain.nodes[:, 1] / r * (r**-2 - edge**2)
            layout.own["c"].add(np.outer(shape, sideways), table[:, 1 :: model.width // 2])
        table[layout.on_axis(), 1:] = 0
        if not model.coefficients.feels.intersection(PLACE):
            table[[layout.pose[name][0] for name in PLACE]] = 0
    return model.with_boundary_values(state)


def _noise(model: Particle, seed: int) -> Array:
    """Random spherical harmonics, by node and azimuthal harmonic. Their sum has the peak 1."""
    degrees, orders = np.mgrid[1 : _NOISY_DEGREES + 1, : _NOISY_DEGREES + 1]
    factors = np.random.default_rng(seed).normal(size=(2, *degrees.shape)) / degrees

    def at(theta: Array, r: Array) -> Array:
        shapes = sph_legendre_p_all(_NOISY_DEGREES, _NOISY_DEGREES, theta)[0][degrees, orders]
        fading = 2 / (r ** -degrees[..., None] + r ** (degrees[..., None] + 2))
        return np.einsum("klm,lmp->pkm", factors * [orders >= 0, orders > 0], shapes * fading)

    theta = np.linspace(0, np.pi, 91)
    around = harmonics(2 * theta, 2 * _NOISY_DEGREES + 2)
    peak = np.abs(at(theta, np.ones(1)).reshape(len(theta), -1) @ around.T).max()
    z, rho = model.domain.nodes.T
    r, kept = np.hypot(z, rho), np.zeros((len(z), 2, (model.width + 1) // 2))
    kept[..., : _NOISY_DEGREES + 1] = at(np.arctan2(abs(rho), z), r)[..., : kept.shape[2]]
    edge = 1 - (r / model.surroundings.reservoir_radius) ** 4
    return edge[:, None] / peak * kept.reshape(len(z), -1)[:, : model.width]


def _with_others(model: Particle, concentration: Array) -> Array:
    """A whole state, at the origin and not turned."""
    layout = model.layout

    def section(phi: float) -> Array:
        return layout.join(lambda x: 0 if x.name == "c" else _initial(model, x, phi) / x.scale)

    state = np.zeros((layout.length, model.width))
    formulas = (one for key, one in model.coefficients.formulas.items() if key.endswith(".initial"))
    if any(one.names.intersection(scope.AROUND) for one in formulas):
        waves = _angles(model)
        state[:] = (waves.from_angles @ np.array([section(phi) for phi in waves.angles])).T
    else:
        state[:, 0] = section(0.0)
    layout.own["c"].add(concentration, state[:, 0])
    if model.waves:
        state[layout.pose["qw"][0], 0] = 1 / layout.pose["qw"][1]
    return state.ravel()


def _angles(model: Particle) -> Waves:
    return Waves(model.width // 2 - 1, fineness=4)


def _initial(model: Particle, unknown: Unknown, phi: float) -> Array | float:
    name, domain = name_of(unknown.name, "initial"), unknown.domain
    if (formula := model.coefficients.formulas.get(name)) is None:
        return model.numbers.get(name, model.number(unknown, "far"))
    values, points = np.zeros(len(domain.nodes)), domain.nodes[unknown.nodes]
    normals = domain.body.outline.nearest(points)[1] if unknown.lives == "surface" else points
    place = scope.place_variables(points, normals, phi)
    values[unknown.nodes] = formula(**place, **model.coefficients.variables)
    with together(model.domain.comm):
        if (wild := ~(np.abs(values) <= MAX_AMOUNT)).any():
            raise InputError(
                f"{name}: the formula gives {values[wild][0]:g} at "
                f"{located(domain.nodes[wild][0])}; it must be finite, and within ±{MAX_AMOUNT:g}"
            )
    return values
