"""What an azimuthal mode adds to the linearised equations of the axisymmetric model.

The species and their tests go as cos mφ, so (1/ρ) ∂/∂φ is −m/ρ, with sin mφ in its place. In a
term that is its own mirror image, sines meet only sines, and both have the same mean square.
"""

import functools
import itertools
from dataclasses import replace

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, expand_indices, strip_variables
from ufl.algorithms.map_integrands import map_integrands
from ufl.core.expr import Expr

from phoretic_fem.forms import azimuthal, surface, transport
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.form_fields import slope, transport_fields
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.model import Model
from phoretic_fem.models.sizes import name_of


def obstacle(model: Model, apart: bool = True) -> str | None:
    """Return why a script's physics has no meaning off the axis, or for each mode `apart`."""
    equations = model.equations
    names = model.script.record
    judge = functools.partial(
        equations.azimuth.obstacle,
        fields=equations.fields,
        flow=(equations.psi, equations.speed),
        apart=apart,
    )
    for name, form in zip(names.terms, equations.terms, strict=True):
        for integral in form.integrals():
            reason = judge(integral.integrand())
            if reason:
                return f"the term {name} {reason}"
    along, around = equations.slips
    reason = judge(along, sines=around) if names.slip else None
    return f"the slip law {names.slip} {reason}" if reason else None


