"""Any form in three dimensions, from its integrand on a grid of points and angles."""

import functools
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from phoretic_fem.errors import InputError
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.disturbed import DisturbedForms
from phoretic_fem.models.equations import slope
from phoretic_fem.models.particle import Particle
from phoretic_fem.models.script import symbols_in
from phoretic_fem.models.waves import Waves
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.points import Points, Weights
from phoretic_fem.quadrature.pointwise import Pointwise, factors_of, is_elementary

type Fields = Callable[[fem.Function], Array | None]
"""Gives a function's factors by node and harmonic, or None if it is 0."""

# A pattern may vary faster than the fields do, and the surface has few points.
_SURFACE_FINENESS = 4


class Grid:
    """The points of some cells, or of one side of each, at all angles."""

    def __init__(self, domain: Domain, waves: Waves, side: int | None = None) -> None:
        on_side = True if side is None else domain.sides_on("particle")[:, side]
        cells = np.flatnonzero(np.broadcast_to(on_side, len(domain.cell_nodes)))
        self.nodes, self.waves = domain.cell_nodes[cells], waves
        self.points = Points(domain, cells, side)
        count = self.nodes.size
        entries = np.ones(count), (self.nodes.T.ravel(), np.arange(count))
        self._summing = scipy.sparse.csr_array(entries, (len(domain.nodes), count))

    def sampler(self, fields: Fields) -> Callable[[fem.Function, int], Array | float]:
        """Its values are by angle, point and cell."""

        def sample(function: fem.Function, order: int) -> Array | float:
            if (nodal := fields(function)) is None:
                return 0.0
            factors = np.tensordot(self.points.tables[order], nodal[self.nodes.T], 1)
            return np.tensordot(self.waves.to_angles, factors, (1, 2))

        return sample

    def integrate(self, weights: Weights) -> Array:
        """A linear form's value by node and harmonic, over the harmonic's mean square."""
        waves, found = self.waves, np.zeros((*self.nodes.T.shape, self.waves.count))
        for (order,), values in weights.items():
            if np.ndim(values) < 3:
                found[..., 0] += self.points.tables[order].T @ (values + 0 * self.points.areas)
            else:
                factors = np.tensordot(values, waves.from_angles, (0, 1))
                found += np.tensordot(self.points.tables[order].T, factors, 1)
        return self._summing @ found.reshape(-1, waves.count)

    def matrices(self, weights: Weights) -> Array:
        """A bilinear form's for each cell, with its weights averaged around the axis."""
        nothing = 0 * self.points.areas
        means = {
            k: nothing + (x.mean(axis=0) if np.ndim(x) == 3 else x) for k, x in weights.items()
        }
        return self.points.matrices(means or {(0, 0): nothing})


