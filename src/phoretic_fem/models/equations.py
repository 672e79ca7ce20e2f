"""Each species' equation, from the built-in terms, the case's formulas and a script's terms."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.classes import Condition
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from phoretic_fem.errors import InputError
from phoretic_fem.forms import gradient, surface, transport, walls
from phoretic_fem.forms.transport import TransportFields
from phoretic_fem.models.azimuth import Azimuth
from phoretic_fem.models.background import Background
from phoretic_fem.models.boundaries.surroundings import Surroundings
from phoretic_fem.models.coefficients import Coefficients
from phoretic_fem.models.form_fields import slope, transport_fields
from phoretic_fem.models.frames import Frame
from phoretic_fem.models.kinematics import Kinematics
from phoretic_fem.models.laws import anchor, built_in_sources, surface_slips
from phoretic_fem.models.layout import Layout, Unknown
from phoretic_fem.models.particles import ParticleKind
from phoretic_fem.models.script import Named, Script, symbols_in
from phoretic_fem.models.sizes import name_of

_INSIDE = 1001  # marks the integrals that are to be moved onto the mesh within a drop
_NO_TERMS = ufl.Form([])


@dataclass(frozen=True, eq=False)
class Equation:
    """The linear forms that one unknown's test function makes. They sum to zero.

    Attributes:
        storage: The mass matrix times the unknown's `rate`.
        sources: All that can change the species' total, but for the `inflow`.
        inflow: The terms that the outer boundaries add.
    """

    unknown: Unknown
    sources: ufl.Form
    storage: ufl.Form = _NO_TERMS
    advection: ufl.Form = _NO_TERMS
    diffusion: ufl.Form = _NO_TERMS
    inflow: ufl.Form = _NO_TERMS

    @property
    def steady(self) -> ufl.Form:
        """The sum of all terms but the storage."""
        return self.advection + self.diffusion + self.sources + self.inflow


class Equations:
    """The equations of all species, and the slip that they drive.

    Terms are first made as a script sees them: on the fluid's mesh, and without the species'
    scales. Each unknown's share is then rewritten in the unknowns' own functions.

    Attributes:
        flows: By place, the function that holds the flow there: ψ, or on the surface the speed.
        psi: That of the outer fluid.
        speed: The constant that holds U.
        mesh_slopes: The frame's, if the nodes move.
        kinematics: Holds the particle's motion in 3D.
        terms: The forms that a script's terms gave.
        built_in: The sum of the case's own sources, as a script would see them.
        background_advection: Likewise, the advection of the imposed gradients.
        mine: The equations that this rank assembles.
        slips: The slip toward growing θ and φ, as a script sees it.
        slip: The axisymmetric slip, in the unknowns' functions.
        changing: The functions and constants that change from step to step.
        scripted: The functions and constants in a script's terms.
        scripted_levels: The species with a gradient whose level a script's physics depends on.
        scripted_motions: Those of the azimuth's `MOTIONS` that it uses.
    """

    def __init__(
        self,
        layout: Layout,
        coefficients: Coefficients,
        script: Script,
        surroundings: Surroundings,
        particle: ParticleKind,
        frame: Frame,
        background: Background,
    ) -> None:
        self._background = background
        self._layout = layout
        self._coefficients = coefficients
        self._surroundings = surroundings
        self.mesh_slopes = frame.mesh_slopes
        domain = layout.domain
        self.flows = {
            place: fem.Function(particle.meshes[place].space) for place in particle.flowing
        }
        self.psi = self.flows["fluid"]
        self.speed = domain.constant(0.0)
        self._species = Named({name: one.function for name, one in layout.outer.items()})
        self._tests = _test_functions(layout)
        self._scales = {name: domain.constant(one.scale) for name, one in layout.own.items()}

        parameters = self._parameters(script)
        self.azimuth = Azimuth(domain, self._species)
        f = self._script_fields(parameters)
        homes = {name: one.lives for name, one in layout.own.items()}
        terms = list(script.forms(f, homes))
        slips = surface_slips(coefficients, script, f)
        written = [*terms, *slips] if script.slip else terms
        self.scripted_levels = background.levels_in(*written)
        self.scripted_motions = self.azimuth.motions_in(*written)

        whole = functools.partial(background.included, azimuth=self.azimuth)
        self.terms = [whole(term) for term in terms]
        added = sum(map(self.azimuth.on_axis, self.terms), start=_NO_TERMS)
        built_in = sum(built_in_sources(layout, coefficients, f), start=_NO_TERMS)
        self.built_in = whole(expand_derivatives(built_in))
        self.background_advection = _NO_TERMS
        for name in background.species:
            self._add_gradient(name, f)
        sources = self.azimuth.on_axis(self.built_in) + added
        self._all = [self._equation(one, sources) for one in layout.unknowns]
        # Every rank has the whole inside of a drop, so rank 0 alone assembles it.
        self.mine = [x for x in self._all if x.unknown.domain is domain or domain.comm.rank == 0]

        self.slips = [whole(ufl.as_ufl(slip)) for slip in slips]
        self.slip = self.scaled(self.azimuth.on_axis(expand_derivatives(self.slips[0])))
        self._functions = {unknown.function for unknown in layout.unknowns}
        self.changing = {*self._functions, *self.flows.values(), self.speed, *coefficients.clocks}
        self.kinematics = Kinematics(domain, coefficients.phi, self.speed, frame.turns)
        self.changing.update(
            self.mesh_slopes, background.levels.values(), self.kinematics.constants
        )
        self.scripted = symbols_in(added)
        self.slopes = functools.cache(self._slopes)
        self._is_linear = functools.cache(self._has_first_degree)

    @property
    def fields(self) -> set[Expr]:
        """The species and their test functions, as a script sees them."""
        return {*self._species.values(), *self._tests.values()}

    def of(self, unknown: Unknown) -> Equation:
        """Return the equation that an unknown's test function makes."""
        return next(equation for equation in self.mine if equation.unknown is unknown)

    def streamfunction_for(self, unknown: Unknown) -> fem.Function:
        """Return ψ on the mesh of an unknown."""
        is_outer = unknown.domain is self._layout.domain
        return self.psi if is_outer else self.flows[unknown.lives]

    def scaled(self, expression: Expr) -> Expr:
        """Rewrite a script's expression on the surface in the unknowns' functions."""
        tangent = transport_fields(self._layout.domain).t
        return ufl.replace(expression, self._substitutions(self._layout.outer, tangent))

    def are_linear(self, closed_only: bool = False) -> bool:
        """Tell whether all sources are linear, or only those of the closed species."""
        for equation in self._all:
            if closed_only and equation.unknown.lives == "fluid":
                continue
            _, nonlinear = self.split(equation.sources)
            if not nonlinear.empty():
                return False
        return True

    def split(self, form: ufl.Form, only: Unknown | None = None) -> tuple[ufl.Form, ufl.Form]:
        """Return a form's integrals whose slopes never change, and the rest.

        The first are of first degree in the species, or in `only` one, and fixed in time.
        """
        linear = [integral for integral in form.integrals() if self._is_linear(integral, only)]
        rest = [integral for integral in form.integrals() if integral not in linear]
        return ufl.Form(linear), ufl.Form(rest)

    def sources(
        self,
        unknown: Unknown,
        f: TransportFields,
        sources: ufl.Form,
        more: Mapping[Expr, Expr] | None = None,
    ) -> ufl.Form:
        """Return an unknown's share of sources that are written as a script sees them.

        The result is on the unknown's mesh and in its fields `f`, with any `more` substitutions.
        """
        layout = self._layout
        test = self._tests[unknown.name]
        mesh = unknown.domain.mesh
        is_outer = unknown.domain is layout.domain

        changes = self._substitutions(layout.outer if is_outer else layout.own, f.t, mesh)
        changes |= more or {}
        for other in self._tests.values():
            changes |= {other: 0, ufl.grad(other): ufl.zero(2)}
        changes |= _substitution(test, f.q, 1 / self._scales[unknown.name], unknown, f.t)
        if not is_outer:
            changes[ufl.SpatialCoordinate(layout.domain.mesh)] = ufl.SpatialCoordinate(mesh)
            changes[self.psi] = f.psi

        found = _NO_TERMS
        for integral in sources.integrals():
            is_on_this_mesh = (integral.subdomain_id() != _INSIDE) == is_outer
            if not is_on_this_mesh or test not in symbols_in(integral.integrand()):
                continue
            integrand = ufl.replace(integral.integrand(), changes)
            found += ufl.Form([integral.reconstruct(integrand)]) if is_outer else integrand * f.dx
        meshes = [function.function_space.mesh for function in found.coefficients()]
        if not is_outer and any(other is not mesh for other in meshes):
            raise InputError("a term over f.dx_inside cannot use a function on the fluid's mesh")
        return found

    def _parameters(self, script: Script) -> Named:
        """Return the case's parameters as constants, if there is a script that may use them."""
        if not script.record.names:
            return Named()
        names = [name for name in self._coefficients.variables if name != "t"]
        return Named({name: self._coefficients.number(f"parameters.{name}") for name in names})

    def _script_fields(self, parameters: Named) -> TransportFields:
        """Return all that a script's term is given."""
        domain = self._layout.domain
        f = transport_fields(domain, self._species["c"], self._tests["c"], self.psi)
        flow = self.azimuth.flow(f.velocity)
        return replace(
            f,
            dx_inside=domain.dx(_INSIDE),
            gradient=self.azimuth.gradient,
            flow=flow,
            laboratory_flow=flow + self.azimuth.frame_velocity(self.speed),
            particle_velocity=self.azimuth.particle_velocity(self.speed),
            axes=self.azimuth.axes,
            species=self._species,
            tests=self._tests,
            parameters=parameters,
            speed=self.speed,
            peclet=self._coefficients.number("peclet"),
            time=self._coefficients.number("time"),
        )

    def _add_gradient(self, species: str, fields: TransportFields) -> None:
        """Add the terms of a species' imposed gradient: its advection, and its blocked flux."""
        f = replace(fields, q=fields.tests[species])
        vector = self._background.vector(species, self.azimuth)
        diffusivity = self._coefficients.number(name_of(species, "diffusivity"))
        self.built_in += expand_derivatives(gradient.blocked_flux(f, diffusivity, vector))
        self.background_advection += expand_derivatives(gradient.advection(f, vector))

    def _equation(self, unknown: Unknown, all_sources: ufl.Form) -> Equation:
        domain = unknown.domain
        test = ufl.TestFunction(domain.space)
        f = transport_fields(domain, unknown.function, test, self.streamfunction_for(unknown))
        sources = self.sources(unknown, f, all_sources)
        if unknown is not self._layout.own[unknown.name]:
            # These are an inner species' values on the surface, where it has only sources.
            return Equation(unknown, sources)

        peclet = self._coefficients.number("peclet")
        if unknown.lives != "surface":
            advection = transport.advection(f, peclet)
        elif unknown.lives in self.flows:
            advection = surface.advection(f, peclet, self.flows[unknown.lives])
        else:
            advection = _NO_TERMS
        advection += self.sources(unknown, f, self.azimuth.on_axis(self.background_advection))
        if self.mesh_slopes and unknown.lives == "fluid":
            advection += walls.mesh_motion(f, peclet, self.speed * ufl.as_vector(self.mesh_slopes))
        terms = surface if unknown.lives == "surface" else transport
        diffusivity = self._coefficients.number(name_of(unknown.name, "diffusivity"))
        return Equation(
            unknown,
            sources,
            advection=advection,
            diffusion=diffusivity * terms.diffusion(f),
            storage=terms.storage(replace(f, c=unknown.rate), 1),
            inflow=self._inflow(unknown, f) if unknown.lives == "fluid" else _NO_TERMS,
        )

    def _inflow(self, unknown: Unknown, f: TransportFields) -> ufl.Form:
        """Return the terms that the boundaries add for a species in the fluid."""
        form = _NO_TERMS
        for boundary in self._surroundings.inlets:
            far = self._coefficients.number(name_of(unknown.name, "far"))
            scale = self._scales[unknown.name]
            anchored = anchor(self._coefficients, unknown.name, has_terms=bool(self.terms))
            form += boundary.species_terms(f, far / scale, anchored)
        return form

    def _substitutions(
        self, unknowns: dict[str, Unknown], tangent: Expr, mesh: object = None
    ) -> dict[Expr, Expr]:
        """Return what replaces each species that a script sees, or only each on this mesh."""
        changes: dict[Expr, Expr] = {}
        for name, unknown in unknowns.items():
            if mesh in (None, unknown.domain.mesh):
                scale = self._scales[name]
                species = self._species[name]
                changes |= _substitution(species, unknown.function, scale, unknown, tangent)
        return changes

    def _has_first_degree(self, integral: ufl.Integral, only: Unknown | None) -> bool:
        allowed = self._functions if only is None else {only.function}
        integrand = integral.integrand()
        used = symbols_in(integrand) & self.changing
        if not used <= allowed:
            return False
        conditions = [x for x in unique_pre_traversal(integrand) if isinstance(x, Condition)]
        slopes = [slope(ufl.Form([integral]), function) for function in used]
        return not symbols_in(*conditions, *slopes) & self.changing

    def _slopes(self, equation: Equation, unknown: Unknown) -> dict[str, ufl.Form]:
        """Return an equation's derivatives by an unknown: `fixed`, `changing` and `storage`."""
        fixed, changing = self.split(equation.steady)
        return {
            "fixed": slope(fixed, unknown.function),
            "changing": slope(changing, unknown.function),
            "storage": slope(equation.storage, unknown.rate),
        }


def _test_functions(layout: Layout) -> Named:
    """Return a test function for each species. UFL tells several apart by their parts."""
    space = layout.domain.space
    if len(layout.own) == 1:
        return Named(c=ufl.TestFunction(space))
    return Named({name: ufl.TestFunction(space, part) for part, name in enumerate(layout.own)})


def _substitution(
    old: Expr, new: Expr, factor: Expr, unknown: Unknown, tangent: Expr
) -> dict[Expr, Expr]:
    """Return what replaces a field and its gradient by a multiple of another.

    An unknown that has values on the surface alone has only a gradient along it.
    """
    if unknown.name == "c":
        factor = 1
    gradient = ufl.grad(new)
    if not isinstance(unknown.nodes, slice):
        gradient = ufl.dot(tangent, gradient) * tangent
    return {old: factor * new, ufl.grad(old): factor * gradient}
