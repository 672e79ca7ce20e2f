"""The transport terms cell by cell, as the tuned path needs them. All come from the UFL forms."""

import functools
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.forms import transport
from phoretic_fem.models.equations import fields_on, slope
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.particle import Particle
from phoretic_fem.quadrature.matrices import all_matrices
from phoretic_fem.quadrature.points import Points
from phoretic_fem.quadrature.pointwise import is_pointwise


class CellTerms:
    """`storage` and `diffusion` are matrices by cell, at Pe = D = 1.

    They only precondition, but in singles the diffusion's rows would not sum to 0.
    """

    def __init__(self, model: Particle) -> None:
        self.model, domain = model, model.domain
        self.broken = broken = domain.lagrange_space(discontinuous=True)
        f = fields_on(domain, ufl.TrialFunction(broken), ufl.TestFunction(broken), None)
        points = Points(domain, np.arange(len(domain.cell_nodes)))
        self.storage = all_matrices(transport.storage(f, 1), points, np.float32)
        self.diffusion = all_matrices(transport.diffusion(f), points)
        self.sources = {one: Sources.of(model, one) for one in model.layout.fluid}

    def slope_form(self, form: ufl.Form, unknown: Unknown) -> fem.Form | None:
        slopes = slope(form, unknown.function, self.broken)
        return None if slopes.empty() else compiled(slopes, self.model.domain.comm)


@dataclass(frozen=True)
class Sources:
    """A species' sources, by the cheapest way to each.

    Attributes:
        linear: In the fluid, and of first degree in this species alone. The kernel may take them.
        pointwise: The others that `Pointwise` can take.
        on_surface: Those that are linear too, and so a small matrix.
        assembled: All that is left to FFCx.
    """

    linear: ufl.Form
    pointwise: ufl.Form
    on_surface: ufl.Form
    assembled: ufl.Form

    @classmethod
    def of(cls, model: Particle, unknown: Unknown) -> "Sources":
        groups: list[list[ufl.Integral]] = [[], [], [], []]
        sources = model.equations.of(unknown).sources
        for changes, form in enumerate(model.equations.split(sources, only=unknown)):
            for one in form.integrals():
                on_surface = (
                    not changes and one.subdomain_id() == model.domain.ds("particle").subdomain_id()
                )
                groups[changes if is_pointwise(one, model.domain) else 3 - on_surface].append(one)
        return cls(*map(ufl.Form, groups))

    @functools.cached_property
    def is_tied(self) -> bool:
        """To other species, to the time, or nonlinearly to itself."""
        return not (self.pointwise + self.assembled).empty()

    @property
    def needs_all_cells(self) -> bool:
        """Whether FFCx has to assemble more than the particle's surface."""
        return any(one.subdomain_id() == "everywhere" for one in self.assembled.integrals())
