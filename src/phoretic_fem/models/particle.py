"""The autophoretic particle, as a choice of terms."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from phoretic_fem.case import Case
from phoretic_fem.case.pattern import patterns
from phoretic_fem.case.schema import Python
from phoretic_fem.case.steadiness import steady_force
from phoretic_fem.errors import InputError
from phoretic_fem.forms import stokes, transport
from phoretic_fem.forms.stokes import SlipLaw
from phoretic_fem.forms.transport import Term, TransportFields
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array, largest

_FAR_FIELDS = {"stokeslet": stokes.stokeslet_far_field, "paper": stokes.paper_far_field}
_COEFFICIENTS = ("peclet", "activity", "mobility", "sink", "damkohler")


@dataclass(frozen=True)
class Script:
    """The physics that a user's script brings."""

    terms: Sequence[Term] = ()
    slip: SlipLaw | None = None

    @property
    def record(self) -> Python:
        slip = None if self.slip is None else _name(self.slip)
        return Python(terms=tuple(map(_name, self.terms)), slip=slip)


class Particle:
    """The forms of a case on a domain, for whichever unknowns a solver puts in.

    `numbers` holds the keys of `physics` and `particle` by their last names. `set` changes one.
    """

    def __init__(self, case: Case, domain: Domain, script: Script) -> None:
        self.domain, self.script = domain, script
        given = dict(case.physics) | dict(case.particle)
        given["force"] = steady_force(case)
        self.numbers = {name: value for name, value in given.items() if isinstance(value, float)}
        self._coefficients = {
            name: domain.constant(self.numbers[name])
            for name in _COEFFICIENTS
            if name in self.numbers
        } | {name: domain.surface_field(pattern) for name, pattern in patterns(case).items()}
        self.far_field = _FAR_FIELDS[case.flow.far_field]
        self.is_held = "surface_concentration" in self.numbers
        self.fixed_nodes = domain.nodes_on("outer", *["particle"] * self.is_held)
        self._surface_nodes = domain.nodes_on("particle")
        self._peaks = {
            name: largest(domain.comm, self._coefficients[name].x.array)[0]
            for name in patterns(case)
        }
        self.version = 0  # so that whatever holds a number can tell when to renew it
        self.unit = self._natural_concentration()  # it stays as it is when a number is set

    @property
    def speed_unit(self) -> float:
        """The natural size of the slip."""
        return self._natural_concentration() * self._size("mobility")

    @property
    def mobility(self) -> Expr:
        return self._coefficients["mobility"]

    def set(self, name: str, value: float) -> None:
        self.numbers[name] = value
        self.version += name != "force"
        if name in self._coefficients:
            self._coefficients[name].value = value

    def with_boundary_values(self, concentration: Array) -> Array:
        """A copy that is 0 on the outer sphere, and has any held value on the particle."""
        result = concentration.copy()
        result[self.fixed_nodes] = 0
        if self.is_held:
            result[self._surface_nodes] = self.numbers["surface_concentration"]
        return result

    def slip(self, concentration: Expr) -> Expr:
        """The slip v_s, which on a drop drives both conditions."""
        return ufl.replace(self._slip, {self._blank.c: concentration})

    @functools.cached_property
    def _slip(self) -> Expr:
        d = self.domain
        f = stokes.SlipFields(c=self._blank.c, mobility=self.mobility, z=d.z, rho=d.rho, n=d.normal)
        law = self.script.slip or stokes.phoretic_slip
        slip = law(f)
        if not isinstance(slip, Expr) or slip.ufl_shape:
            raise InputError(
                f"the slip law {_name(law)} must return a scalar UFL expression, "
                "such as f.mobility * ufl.dot(f.t, ufl.grad(f.c))"
            )
        return slip

    def force(self, f: stokes.FlowFields) -> ufl.Form:
        """The fluid's force F on the particle."""
        lifting = np.zeros(len(self.domain.nodes))
        lifting[self._surface_nodes] = self.domain.nodes[self._surface_nodes, 1] ** 2
        return stokes.hydrodynamic_force(f, self.domain.function(lifting))

    def transport_fields(self, c: Expr, q: Expr, psi: Expr) -> TransportFields:
        d = self.domain
        return TransportFields(c=c, q=q, psi=psi, z=d.z, rho=d.rho, dx=d.dx, ds=d.ds("particle"))

    def storage(self, f: TransportFields) -> ufl.Form:
        return transport.storage(f, self._coefficients["peclet"])

    def advection(self, f: TransportFields) -> ufl.Form:
        return transport.advection(f, self._coefficients["peclet"])

    def bulk(self, f: TransportFields) -> ufl.Form:
        """Diffusion and the sink."""
        return transport.diffusion(f) + transport.sink(f, self._coefficients["sink"])

    def kinetics(self, f: TransportFields) -> ufl.Form:
        return transport.kinetics(f, self._coefficients["damkohler"])

    def emission(self, f: TransportFields) -> ufl.Form:
        return transport.emission(f, self._coefficients["activity"])

    def added(self, f: TransportFields) -> ufl.Form:
        """The sum of the user's own terms, which may be nonlinear."""
        blank = self._blank
        return ufl.replace(self._added, {blank.c: f.c, blank.q: f.q, blank.psi: f.psi})

    @functools.cached_property
    def _blank(self) -> TransportFields:
        """A script's functions are called once, on these, since they may make coefficients."""
        c, psi = fem.Function(self.domain.space), fem.Function(self.domain.space)
        return self.transport_fields(c, ufl.TestFunction(self.domain.space), psi)

    @functools.cached_property
    def _added(self) -> ufl.Form:
        f, total = self._blank, ufl.Form([])
        for term in self.script.terms:
            form = term(f)
            if not isinstance(form, ufl.Form) or not (form.empty() or form.arguments() == (f.q,)):
                raise InputError(
                    f"the term {_name(term)} must return a UFL form that is linear in f.q, "
                    "such as f.rho * f.c * f.q * f.dx"
                )
            total += form
        return total

    def steady(self, f: TransportFields) -> ufl.Form:
        """Every term but the storage."""
        surface = self.kinetics(f) + self.emission(f)
        return self.advection(f) + self.bulk(f) + surface + self.added(f)

    def _natural_concentration(self) -> float:
        return self._size("surface_concentration" if self.is_held else "activity") or 1.0

    def _size(self, name: str) -> float:
        return abs(self.numbers[name]) if name in self.numbers else self._peaks[name]


def flow_fields(domain: Domain, psi: Expr, Omega: Expr, chi: Expr, phi: Expr) -> stokes.FlowFields:
    """On either side of the particle's surface."""
    return stokes.FlowFields(
        psi=psi, Omega=Omega, chi=chi, phi=phi, z=domain.z, rho=domain.rho, n=domain.normal,
        dx=domain.dx, ds=domain.ds("particle"), ds_outer=domain.ds("outer"),
    )  # fmt: skip


def _name(function: object) -> str:
    return getattr(function, "__name__", type(function).__name__)
