"""The slip that the solute drives, as a load on each node of the surface."""

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.forms.stokes import surface_slip
from phoretic_fem.models.particle import Particle, flow_fields
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array


def slip_form(model: Particle, concentration: Expr) -> ufl.Form:
    test = ufl.TestFunction(model.domain.space)
    return surface_slip(flow_fields(model.domain, *[test] * 4), model.slip(concentration))


class AssembledSlip:
    """Takes any slip law."""

    def __init__(self, model: Particle, surface: Surface) -> None:
        self._surface = surface
        self._concentration = fem.Function(model.domain.space)
        self._form = compiled(slip_form(model, self._concentration), model.domain.comm)

    def __call__(self, concentration: Array) -> Array:
        self._concentration.x.array[:] = concentration
        return self._surface.vector(self._form)


def slip_matrix(model: Particle, surface: Surface) -> Array:
    """The built-in law, which is linear: its loads for a unit of c at each node of the surface.

    A mobility that is a number is taken as 1.
    """
    form = slip_form(model, ufl.TrialFunction(model.domain.space))
    if "mobility" in model.numbers:
        form = ufl.replace(form, {model.mobility: model.domain.constant(1.0)})
    return surface.matrix(compiled(form, model.domain.comm))
