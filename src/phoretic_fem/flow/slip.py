"""The slip that the species drive, as a load on each node of the surface."""

import functools
from dataclasses import replace

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.forms import azimuthal, stokes, transport
from phoretic_fem.models.equations import fields_on
from phoretic_fem.models.particle import Particle, flow_fields
from phoretic_fem.models.sizes import name_of
from phoretic_fem.parallel import Array


class Slip:
    """Takes any law. One that `is_linear` is also a `matrix` on a weighted sum of species."""

    def __init__(self, model: Particle) -> None:
        self._model, given = model, model.coefficients
        self.form = self._loads(model.equations.slip)
        self._names = {species: name_of(species, "mobility") for species in model.layout.own}
        self._pattern = given.patterns.get("mobility") if len(self._names) == 1 else None
        self._version = -1
        self.is_linear = model.script.slip is None and (
            self._pattern is not None or given.formulas.keys().isdisjoint(self._names.values())
        )

    def __call__(self, state: Array) -> Array:
        self._model.enter(state)
        return self._model.surface.vector(self._compiled)

    def weighted(self, state: Array) -> Array:
        """That sum on the surface. The matrix leaves out the weights, so that they may change."""
        model = self._model
        if self._version != model.version:
            weights = {one: model.numbers.get(name, 1.0) for one, name in self._names.items()}
            self._version, self._sum = model.version, model.layout.surface_sum(weights)
        return self._sum(state)

    def matrix(self) -> Array:
        return self._matrix(self._loads(stokes.phoretic_slip(self._fields())))

    def mode_matrices(self) -> list[Array]:
        """To the moments of the slip toward growing θ and φ, for m = 1."""
        d, law = self._model.domain, self._fields()
        f = fields_on(d, None, ufl.TestFunction(d.space), None)
        law = replace(law, gradient=lambda c: ufl.as_vector([c.dx(0), c.dx(1), -c / d.rho]))
        parts = stokes.phoretic_slip(law), azimuthal.phoretic_slip(law)[2]
        return [self._matrix(transport.surface_moment(f, part)) for part in parts]

    @functools.cached_property
    def _compiled(self) -> fem.Form:
        return compiled(self.form, self._model.domain.comm)

    def _matrix(self, form: ufl.Form) -> Array:
        return self._model.surface.matrix(compiled(form, self._model.domain.comm))

    def _fields(self) -> stokes.SlipFields:
        d = self._model.domain
        mobility = d.constant(1.0) if self._pattern is None else self._pattern
        return stokes.SlipFields(
            c=ufl.TrialFunction(d.space), mobility=mobility, z=d.z, rho=d.rho, n=d.normal
        )

    def _loads(self, slip: Expr) -> ufl.Form:
        domain = self._model.domain
        return stokes.surface_slip(flow_fields(domain, *[ufl.TestFunction(domain.space)] * 4), slip)
