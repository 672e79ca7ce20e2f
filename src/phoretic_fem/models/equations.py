"""Each species' equation, from the built-in terms, the case's formulas and a script's terms."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.classes import Condition
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from phoretic_fem.errors import InputError
from phoretic_fem.forms import azimuthal, stokes, surface, transport
from phoretic_fem.forms.transport import TransportFields
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.azimuth import Azimuth
from phoretic_fem.models.coefficients import Coefficients
from phoretic_fem.models.layout import Layout, Unknown
from phoretic_fem.models.script import Named, Script, symbols_in
from phoretic_fem.models.sizes import name_of
from phoretic_fem.models.surroundings import Surroundings

_INSIDE = 1001  # marks the integrals that are to be moved onto the mesh within a drop


@dataclass(frozen=True, eq=False)
class Equation:
    """The linear forms that one unknown's test function makes. They sum to zero.

    `storage` is that of the unknown's `rate`. The `sources` are all that can change its total,
    but for the `inflow` through a tube's ends.
    """

    unknown: Unknown
    storage: ufl.Form
    advection: ufl.Form
    diffusion: ufl.Form
    sources: ufl.Form
    inflow: ufl.Form

    @property
    def steady(self) -> ufl.Form:
        return self.advection + self.diffusion + self.sources + self.inflow


class Equations:
    """They are written in the unknowns' functions, and in these for the flow.

    Terms are first made on the fluid's mesh and without the scales, as a script sees them.
    """

    def __init__(
        self,
        layout: Layout,
        given: Coefficients,
        script: Script,
        surroundings: Surroundings,
        is_drop: bool,
    ) -> None:
        self._surroundings = surroundings
        self._layout, self._given, d = layout, given, layout.domain
        self.psi, self.surface_speed = fem.Function(d.space), fem.Function(d.space)
        self.inner_psi = layout.inside and fem.Function(layout.inside.space)
        self.speed, self._is_drop = d.constant(0.0), is_drop
        self._species = Named({name: one.function for name, one in layout.outer.items()})
        several = len(layout.own) > 1
        self._tests = Named(
            {x: ufl.TestFunction(d.space, k if several else None) for k, x in enumerate(layout.own)}
        )
        self._scales = {name: d.constant(one.scale) for name, one in layout.own.items()}
        parameters = Named(
            {x: given.number(f"parameters.{x}") for x in given.variables if x != "t"}
            if script.record.names
            else {}
        )
        self.azimuth = azimuth = Azimuth(d, self._species)
        f = fields_on(d, self._species["c"], self._tests["c"], self.psi)
        f = replace(
            f, dx_inside=d.dx(_INSIDE), gradient=azimuth.gradient, flow=azimuth.flow(f.velocity),
            species=self._species, tests=self._tests, parameters=parameters, speed=self.speed,
            peclet=given.number("peclet"), time=given.number("time"),
        )  # fmt: skip
        self.terms = list(script.forms(f, {name: one.lives for name, one in layout.own.items()}))
        added = sum(map(azimuth.on_axis, self.terms), start=ufl.Form([]))
        self.built_in = expand_derivatives(sum(self._built_in(f), start=ufl.Form([])))
        every = [self._equation(unknown, self.built_in + added) for unknown in layout.unknowns]
        self._all_sources = [one.sources for one in every]
        # The inside of a drop is rank 0's to assemble.
        self.mine = [one for one in every if one.unknown.domain is d or d.comm.rank == 0]

        law = stokes.SlipFields(
            c=f.c, mobility=given.law("mobility", f.species), z=f.z, rho=f.rho, n=f.n,
            species=f.species, parameters=parameters, gradient=azimuth.gradient,
        )  # fmt: skip
        # Toward growing θ and φ, as a script sees them.
        self.slips = _parts(script.slip_of(law), f.t) if script.slip else self._slips(law)
        self.slip = self.scaled(azimuth.on_axis(expand_derivatives(self.slips[0])))
        flow = [self.psi, self.inner_psi, self.surface_speed, self.speed]
        self._functions = {one.function for one in layout.unknowns}
        self.changing = self._functions | {one for one in flow if one is not None} | {*given.clocks}
        self.scripted = symbols_in(added)
        self.slopes = functools.cache(self._slopes)
        self._is_linear = functools.cache(self._has_first_degree)

    def of(self, unknown: Unknown) -> Equation:
        return next(one for one in self.mine if one.unknown is unknown)

    def scaled(self, expression: Expr) -> Expr:
        """One on the surface, in the unknowns' functions."""
        tangent = fields_on(self._layout.domain, *[None] * 3).t
        return ufl.replace(expression, self._scaled(self._layout.outer, tangent))

    @property
    def fields(self) -> set[Expr]:
        """The species and their tests, as a script sees them."""
        return {*self._species.values(), *self._tests.values()}

    def are_linear(self, closed_only: bool = False) -> bool:
        """Whether the sources are, and so have slopes that stay as they are."""
        pairs = zip(self._layout.unknowns, self._all_sources, strict=True)
        chosen = (form for one, form in pairs if one.lives != "fluid" or not closed_only)
        return all(self.split(form)[1].empty() for form in chosen)

    def split(self, form: ufl.Form, only: Unknown | None = None) -> tuple[ufl.Form, ufl.Form]:
        """The integrals that are of first degree in the species and fixed in time, and the rest."""
        linear = [one for one in form.integrals() if self._is_linear(one, only)]
        return ufl.Form(linear), ufl.Form([x for x in form.integrals() if x not in linear])

    def _has_first_degree(self, integral: ufl.Integral, only: Unknown | None) -> bool:
        allowed = self._functions if only is None else {only.function}
        used = symbols_in(integrand := integral.integrand()) & self.changing
        tests = (one for one in unique_pre_traversal(integrand) if isinstance(one, Condition))
        slopes = (slope(ufl.Form([integral]), function) for function in used)
        return used <= allowed and not symbols_in(*tests, *slopes) & self.changing

    def _slopes(self, equation: Equation, unknown: Unknown) -> dict[str, ufl.Form]:
        """Of the `fixed` terms, of the `changing` ones, and of the `storage`."""
        fixed, changing = (slope(x, unknown.function) for x in self.split(equation.steady))
        storage = slope(equation.storage, unknown.rate)
        return {"fixed": fixed, "changing": changing, "storage": storage}

    def _built_in(self, fields: TransportFields) -> Iterator[ufl.Form]:
        given = self._given
        for name, unknown in self._layout.own.items():
            measure = fields.dx_inside if unknown.lives == "interior" else fields.dx
            f = replace(fields, c=fields.species[name], q=fields.tests[name], dx=measure)
            gain = given.law(name_of(name, "reaction"), f.species)
            yield (transport.emission if unknown.lives == "surface" else transport.reaction)(
                f, gain
            )
            if name_of(name, "sink") in given.numbers:
                yield transport.sink(f, given.number(name_of(name, "sink")))
            if (
                unknown.lives == "surface"
                or name_of(name, "surface_concentration") in given.numbers
            ):
                continue
            yield transport.emission(f, given.law(name_of(name, "activity"), f.species))
            if name_of(name, "damkohler") in given.numbers:
                yield transport.kinetics(f, given.number(name_of(name, "damkohler")))

    def _slips(self, f: stokes.SlipFields) -> tuple[Expr, Expr]:
        laws = [
            replace(f, c=c, mobility=self._given.law(name_of(name, "mobility"), f.species))
            for name, c in f.species.items()
        ]
        around = (azimuthal.phoretic_slip(law)[2] for law in laws)
        return sum(map(stokes.phoretic_slip, laws)), sum(around)

    def _equation(self, unknown: Unknown, sources: ufl.Form) -> Equation:
        d, is_outer = unknown.domain, unknown.domain is self._layout.domain
        psi = self.psi if is_outer else self.inner_psi
        f = fields_on(d, unknown.function, ufl.TestFunction(d.space), psi)
        mine, nothing = self.sources(unknown, f, sources), ufl.Form([])
        if unknown is not self._layout.own[unknown.name]:
            return Equation(unknown, nothing, nothing, nothing, mine, nothing)
        peclet = self._given.number("peclet")
        if unknown.lives != "surface":
            advection = transport.advection(f, peclet)
        else:
            advection = (
                surface.advection(f, peclet, self.surface_speed) if self._is_drop else nothing
            )
        terms = surface if unknown.lives == "surface" else transport
        diffusion = self._given.number(name_of(unknown.name, "diffusivity")) * terms.diffusion(f)
        storage = terms.storage(replace(f, c=unknown.rate), 1)
        inflow = nothing
        if unknown.lives == "fluid" and self._surroundings.ends:
            far = self._given.number(name_of(unknown.name, "far")) / self._scales[unknown.name]
            inflow = self._surroundings.transport_terms(f, far, self._hold(unknown.name))
        return Equation(unknown, storage, advection, diffusion, mine, inflow)

    def _hold(self, species: str) -> Expr:
        """Not 0 if a species is stored and carried, or if its gain may depend on it."""
        given, names = self._given, functools.partial(name_of, species)
        laws = (given.formulas.get(names(law)) for law in ("activity", "reaction"))
        is_held = bool(self.terms) or names("surface_concentration") in given.numbers
        rates = [x for x in ("peclet", names("sink"), names("damkohler")) if x in given.numbers]
        return sum(map(given.number, rates)) + float(
            is_held or any(x and species in x.names for x in laws)
        )

    def sources(
        self, unknown: Unknown, f: TransportFields, sources: ufl.Form,
        more: Mapping[Expr, Expr] | None = None,
    ) -> ufl.Form:  # fmt: skip
        """Those that this unknown's test function has a part in, on its mesh, and with `more`."""
        layout, test, mesh = self._layout, self._tests[unknown.name], unknown.domain.mesh
        is_outer = unknown.domain is layout.domain
        changes = self._scaled(layout.outer if is_outer else layout.own, f.t, mesh)
        changes |= more or {}
        for other in self._tests.values():
            changes |= {other: 0, ufl.grad(other): ufl.zero(2)}
        changes |= self._changed(test, f.q, 1 / self._scales[unknown.name], unknown, f.t)
        if not is_outer:
            changes |= {ufl.SpatialCoordinate(layout.domain.mesh): ufl.SpatialCoordinate(mesh)}
            changes |= {self.psi: f.psi}
        found = ufl.Form([])
        for integral in sources.integrals():
            is_here = (integral.subdomain_id() != _INSIDE) == is_outer
            if is_here and test in symbols_in(integral.integrand()):
                integrand = ufl.replace(integral.integrand(), changes)
                found += (
                    ufl.Form([integral.reconstruct(integrand)]) if is_outer else integrand * f.dx
                )
        strays = [x for x in found.coefficients() if x.function_space.mesh is not mesh]
        if strays and not is_outer:
            raise InputError("a term over f.dx_inside cannot use a function on the fluid's mesh")
        return found

    def _scaled(
        self, unknowns: dict[str, Unknown], tangent: Expr, mesh: object = None
    ) -> dict[Expr, Expr]:
        return {
            old: new
            for name, one in unknowns.items()
            if mesh in (None, one.domain.mesh)
            for old, new in self._changed(
                self._species[name], one.function, self._scales[name], one, tangent
            ).items()
        }

    @staticmethod
    def _changed(
        old: Expr, new: Expr, factor: Expr, unknown: Unknown, tangent: Expr
    ) -> dict[Expr, Expr]:
        """What has values on the surface alone has only a gradient along it."""
        factor, gradient = 1 if unknown.name == "c" else factor, ufl.grad(new)
        if not isinstance(unknown.nodes, slice):
            gradient = ufl.dot(tangent, gradient) * tangent
        return {old: factor * new, ufl.grad(old): factor * gradient}


def _parts(slip: Expr, tangent: Expr) -> tuple[Expr, Expr]:
    if not slip.ufl_shape:
        return slip, ufl.zero()
    return slip[0] * tangent[0] + slip[1] * tangent[1], slip[2]


def fields_on(domain: Domain, c: Expr, q: Expr, psi: Expr) -> TransportFields:
    return TransportFields(
        c=c, q=q, psi=psi, z=domain.z, rho=domain.rho, n=domain.normal, dx=domain.dx,
        ds=domain.ds("particle"),
    )  # fmt: skip


def slope(form: ufl.Form, function: fem.Function, space: object = None) -> ufl.Form:
    """A linear form's derivative, which may be empty. With a `space`, it is a form on that."""
    if function not in form.coefficients():
        return ufl.Form([])
    trial = ufl.TrialFunction(space or function.function_space)
    if space:
        form = ufl.replace(form, {form.arguments()[0]: ufl.TestFunction(space)})
    return expand_derivatives(ufl.derivative(form, function, trial))
