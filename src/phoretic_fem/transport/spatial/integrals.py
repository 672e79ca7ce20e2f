"""Assemble any form in three dimensions, from its integrand on a grid of points and angles.

A state is a table here, with a row for each entry and a column for each azimuthal harmonic. To be
"turned" is to have −∂/∂φ applied.
"""

import copy
import functools
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from phoretic_fem.errors import InputError
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.disturbed import DisturbedForms
from phoretic_fem.models.form_fields import slope
from phoretic_fem.models.frames import SpatialFrame
from phoretic_fem.models.model import Model
from phoretic_fem.models.script import symbols_in
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.pointwise import PointwiseForm, factors_of, is_elementary
from phoretic_fem.transport.spatial.grid import AzimuthalGrid, Fields

# The surface has this many times as many angles. A pattern there may vary faster than the fields
# do, and the surface has few points.
_SURFACE_FINENESS = 4


class GridPart(NamedTuple):
    """The integrals of a form that lie on one grid, and whether their test function is turned."""

    grid: AzimuthalGrid
    is_turned: bool
    form: ufl.Form


class SpatialAssembler:
    """Splits the forms of a particle in three dimensions among the grids that evaluate them.

    Attributes:
        forms: The model's forms, with their derivatives in φ as symbols.
        harmonics: The model's harmonics.
    """

    def __init__(self, model: Model[SpatialFrame]) -> None:
        self.model = model
        self.harmonics = model.harmonics
        self._turn = model.domain.constant(0.0)  # as a factor, it marks a turned test function
        self.forms = DisturbedForms(model, self._turn)
        flows = (component for flow in self.forms.flows.values() for component in flow)
        rates = (unknown.rate for unknown in model.layout.unknowns)
        self._changing = {*model.equations.changing, *self.forms.turned.values(), *flows, *rates}
        self.grids = functools.cache(self._make_grids)

    def in_present_shape(self) -> Self:
        """Return an assembler whose grids keep the shape that the fluid's mesh has now."""
        other = copy.copy(self)
        other.grids = functools.cache(other._make_grids)
        for on_surface in False, True:
            other.grids(self.model.domain, on_surface)
        return other

    def fields(self, table: Array, more: Mapping[Expr, Array] | None = None) -> Fields:
        """Return the `Fields` of a state's species, plain and turned, and of `more` functions."""

        @functools.cache
        def coefficients(function: fem.Function) -> Array | None:
            for unknown, turned in self.forms.turned.items():
                if function is unknown.function:
                    return unknown.read(table)
                if function is turned:
                    return self.harmonics.turned(unknown.read(table))
            return None if more is None else more.get(function)

        return coefficients

    def parts(self, form: ufl.Form, domain: Domain) -> Iterator[GridPart]:
        """Yield a linear form's parts. Raise an `InputError` if no grid can take an integral."""
        groups: dict[tuple[bool, bool], ufl.Form] = {}
        for integral in expand_derivatives(form).integrals():
            on_surface = _is_on_surface(integral, domain)
            for is_turned, part in self._split_by_turn(ufl.Form([integral])).items():
                groups[on_surface, is_turned] = groups.get((on_surface, is_turned), 0) + part
        for (on_surface, is_turned), part in groups.items():
            if not part.empty():
                for grid in self.grids(domain, on_surface):
                    yield GridPart(grid, is_turned, part)

    def pointwise(self, form: ufl.Form, grid: AzimuthalGrid) -> PointwiseForm:
        """Return what evaluates a form on a grid, where the symbol φ has the grid's angles."""
        arrays = {self.model.coefficients.phi: grid.harmonics.angles[:, None, None]}
        return PointwiseForm(form, grid.points, self._changing, arrays)

    def is_switched_off(self, integral: ufl.Integral) -> bool:
        """Say whether an integral has a factor that is one of the case's numbers, and is 0."""
        numbers = self.model.coefficients.constants - self._changing
        factors = factors_of(integral.integrand())
        return any(factor in numbers and not factor.value for factor in factors)

    def _split_by_turn(self, form: ufl.Form) -> dict[bool, ufl.Form]:
        """Return a form's terms, by whether their test function is turned."""
        if self._turn not in symbols_in(form):
            return {False: form}
        plain = ufl.replace(form, {self._turn: 0})
        return {False: plain, True: ufl.replace(form, {self._turn: 1}) - plain}

    def _make_grids(self, domain: Domain, on_surface: bool) -> list[AzimuthalGrid]:
        """Return the one grid of the cells, or a grid for each side that cells have on the body."""
        if not on_surface:
            return [AzimuthalGrid(domain, self.harmonics)]
        harmonics = self.harmonics.refined(_SURFACE_FINENESS)
        sides = np.flatnonzero(domain.sides_on("particle").any(axis=0))
        return [AzimuthalGrid(domain, harmonics, side) for side in sides.tolist()]