class Space:
    """The forms of a particle in three dimensions, and the grids that they are read on."""

    def __init__(self, model: Particle) -> None:
        assert model.waves is not None
        self.model, self.waves, self._turn = model, model.waves, model.domain.constant(0.0)
        self.forms = forms = DisturbedForms(model, self._turn)
        flows = (one for flow in forms.flows.values() for one in flow)
        rates = (one.rate for one in model.layout.unknowns)
        self._changing = {*model.equations.changing, *forms.turned.values(), *flows, *rates}
        self.grids = functools.cache(self._grids)

    def fields(self, table: Array, more: Mapping[Expr, Array] | None = None) -> Fields:
        """Those of a state, with any others."""

        @functools.cache
        def nodal(function: fem.Function) -> Array | None:
            for one, turned in self.forms.turned.items():
                if function is one.function:
                    return one.read(table)
                if function is turned:
                    return self.waves.turned(one.read(table))
            return (more or {}).get(function)

        return nodal

    def parts(self, form: ufl.Form, domain: Domain) -> Iterator[tuple[Grid, bool, ufl.Form]]:
        """What lies on each grid, and whether it has the test function's −∂/∂φ in place of it."""
        measures = {("cell", "everywhere"): False}
        measures["exterior_facet", domain.ds("particle").subdomain_id()] = True
        groups: dict[tuple[bool, bool], ufl.Form] = {}
        for integral in expand_derivatives(form).integrals():
            on_surface = measures.get((integral.integral_type(), integral.subdomain_id()))
            if on_surface is None or not is_elementary(integral):
                raise InputError(
                    "in 3D a script's term must be over f.dx, f.ds or f.dx_inside, and made of "
                    "elementary functions of the fields and their gradients"
                )
            parts = [whole := ufl.Form([integral])]
            if self._turn in symbols_in(whole):
                plain = ufl.replace(whole, {self._turn: 0})
                parts = [plain, ufl.replace(whole, {self._turn: 1}) - plain]
            for is_turned, part in zip((False, True), parts, strict=False):
                groups[on_surface, is_turned] = groups.get((on_surface, is_turned), 0) + part
        for (on_surface, is_turned), part in groups.items():
            for grid in self.grids(domain, on_surface) if not part.empty() else ():
                yield grid, is_turned, part

    def pointwise(self, form: ufl.Form, grid: Grid) -> Pointwise:
        arrays = {self.model.coefficients.phi: grid.waves.angles[:, None, None]}
        return Pointwise(form, grid.points, self._changing, arrays)

    def is_off(self, integral: ufl.Integral) -> bool:
        """Whether one of the case's numbers is a factor of it, and is 0."""
        numbers = self.model.coefficients.constants - self._changing
        return any(x in numbers and not x.value for x in factors_of(integral.integrand()))

    def _grids(self, domain: Domain, on_surface: bool) -> list[Grid]:
        if not on_surface:
            return [Grid(domain, self.waves)]
        waves = Waves(self.waves.highest, _SURFACE_FINENESS)
        sides = np.flatnonzero(domain.sides_on("particle").any(axis=0))
        return [Grid(domain, waves, side) for side in sides.tolist()]


class Loads:
    """A linear form's value on this rank's cells, by node and harmonic."""

    def __init__(self, space: Space, form: ufl.Form, domain: Domain) -> None:
        self._space, self._form, self._domain = space, form, domain
        self._version, self._active = -1, ufl.Form([])
        self._parts: list[tuple[Grid, bool, Pointwise]] = []

    def add(self, fields: Fields, out: Array) -> Array:
        if self._version != self._space.model.version:
            self._renew()
        out[self._rows] += self._constant
        return self._add(fields, out, is_constant=False)

    def _add(self, fields: Fields, out: Array, is_constant: bool) -> Array:
        for grid, is_turned, weights in self._parts:
            if weights.is_constant == is_constant:
                found = grid.integrate(weights(grid.sampler(fields)))
                out += -grid.waves.turned(found) if is_turned else found
        return out

    def _renew(self) -> None:
        space, self._version = self._space, self._space.model.version
        active = ufl.Form([one for one in self._form.integrals() if not space.is_off(one)])
        for _, _, weights in self._parts:
            weights.renew()
        if not active.equals(self._active):
            self._active, parts = active, space.parts(active, self._domain)
            self._parts = [(grid, turned, space.pointwise(x, grid)) for grid, turned, x in parts]
        found = np.zeros((len(self._domain.nodes), space.waves.count))
        self._rows = np.flatnonzero(self._add(lambda _: None, found, is_constant=True).any(axis=1))
        self._constant = found[self._rows]


class Slopes:
    """A form's slope in one function, where it meets the test function or else its −∂/∂φ."""

    def __init__(
        self, space: Space, form: ufl.Form, domain: Domain, function: fem.Function, turned: bool
    ) -> None:
        self._parts = [
            (grid, space.pointwise(found, grid))
            for grid, is_turned, part in space.parts(form, domain)
            if is_turned == turned and not (found := slope(part, function)).empty()
        ]

    def places(self, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> NDArray[np.int64]:
        """Its entries' rows and columns, given those of the nodes."""
        found = [
            np.broadcast_arrays(rows[grid.nodes][..., None], columns[grid.nodes][:, None])
            for grid, _ in self._parts
        ]
        return np.hstack([np.zeros((2, 0), np.int64), *(np.reshape(x, (2, -1)) for x in found)])

    def values(self, fields: Fields) -> Array:
        found = [np.empty(0)]
        for grid, weights in self._parts:
            weights.renew()
            found.append(grid.matrices(weights(grid.sampler(fields))))
        return np.concatenate(found, axis=None)
