"""The state at t = 0, and the state of rest."""

import math

import numpy as np
import ufl
from scipy.special import sph_legendre_p_all

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.case.sections import Initial
from phoretic_fem.case.values import MAX_AMOUNT, components
from phoretic_fem.case.variables import AROUND, place_variables
from phoretic_fem.errors import InputError
from phoretic_fem.fields.cellwise import CellFields, harmonics
from phoretic_fem.forms.transport import emission
from phoretic_fem.geometry.body import located
from phoretic_fem.models.background import ramp
from phoretic_fem.models.diffusion import diffusion_field
from phoretic_fem.models.form_fields import transport_fields
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.model import Model
from phoretic_fem.models.sizes import name_of
from phoretic_fem.models.storing import taken_over
from phoretic_fem.parallel import Array, together

# The highest degree of the spherical harmonics in `initial.noise`.
_NOISY_DEGREES = 6
# Formulas are sampled at this many times the angles that the product of two fields needs.
_FINENESS = 4
# Too faint a sink to matter stands in for none, so that one formula for the rest serves.
_FAINTEST_DECAY = 1e-20


def mean_activity(model: Model) -> float:
    """Return the surface mean A₀ of an activity's formula at t = 0, or 1 if it uses a species."""
    given = model.coefficients
    if not given.formulas["activity"].names.isdisjoint(model.layout.own):
        return 1.0
    domain = model.domain
    f = transport_fields(domain, q=ufl.TestFunction(domain.space))
    now = given.numbers["time"]
    given.set("time", 0.0)
    form = compiled(emission(f, given.law("activity", {})), domain.comm)
    totals = []
    for phi in model.harmonics.refined(_FINENESS).angles:
        given.phi.value = phi
        totals.append(model.surface.vector(form).sum())
    given.set("time", now)
    return float(-np.mean(totals) / model.surface.area)


def resting_state(model: Model, activity: float) -> Array:
    """Return the state with c as around a uniform sphere at rest. All ranks call it.

    Without a sink, kinetics and plane walls that is A (1/r − 1/R).
    """
    if model.surroundings.planes:
        numbers = model.numbers
        shape = diffusion_field(model, numbers["sink"], numbers["damkohler"], model.is_held)
        return _with_other_species(model, numbers.get("surface_concentration", activity) * shape)
    r = np.hypot(*model.domain.nodes.T)
    outer = model.surroundings.reservoir_radius
    decay = max(math.sqrt(model.numbers["sink"]), _FAINTEST_DECAY)
    reflection = math.expm1(-2 * decay * (outer - 1))
    fading = np.exp(-decay * np.maximum(r - 1, 0))
    shape = fading * np.expm1(-2 * decay * abs(outer - r)) / reflection / r
    if model.is_held:
        return _with_other_species(model, model.numbers["surface_concentration"] * shape)
    flux = 1 - decay * (2 + reflection) / reflection
    return _with_other_species(model, activity * shape / (flux + model.numbers["damkohler"]))


def starting_state(
    initial: Initial, model: Model, activity: float, source: CellFields | None = None
) -> Array:
    """Return another run's fields, or else the state with c a monopole, dipole and quadrupole.

    `activity` is the surface mean of A. A held surface leaves no room for the last two.
    """
    layout = model.layout
    solute = layout.own["c"]
    z, rho = model.domain.nodes.T
    r = np.hypot(z, rho)
    cosine = z / r
    # Each multipole is lowered by its value at the distance 1/edge, so that it vanishes there.
    edge = 1 / model.surroundings.reservoir_radius
    monopole = activity
    if initial.form == "paper":
        edge = 0.0
        monopole = 1.0
    *sideways, along = components(initial.dipole)
    dipole = -along * cosine * (r**-2 - edge**2)

    if source is not None:
        has_dipole = initial.add_dipole
        state = taken_over(model, source, lacking=_with_other_species(model, np.zeros_like(r)))
        if has_dipole:
            solute.add(dipole, model.mean(state))
    elif model.is_held:
        has_dipole = False
        state = resting_state(model, activity)
    else:
        has_dipole = True
        quadrupole = initial.quadrupole * (3 * cosine**2 - 1) / 2 * (r**-3 - edge**3)
        source_field = 1 / r - edge
        if model.surroundings.planes:
            source_field = diffusion_field(model, 0.0, 0.0, False)
        state = _with_other_species(model, monopole * source_field + dipole + quadrupole)

    table = model.table(state)
    if initial.noise:
        solute.add(initial.noise * _noise(model, initial.seed), table)
    if has_dipole:
        factors = np.zeros((len(r), 2, 2))
        factors[..., 1] = np.outer(-rho / r * (r**-2 - edge**2), sideways)
        solute.add(model.harmonics.truncated(factors), table)
    if source is None:
        for name in model.background.species:
            # This dipole leaves the background no flux through a unit sphere, or no value on it.
            strength = -1 if model.is_held and name == "c" else 0.5
            slopes = strength * model.coefficients.gradient(name) / layout.own[name].scale
            shape = ramp(0.0, slopes, model.domain.nodes, model.width)
            layout.own[name].add(shape * ((r**-2 - edge**2) / r)[:, None], table)
    table[layout.on_axis(), 1:] = 0
    model.frame.forget_place(table)
    return model.with_boundary_values(state)


