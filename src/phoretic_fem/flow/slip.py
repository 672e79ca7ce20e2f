"""The slip that the species drive, as a load on each node of the surface."""

import functools
from dataclasses import replace

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.forms import azimuthal, stokes, transport
from phoretic_fem.models.background import ramp
from phoretic_fem.models.form_fields import flow_fields, transport_fields
from phoretic_fem.models.model import Model
from phoretic_fem.models.sizes import name_of
from phoretic_fem.parallel import Array


class Slip:
    """Gives the slip's loads in a state, for any slip law.

    Attributes:
        form: The loads, as a linear form.
        is_linear: Whether they are also a fixed `matrix` times a `weighted` sum of the species.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.form = self._loads(model.equations.slip)
        self._mobilities = {species: name_of(species, "mobility") for species in model.layout.own}
        self._pattern = None
        if len(self._mobilities) == 1:
            self._pattern = model.coefficients.patterns.get("mobility")
        are_numbers = model.coefficients.formulas.keys().isdisjoint(self._mobilities.values())
        self.is_linear = model.script.slip is None and (are_numbers or self._pattern is not None)
        self._version = -1

    def __call__(self, state: Array) -> Array:
        """Return the load on each node of the whole surface. All ranks call it."""
        self._model.enter(state)
        return self._model.surface.vector(self._compiled)

    def weighted(self, state: Array) -> Array:
        """Return the sum of the whole species on the surface, each times its mobility.

        The matrix leaves out those weights, so that they may change without a new table.
        """
        model = self._model
        if self._version != model.version:
            weights = {
                species: model.numbers.get(name, 1.0) for species, name in self._mobilities.items()
            }
            self._sum = model.layout.surface_sum(weights)
            given = model.coefficients
            self._slopes = sum(weights[name] * given.gradient(name) for name in given.sloping)
            self._version = model.version
        values = self._sum(state)
        if model.background.species:
            slopes = self._slopes @ model.frame.attitude(state.ravel())
            values += ramp(0.0, slopes, model.surface.points, model.width).reshape(values.shape)
        return values

    def matrix(self) -> Array:
        """Return the matrix from the `weighted` sum to the loads."""
        return self._assembled(self._loads(stokes.phoretic_slip(self._unit_law())))

    def mode_matrices(self) -> list[Array]:
        """Return the matrices from that sum to the slip's moments toward θ and φ, for m = 1."""
        domain = self._model.domain

        def gradient(c: Expr) -> Expr:
            return ufl.as_vector([c.dx(0), c.dx(1), -c / domain.rho])

        law = replace(self._unit_law(), gradient=gradient)
        f = transport_fields(domain, q=ufl.TestFunction(domain.space))
        parts = (stokes.phoretic_slip(law), azimuthal.phoretic_slip(law)[2])
        return [self._assembled(transport.surface_moment(f, part)) for part in parts]

    @functools.cached_property
    def _compiled(self) -> fem.Form:
        return compiled(self.form, self._model.domain.comm)

    def _assembled(self, form: ufl.Form) -> Array:
        return self._model.surface.matrix(compiled(form, self._model.domain.comm))

    def _unit_law(self) -> stokes.SlipFields:
        """Return the slip law's arguments for a trial function, with the pattern or else M = 1."""
        domain = self._model.domain
        return stokes.SlipFields(
            c=ufl.TrialFunction(domain.space),
            mobility=domain.constant(1.0) if self._pattern is None else self._pattern,
            z=domain.z,
            rho=domain.rho,
            n=domain.normal,
        )

    def _loads(self, slip: Expr) -> ufl.Form:
        domain = self._model.domain
        return stokes.surface_slip(flow_fields(domain, phi=ufl.TestFunction(domain.space)), slip)
