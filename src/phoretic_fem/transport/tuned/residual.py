"""One species' equation on a zone's cells: minus its residual, with no matrix, and its slope."""

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from phoretic_fem.algebra.assembly import cell_matrices, compiled, local_matrix, pruned
from phoretic_fem.algebra.jit import Singles
from phoretic_fem.algebra.simd import DOUBLES, aligned, in_lanes
from phoretic_fem.forms import transport
from phoretic_fem.models.equations import fields_on, slope
from phoretic_fem.models.layout import Unknown
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.points import Weights
from phoretic_fem.quadrature.pointwise import Pointwise, Sampler
from phoretic_fem.transport.tuned.kernel import SCRATCH_ROWS, residual_kernel
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.zone import Zone

# The kernel's Gξξ, Gξη and Gηη, and then its drift.
_DIFFUSIVE, _DRIFTING = [(1, 1), (1, 2), (2, 2)], [(0, 1), (0, 2)]


class UnitTerms:
    """The `Weights` of the built-in terms on a zone, at Pe = D = 1."""

    def __init__(self, zone: Zone) -> None:
        domain, psi = zone.domain, zone.model.equations.psi
        f = fields_on(domain, ufl.TrialFunction(domain.space), ufl.TestFunction(domain.space), psi)
        storage, self.advection, diffusion = (
            Pointwise(form, zone.points, [psi])
            for form in (transport.storage(f, 1), transport.advection(f, 1), transport.diffusion(f))
        )
        self.storage, self.diffusion = storage(_nothing)[0, 0], diffusion(_nothing)
        self.carrying = self.advection(lambda _, order: float(order == 2))[0, 1]  # at ψ = η


class SpeciesTerms:
    """Linear sources that fit the kernel's weights become part of them, and so cost nothing.

    The zone must have entered the state for a slope, and if it `needs_entry` for a residual too.
    """

    def __init__(self, terms: CellTerms, units: UnitTerms, zone: Zone, unknown: Unknown) -> None:
        self._terms, self._units, self._zone, self._unknown = terms, units, zone, unknown
        sources, comm = terms.sources[unknown], zone.domain.comm

        def pointwise(form: ufl.Form) -> list[Pointwise]:
            changing = terms.model.equations.changing
            return [] if form.empty() else [Pointwise(form, zone.points, changing)]

        def ready(form: ufl.Form) -> fem.Form | None:
            return None if form.empty() else compiled(form, comm)

        self._linear, self._other = map(pointwise, (sources.linear, sources.pointwise))
        self._linear_slope, self._other_slope = (
            pointwise(slope(form, unknown.function)) for form in (sources.linear, sources.pointwise)
        )
        inflow = terms.model.equations.of(unknown).inflow if zone.is_whole else ufl.Form([])
        assembled = sources.assembled + inflow
        self._on_surface, self._assembled = map(ready, (sources.on_surface, assembled))
        self._surface_slope = ready(slope(sources.on_surface, unknown.function))
        self._cell_slope = terms.slope_form(sources.on_surface + assembled, unknown)
        self.needs_entry = self._assembled is not None
        self.renew()

    def renew(self) -> None:
        """Take the model's present numbers."""
        model, storage = self._terms.model, self._units.storage
        for one in self._linear + self._other + self._linear_slope + self._other_slope:
            one.renew()
        self._peclet = model.numbers["peclet"]
        self._blocks: tuple[NDArray[np.intp], Array] | None = None
        self.diffusivity = model.number(self._unknown, "diffusivity")
        linear = {k: x for k, x in _summed(self._linear_slope, _nothing).items() if x.any()}
        decay, across = linear.get((0, 0), 0 * storage), linear.get((1, 2), 0.0)
        sink = float(np.median(decay / storage)) if storage.size else 0.0
        size = np.abs(linear.get((1, 1), 0.0)) + np.abs(linear.get((2, 2), 0.0))
        fits = (
            linear.keys().isdisjoint([(1, 0), (2, 0)])
            and np.allclose(decay, sink * storage, rtol=1e-13, atol=0)
            and np.all(np.abs(linear.get((2, 1), 0.0) - across) <= 1e-13 * size)
        )
        self.sink = sink if fits else 0.0
        self._fixed_slope = {key: x for key, x in linear.items() if key != (0, 0) or not fits}
        self._sampled = self._other if fits else self._other + self._linear
        if self._zone.domain.is_quadrilateral:
            self._fill_kernel(self._fixed_slope if fits else {})
            self._fill_loads(_summed(self._linear, _nothing) if fits else {})

    def __call__(self, c: Array, psi: Array, old: Array, rate: float, sample: Sampler) -> Array:
        out = self._load.copy()
        self._kernel(*self._tables, psi, c, old, self._peclet * rate, self.sink, out)
        if self._kinetics is not None:
            out[self._touched] -= self._kinetics @ c[self._touched]
        if self._sampled:
            out -= self._zone.points.integrate(_summed(self._sampled, sample))
        if self._assembled is not None:
            out -= self._vector(self._assembled)
        return out

    def slope(self, sample: Sampler) -> Singles:
        """The cell matrices of all but the storage, the `sink` and the `diffusivity`."""
        weights = {key: self._peclet * x for key, x in self._units.advection(sample).items()}
        for part in self._fixed_slope, _summed(self._other_slope, sample):
            weights |= {key: x + weights.get(key, 0.0) for key, x in part.items()}
        matrices = self._zone.points.matrices(weights, np.float32)
        if self._cell_slope is not None:
            if self._blocks is None or self.needs_entry:
                self._blocks = cell_matrices(self._cell_slope)
            matrices[np.searchsorted(self._zone.cells, self._blocks[0])] += self._blocks[1]
        return matrices

    def _fill_kernel(self, added: Weights) -> None:
        units, points = self._units, self._zone.points
        assert points.sides is not None
        n, m = points.sides
        drifts = not added.keys().isdisjoint(_DRIFTING)
        weights = [units.storage, self._peclet * units.carrying]
        for key in _DIFFUSIVE + _DRIFTING * drifts:
            base = self.diffusivity * units.diffusion.get(key, 0 * units.storage)
            weights.append(base + added.get(key, 0.0))
        by_line = np.reshape(weights, (len(weights), m, m, len(points.cells))).transpose(3, 1, 0, 2)
        self._kernel = residual_kernel(n, m, drifts)
        self._tables = (
            points.lanes,
            in_lanes(by_line.reshape(-1, len(weights) * m * m), DOUBLES),
            aligned(np.zeros((SCRATCH_ROWS, m * n * DOUBLES))),
        )

    def _fill_loads(self, added: Weights) -> None:
        zone, self._kinetics = self._zone, None
        self._load = -zone.points.integrate(added) if added else np.zeros(len(zone.nodes))
        if self._on_surface is not None:
            self._unknown.function.x.array[:] = 0
            self._load -= self._vector(self._on_surface)
        if self._surface_slope is not None:
            matrix = pruned(local_matrix(self._surface_slope)[zone.nodes][:, zone.nodes])
            if len(touched := np.union1d(*matrix.nonzero())):
                self._touched, self._kinetics = touched, matrix[touched][:, touched]

    def _vector(self, form: fem.Form) -> Array:
        nodal = np.zeros(len(self._zone.domain.nodes))
        fem.assemble_vector(nodal, form)
        return nodal[self._zone.index]


def _summed(forms: list[Pointwise], sample: Sampler) -> Weights:
    total: Weights = {}
    for form in forms:
        total |= {key: x + total[key] if key in total else x for key, x in form(sample).items()}
    return total


def _nothing(function: fem.Function, order: int) -> float:
    return 0.0