def added_size(initial: Initial) -> float:
    """Return the size of the disturbance that is added to another run's fields, if any is."""
    dipole = math.hypot(*components(initial.dipole)) if initial.add_dipole else 0.0
    return max(dipole, initial.noise)


def initial_values(model: Model, unknown: Unknown, phi: float) -> Array | float:
    """Return a species' `initial`, or else its `far`, at its nodes in the half plane at `phi`."""
    name = name_of(unknown.name, "initial")
    formula = model.coefficients.formulas.get(name)
    if formula is None:
        return model.numbers.get(name, model.number(unknown, "far"))
    domain = unknown.domain
    points = domain.nodes[unknown.nodes]
    normals = domain.body.outline.nearest(points)[1] if unknown.lives == "surface" else points
    place = place_variables(points, normals, phi)
    values = np.zeros(len(domain.nodes))
    values[unknown.nodes] = formula(**place, **model.coefficients.variables)
    is_wild = ~(np.abs(values) <= MAX_AMOUNT)
    with together(model.domain.comm):
        if is_wild.any():
            raise InputError(
                f"{name}: the formula gives {values[is_wild][0]:g} at "
                f"{located(domain.nodes[is_wild][0])}; it must be finite, and within "
                f"±{MAX_AMOUNT:g}"
            )
    return values


def _noise(model: Model, seed: int) -> Array:
    """Return a table of random spherical harmonics, whose sum has the peak 1 on the unit sphere."""
    degrees, orders = np.mgrid[1 : _NOISY_DEGREES + 1, : _NOISY_DEGREES + 1]
    amplitudes = np.random.default_rng(seed).normal(size=(2, *degrees.shape)) / degrees
    amplitudes[1, orders == 0] = 0  # sin 0φ

    def factors_at(theta: Array, r: Array) -> Array:
        """Return the factors by point, cosine or sine, and m."""
        shapes = sph_legendre_p_all(_NOISY_DEGREES, _NOISY_DEGREES, theta)[0][degrees, orders]
        fading = 2 / (r ** -degrees[..., None] + r ** (degrees[..., None] + 2))
        return np.einsum("klm,lmp->pkm", amplitudes, shapes * fading)

    theta = np.linspace(0, np.pi, 91)
    around = harmonics(2 * theta, 2 * _NOISY_DEGREES + 2)
    peak = np.abs(factors_at(theta, np.ones(1)).reshape(len(theta), -1) @ around.T).max()
    z, rho = model.domain.nodes.T
    r = np.hypot(z, rho)
    table = model.harmonics.truncated(factors_at(np.arctan2(abs(rho), z), r))
    taper = 1 - (r / model.surroundings.reservoir_radius) ** 4
    return taper[:, None] / peak * table


def _with_other_species(model: Model, concentration: Array) -> Array:
    """Return the state with this c, the other species' starts, and the particle at the origin."""
    layout = model.layout

    def section(phi: float) -> Array:
        return layout.join(
            lambda one: 0 if one.name == "c" else initial_values(model, one, phi) / one.scale
        )

    formulas = model.coefficients.formulas
    starts = [formula for key, formula in formulas.items() if key.endswith(".initial")]
    table = np.zeros((layout.length, model.width))
    if any(formula.names.intersection(AROUND) for formula in starts):
        series = model.harmonics.refined(_FINENESS)
        table[:] = (series.from_angles @ np.array([section(phi) for phi in series.angles])).T
    else:
        table[:, 0] = section(0.0)
    layout.own["c"].add(concentration, table[:, 0])
    model.frame.put_at_origin(table)
    return table.ravel()