class SpatialLoads:
    """A linear form in three dimensions. What does not depend on the fields is integrated once.

    It adds to a table with a column for each harmonic. That has a row for each node of the domain,
    unless `rows` says where the nodes are in it.
    """

    def __init__(
        self,
        assembler: SpatialAssembler,
        form: ufl.Form,
        domain: Domain,
        rows: NDArray[np.intp] | None = None,
    ) -> None:
        self._rows = np.arange(len(domain.nodes)) if rows is None else rows
        self._assembler = assembler
        self._form = form
        self._domain = domain
        self._version = -1
        self._active = ufl.Form([])  # the integrals that are not switched off
        self._parts: list[tuple[AzimuthalGrid, bool, PointwiseForm]] = []

    def add(self, fields: Fields, out: Array, weight: float = 1.0) -> None:
        """Add a multiple of the integrals over this rank's cells to the table `out`."""
        if self._version != self._assembler.model.version:
            self._renew()
        if self._parts:
            out[self._constant_rows] += weight * self._constant_loads
            self._add_parts(fields, out, weight, constant=False)

    def _add_parts(self, fields: Fields, out: Array, weight: float, constant: bool) -> None:
        """Add either the constant parts or the others."""
        for grid, is_turned, form in self._parts:
            if form.is_constant == constant:
                loads = grid.integrate(form(grid.sampler(fields)))
                if is_turned:
                    # Integration by parts moves −∂/∂φ off the test function, and changes its sign.
                    loads = -grid.harmonics.turned(loads)
                out[self._rows[grid.touched]] += weight * loads

    def _renew(self) -> None:
        """Take the model's present numbers."""
        assembler = self._assembler
        self._version = assembler.model.version
        integrals = self._form.integrals()
        active = ufl.Form([one for one in integrals if not assembler.is_switched_off(one)])
        if active.equals(self._active):
            for _, _, form in self._parts:
                form.renew()
        else:
            self._active = active
            self._parts = [
                (grid, is_turned, assembler.pointwise(part, grid))
                for grid, is_turned, part in assembler.parts(active, self._domain)
            ]
        loads = np.zeros((self._rows.max(initial=-1) + 1, assembler.harmonics.count))
        self._add_parts(lambda _: None, loads, 1.0, constant=True)
        self._constant_rows = np.flatnonzero(loads.any(axis=1))
        self._constant_loads = loads[self._constant_rows]


class AveragedJacobian:
    """A linear form's derivative with respect to one function, averaged around the axis.

    It has only the terms whose test function is `turned`, or only the others.
    """

    def __init__(
        self,
        assembler: SpatialAssembler,
        form: ufl.Form,
        domain: Domain,
        function: fem.Function,
        turned: bool,
    ) -> None:
        self._parts: list[tuple[AzimuthalGrid, PointwiseForm]] = []
        for grid, is_turned, part in assembler.parts(form, domain):
            if is_turned != turned:
                continue
            derivative = slope(part, function)
            if not derivative.empty():
                self._parts.append((grid, assembler.pointwise(derivative, grid)))

    def places(self, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the rows and the columns of the cell matrices' entries, given the nodes' own."""
        places = [np.zeros((2, 0), np.int64)]
        for grid, _ in self._parts:
            by_cell = np.broadcast_arrays(rows[grid.nodes][..., None], columns[grid.nodes][:, None])
            places.append(np.reshape(by_cell, (2, -1)))
        return np.hstack(places)

    def values(self, fields: Fields) -> Array:
        """Return the cell matrices' entries at these fields, in the order of `places`."""
        values = [np.empty(0)]
        for grid, form in self._parts:
            form.renew()
            values.append(grid.matrices(form(grid.sampler(fields))))
        return np.concatenate(values, axis=None)


def _is_on_surface(integral: ufl.Integral, domain: Domain) -> bool:
    """Say whether an integral is over the particle's surface, and refuse one that has no grid."""
    measure = (integral.integral_type(), integral.subdomain_id())
    surface = ("exterior_facet", domain.ds("particle").subdomain_id())
    if measure not in (("cell", "everywhere"), surface) or not is_elementary(integral):
        raise InputError(
            "in 3D a script's term must be over f.dx, f.ds or f.dx_inside, and made of "
            "elementary functions of the fields and their gradients"
        )
    return measure == surface