class DisturbedForms:
    """The terms of the mode m = 1. In any other mode, each ∂/∂φ in them is worth a factor m.

    A run in 3D reads them pointwise. There `turn` is a symbol that stands for −∂/∂φ of the test
    function that it multiplies.

    Attributes:
        flows: By place, the functions for the velocity's three components.
        turned: By unknown, the function for its −∂/∂φ.
        sources: By unknown, its sources, a script's terms among them.
        transport: By unknown, what advection and diffusion add off the axis.
    """

    def __init__(self, model: Model, turn: Expr | int = 1) -> None:
        self._model = model
        self._turn = turn
        layout = model.layout
        self.flows = {
            place: [fem.Function(mesh.space) for _ in range(3)]
            for place, mesh in layout.meshes.items()
        }
        self._motions: dict[tuple[str, Domain], list[fem.Function]] = {}
        self.turned = {one: fem.Function(one.domain.space) for one in layout.unknowns}
        self.sources = {one.unknown: self._sources(one.unknown) for one in model.equations.mine}
        self.transport = {unknown: self._transport(unknown) for unknown in self.sources}

    def in_species(self, row: Unknown, column: Unknown) -> ufl.Form:
        """Return the part of an equation's derivative by a species that goes as m²."""
        return self._slope(self.sources[row] + self.transport[row], self.turned[column])

    def in_flow(self, row: Unknown, place: str, component: int) -> ufl.Form:
        """Return an equation's derivative by one velocity component. That by u_φ goes as m."""
        return self._slope(self.sources[row] + self.transport[row], self.flows[place][component])

    @functools.cached_property
    def used_motions(self) -> list[str]:
        """Those of the `MOTIONS` that any term or the slip has."""
        equations = self._model.equations
        built_in = (equations.built_in, equations.background_advection)
        return equations.azimuth.motions_in(*built_in, *equations.terms, *equations.slips)

    def in_motion(self, row: Unknown, name: str, component: int) -> ufl.Form:
        """Return an equation's derivative by one component of one of the `MOTIONS`, for m = 1."""
        function = self._motion(name, row.domain)[component]
        return self._slope(self.sources[row] + self.transport[row], function)

    def slip_in_tilt(self, component: int) -> list[ufl.Form]:
        """Return the derivatives of both `slips` by one component of the laboratory's z."""
        function = self._motion("z", self._model.domain)[component]
        return [self._slope(slip, function) for slip in self.slips]

    @functools.cached_property
    def slips(self) -> list[ufl.Form]:
        """The moments of the slip toward growing θ and φ."""
        equations = self._model.equations
        domain = self._model.domain
        f = transport_fields(domain, q=ufl.TestFunction(domain.space))
        moments = []
        for slip in equations.slips:
            scaled = equations.scaled(strip_variables(expand_derivatives(slip)))
            moments.append(transport.surface_moment(f, ufl.replace(scaled, self._meanings(domain))))
        return moments

    def slip_slopes(self, column: Unknown) -> tuple[ufl.Form, ufl.Form]:
        """Return the derivatives of both `slips` by a species. The second goes as m."""
        along, around = self.slips
        return self._slope(along, column.function), self._slope(around, self.turned[column])

    def turning(self, unknown: Unknown) -> ufl.Form:
        """Return the storage of the change in a species, as the particle turns under it about y."""
        domain = unknown.domain
        f = transport_fields(domain, unknown.function, ufl.TestFunction(domain.space))
        _, spin = azimuthal.rigid_motions(domain.z, domain.rho)
        motion = ufl.as_vector(spin[:2])
        storage = transport.storage
        if unknown.lives == "surface":
            motion = ufl.dot(motion, f.t) * f.t
            storage = surface.storage
        return storage(replace(f, c=ufl.dot(motion, ufl.grad(f.c))), 1)

    def fields(self, unknown: Unknown) -> transport.TransportFields:
        """Return the arguments of an unknown's terms, with the flow and the gradient in 3D."""
        domain = unknown.domain
        test = ufl.TestFunction(domain.space)

        def gradient(field: Expr) -> Expr:
            turned = self._turn * test if field is test else self.turned[unknown]
            return ufl.as_vector([field.dx(0), field.dx(1), -turned / domain.rho])

        psi = self._model.equations.streamfunction_for(unknown)
        f = transport_fields(domain, unknown.function, test, psi)
        return replace(f, gradient=gradient, flow=ufl.as_vector(self.flows[unknown.lives]))

    def _sources(self, unknown: Unknown) -> ufl.Form:
        equations = self._model.equations
        return self._share(unknown, sum(equations.terms, start=equations.built_in))

    def _share(self, unknown: Unknown, terms: ufl.Form) -> ufl.Form:
        """Return an unknown's share of some terms that are written as a script sees them."""
        f = self.fields(unknown)
        meanings = self._meanings(unknown.domain)
        return self._model.equations.sources(unknown, f, strip_variables(terms), meanings)

    def _transport(self, unknown: Unknown) -> ufl.Form:
        model = self._model
        if unknown is not model.layout.own[unknown.name]:
            return ufl.Form([])
        f = self.fields(unknown)
        peclet = model.coefficients.number("peclet")
        diffusivity = model.coefficients.number(name_of(unknown.name, "diffusivity"))
        if unknown.lives != "surface":
            of_background = self._share(unknown, model.equations.background_advection)
            advection = azimuthal.advection(f, peclet) + of_background
            return diffusivity * azimuthal.diffusion(f) + advection
        form = diffusivity * azimuthal.surface_diffusion(f)
        if unknown.lives in model.moving:
            form += azimuthal.surface_advection(f, peclet, f.flow)
        return form

    def _meanings(self, domain: Domain) -> dict[Expr, Expr]:
        """Return what each azimuthal symbol in a script's terms stands for, on one mesh."""
        azimuth = self._model.equations.azimuth
        layout = self._model.layout
        is_outer = domain is layout.domain
        flow = self.flows["fluid" if is_outer else "interior"]
        meanings = dict(zip(azimuth.disturbance, flow, strict=True))
        meanings[azimuth.test_slope] = -self._turn / domain.rho
        for name in self.used_motions:
            meanings |= zip(azimuth.motions[name], self._motion(name, domain), strict=True)
        for name, unknown in (layout.outer if is_outer else layout.own).items():
            if unknown.domain is domain:
                scale = domain.constant(unknown.scale)
                meanings[azimuth.slopes[name]] = -scale * self.turned[unknown] / domain.rho
        return meanings

    def _motion(self, name: str, domain: Domain) -> list[Expr]:
        """Return what one of the `MOTIONS` has beyond its axisymmetric part, on one mesh."""
        model = self._model
        if model.width > 1:
            place = {ufl.SpatialCoordinate(model.domain.mesh): ufl.SpatialCoordinate(domain.mesh)}
            vector = model.equations.kinematics.vectors[name]
            return [ufl.replace(ufl.as_ufl(part), place) for part in vector]
        if (name, domain) not in self._motions:
            self._motions[name, domain] = [fem.Function(domain.space) for _ in range(3)]
        return self._motions[name, domain]

    def _slope(self, form: ufl.Form, function: fem.Function) -> ufl.Form:
        """Return a form's derivative by a function, where nothing is disturbed yet."""
        vectors = [*self.flows.values(), *self._motions.values()]
        disturbances = [*self.turned.values(), *itertools.chain(*vectors)]
        found = map_integrands(expand_indices, slope(form, function))
        return ufl.replace(found, dict.fromkeys(disturbances, 0))
