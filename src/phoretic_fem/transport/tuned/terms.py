"""The transport terms cell by cell, as the tuned path needs them. All come from the UFL forms."""

import functools
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.forms import transport
from phoretic_fem.models.form_fields import slope, transport_fields
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.model import Model
from phoretic_fem.quadrature.matrices import all_matrices
from phoretic_fem.quadrature.points import QuadraturePoints
from phoretic_fem.quadrature.pointwise import PointwiseForm, is_pointwise, sample_zero


class CellTerms:
    """The terms that all zones and all steps of a model share. All ranks construct it together.

    Attributes:
        storage: Each cell's mass matrix, at Pe = 1. It only preconditions, so singles will do.
        diffusion: Each cell's stiffness matrix, at D = 1. In singles its rows would not sum to 0.
        sources: The sources of each of the fluid's species.
    """

    def __init__(self, model: Model) -> None:
        domain = model.domain
        self.model = model
        self._broken_space = domain.lagrange_space(discontinuous=True)
        space = domain.space
        f = transport_fields(domain, ufl.TrialFunction(space), ufl.TestFunction(space))
        points = QuadraturePoints(domain, np.arange(len(domain.cell_nodes)))
        self._storage_form = PointwiseForm(transport.storage(f, 1), points, changing=())
        self._diffusion_form = PointwiseForm(transport.diffusion(f), points, changing=())
        self._assemble(points)
        self.sources = {unknown: SourceTerms.of(model, unknown) for unknown in model.layout.fluid}

    def follow_mesh(self) -> None:
        """Make the cells' matrices those of the mesh's present shape."""
        if self._shape != self.model.frame.shape:
            domain = self.model.domain
            points = QuadraturePoints(domain, np.arange(len(domain.cell_nodes)))
            self._storage_form = self._storage_form.at(points)
            self._diffusion_form = self._diffusion_form.at(points)
            self._assemble(points)

    def slope_form(self, form: ufl.Form, unknown: Unknown) -> fem.Form | None:
        """Compile a linear form's derivative for `cell_matrices`, or return None if it is 0."""
        derivative = slope(form, unknown.function, self._broken_space)
        return None if derivative.empty() else compiled(derivative, self.model.domain.comm)

    def _assemble(self, points: QuadraturePoints) -> None:
        self._shape = self.model.frame.shape
        self.storage = all_matrices(self._storage_form(sample_zero), points, np.float32)
        self.diffusion = all_matrices(self._diffusion_form(sample_zero), points)


@dataclass(frozen=True)
class SourceTerms:
    """A species' sources, sorted by the cheapest way to evaluate each.

    Attributes:
        linear: In the fluid, and of first degree in this species alone. The kernel may take them.
        pointwise: The others that a `PointwiseForm` can take.
        on_surface: Those on the particle that are linear too, and so a small matrix.
        assembled: All that is left to FFCx.
    """

    linear: ufl.Form
    pointwise: ufl.Form
    on_surface: ufl.Form
    assembled: ufl.Form

    @classmethod
    def of(cls, model: Model, unknown: Unknown) -> "SourceTerms":
        """Sort the sources in the equation of one of the fluid's species."""
        sources = model.equations.of(unknown).sources
        first_degree, others = model.equations.split(sources, only=unknown)
        particle = model.domain.ds("particle").subdomain_id()
        linear = []
        pointwise = []
        on_surface = []
        assembled = []
        for integral in first_degree.integrals():
            if is_pointwise(integral, model.domain):
                linear.append(integral)
            elif integral.subdomain_id() == particle:
                on_surface.append(integral)
            else:
                assembled.append(integral)
        for integral in others.integrals():
            if is_pointwise(integral, model.domain):
                pointwise.append(integral)
            else:
                assembled.append(integral)
        return cls(ufl.Form(linear), ufl.Form(pointwise), ufl.Form(on_surface), ufl.Form(assembled))

    @functools.cached_property
    def is_coupled(self) -> bool:
        """Whether a source may depend on other species, on the time, or nonlinearly on its own."""
        return not (self.pointwise + self.assembled).empty()

    @property
    def needs_all_cells(self) -> bool:
        """Whether FFCx has to assemble more than the particle's surface."""
        return any(one.subdomain_id() == "everywhere" for one in self.assembled.integrals())
