"""What an azimuthal mode adds to the linearised equations of the axisymmetric model.

The species and their tests go as cos mφ, so (1/ρ) ∂/∂φ is −m/ρ, with sin mφ in its place. In a
term that is its own mirror image, sines meet only sines, and both have the same mean square.
"""

import functools
from dataclasses import replace

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, expand_indices, strip_variables
from ufl.algorithms.map_integrands import map_integrands
from ufl.core.expr import Expr

from phoretic_fem.forms import azimuthal, surface, transport
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.equations import fields_on, slope
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.particle import Particle
from phoretic_fem.models.sizes import name_of


def obstacle(model: Particle, apart: bool = True) -> str | None:
    """Why a script's physics has no meaning off the axis, or for each mode `apart`, if so."""
    symbols, record = model.equations, model.script.record
    judge = functools.partial(
        symbols.azimuth.obstacle,
        fields=symbols.fields,
        flow=(symbols.psi, symbols.speed),
        apart=apart,
    )
    for name, form in zip(record.terms, symbols.terms, strict=True):
        for integral in form.integrals():
            if reason := judge(integral.integrand()):
                return f"the term {name} {reason}"
    if record.slip and (reason := judge(symbols.slips[0], sines=symbols.slips[1])):
        return f"the slip law {record.slip} {reason}"
    return None


class DisturbedForms:
    """They are for m = 1, and each ∂/∂φ in them is worth a factor m.

    `flows` are the velocity's amplitudes, by where they act: in the `fluid`, in the `interior`,
    and on a drop's `surface`.

    A run in 3D reads them pointwise. There the `turned` functions are the species' −∂/∂φ, and
    `turn` is a symbol that stands for −∂/∂φ of the test function that it multiplies.
    """

    def __init__(self, model: Particle, turn: Expr | int = 1) -> None:
        self._model, self._turn, layout = model, turn, model.layout
        meshes = {"fluid": model.domain, "surface": model.domain, "interior": layout.inside}
        self.flows = {
            place: [fem.Function(d.space) for _ in range(3)] for place, d in meshes.items() if d
        }
        self.turned = {one: fem.Function(one.domain.space) for one in layout.unknowns}
        self.sources = {one.unknown: self._sources(one.unknown) for one in model.equations.mine}
        self.transport = {unknown: self._transport(unknown) for unknown in self.sources}

    def in_species(self, row: Unknown, column: Unknown) -> ufl.Form:
        """One equation's slope in a species, by way of ∂/∂φ. It has two of those."""
        return self._slope(self.sources[row] + self.transport[row], self.turned[column])

    def in_flow(self, row: Unknown, place: str, component: int) -> ufl.Form:
        """That in a velocity. It has one ∂/∂φ if this is u_φ."""
        return self._slope(self.sources[row] + self.transport[row], self.flows[place][component])

    @functools.cached_property
    def slips(self) -> list[ufl.Form]:
        """The moments of the slip toward growing θ and φ."""
        symbols, d = self._model.equations, self._model.domain
        f = fields_on(d, None, ufl.TestFunction(d.space), None)
        parts = (symbols.scaled(strip_variables(expand_derivatives(x))) for x in symbols.slips)
        return [transport.surface_moment(f, ufl.replace(x, self._meanings(d))) for x in parts]

    def slip_slopes(self, column: Unknown) -> tuple[ufl.Form, ufl.Form]:
        """Theirs in a species. The second has one ∂/∂φ."""
        along, around = self.slips
        return self._slope(along, column.function), self._slope(around, self.turned[column])

    def turning(self, unknown: Unknown) -> ufl.Form:
        """The storage of the change in a species, as the particle turns under it about e_y."""
        d = unknown.domain
        f = fields_on(d, unknown.function, ufl.TestFunction(d.space), None)
        motion = ufl.as_vector(azimuthal.rigid_motions(d.z, d.rho)[1][:2])
        if unknown.lives == "surface":
            motion = ufl.dot(motion, f.t) * f.t
        storage = surface.storage if unknown.lives == "surface" else transport.storage
        return storage(replace(f, c=ufl.dot(motion, ufl.grad(f.c))), 1)

    def _fields(self, unknown: Unknown) -> transport.TransportFields:
        d, symbols = unknown.domain, self._model.equations
        q = ufl.TestFunction(d.space)

        def gradient(x: Expr) -> Expr:
            turned = self._turn * q if x is q else self.turned[unknown]
            return ufl.as_vector([x.dx(0), x.dx(1), -turned / d.rho])

        psi = symbols.psi if d is self._model.domain else symbols.inner_psi
        flow = ufl.as_vector(self.flows[unknown.lives])
        return replace(fields_on(d, unknown.function, q, psi), gradient=gradient, flow=flow)

    def _sources(self, unknown: Unknown) -> ufl.Form:
        symbols = self._model.equations
        terms = symbols.built_in + strip_variables(sum(symbols.terms, start=ufl.Form([])))
        return symbols.sources(
            unknown, self._fields(unknown), terms, self._meanings(unknown.domain)
        )

    def _transport(self, unknown: Unknown) -> ufl.Form:
        model, f = self._model, self._fields(unknown)
        if unknown is not model.layout.own[unknown.name]:
            return ufl.Form([])
        peclet = model.coefficients.number("peclet")
        diffusivity = model.coefficients.number(name_of(unknown.name, "diffusivity"))
        if unknown.lives != "surface":
            return diffusivity * azimuthal.diffusion(f) + azimuthal.advection(f, peclet)
        form = diffusivity * azimuthal.surface_diffusion(f)
        return form + azimuthal.surface_advection(f, peclet, f.flow) if model.within else form

    def _meanings(self, d: Domain) -> dict[Expr, Expr]:
        """Those of the symbols that a script's terms have, on one of the meshes."""
        azimuth, layout = self._model.equations.azimuth, self._model.layout
        is_outer = d is layout.domain
        flow = self.flows["fluid" if is_outer else "interior"]
        meanings = {
            azimuth.test_slope: -self._turn / d.rho,
            **dict(zip(azimuth.disturbance, flow, strict=True)),
        }
        for name, one in (layout.outer if is_outer else layout.own).items():
            if one.domain is d:
                meanings[azimuth.slopes[name]] = -d.constant(one.scale) * self.turned[one] / d.rho
        return meanings

    def _slope(self, form: ufl.Form, function: fem.Function) -> ufl.Form:
        """Where nothing is disturbed yet."""
        zeros = [*self.turned.values(), *(one for flow in self.flows.values() for one in flow)]
        found = map_integrands(expand_indices, slope(form, function))
        return ufl.replace(found, dict.fromkeys(zeros, 0))
