"""One species' equation on a zone's cells: its matrix-free residual, and its cell Jacobians."""

import copy
from typing import Self

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from phoretic_fem.algebra.assembly import cell_matrices, compiled, local_matrix, pruned
from phoretic_fem.algebra.jit import Singles
from phoretic_fem.algebra.simd import DOUBLES, aligned, in_lanes
from phoretic_fem.forms import transport, walls
from phoretic_fem.models.form_fields import slope, transport_fields
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.model import FlowState
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.points import D_ETA, D_XI, VALUE, Weights
from phoretic_fem.quadrature.pointwise import PointwiseForm, Sampler, sample_zero
from phoretic_fem.transport.tuned.kernel import RESIDUAL_SCRATCH_ROWS, residual_kernel
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.zone import Zone

# The terms of a bilinear form, by the derivatives of the test function and of the species.
_MASS = (VALUE, VALUE)
_DIFFUSIVE = [(D_XI, D_XI), (D_XI, D_ETA), (D_ETA, D_ETA)]  # the kernel's Gξξ, Gξη and Gηη
_DRIFTING = [(VALUE, D_XI), (VALUE, D_ETA)]  # its Aξ and Aη
_NOT_IN_KERNEL = [(D_XI, VALUE), (D_ETA, VALUE)]
_ROUND_OFF = 1e-13  # weights that differ by less than this share count as equal


class UnitTerms:
    """The built-in terms at a zone's quadrature points, at Pe = D = 1. All species share them.

    Attributes:
        storage: The weight of c q.
        advection: The bilinear form of the advection, which samples ψ.
        carrying: The weight of (ψ_η c_ξ − ψ_ξ c_η) q, which is that advection.
        diffusion: The diffusion's weights.
        mesh_motion: The weights of the nodes' own motion at U = 1, if they move.
    """

    def __init__(self, zone: Zone) -> None:
        domain = zone.domain
        psi = zone.model.equations.psi
        f = transport_fields(
            domain, ufl.TrialFunction(domain.space), ufl.TestFunction(domain.space), psi
        )
        forms = [transport.storage(f, 1), transport.advection(f, 1), transport.diffusion(f)]
        slopes = zone.model.frame.mesh_slopes
        if slopes:
            forms.append(walls.mesh_motion(f, 1, ufl.as_vector(slopes)))
        self._forms = [PointwiseForm(form, zone.points, [psi, *slopes]) for form in forms]
        self._evaluate(zone)

    def at(self, zone: Zone) -> Self:
        """Return these terms on a zone of the same cells, made in the mesh's present shape."""
        other = copy.copy(self)
        other._forms = [form.at(zone.points) for form in self._forms]
        other._evaluate(zone)
        return other

    def _evaluate(self, zone: Zone) -> None:
        def sample(function: fem.Function, derivative: int) -> Array:
            return zone.points.sample(function.x.array, derivative)

        storage, advection, diffusion, *mesh_motion = self._forms
        self.storage = storage(sample_zero)[_MASS]
        self.advection = advection
        self.carrying = advection(_sample_unit_eta_slope)[VALUE, D_XI]
        self.diffusion = diffusion(sample_zero)
        self.mesh_motion = _summed(mesh_motion, sample)


class SpeciesTerms:
    """The equation of one of the fluid's species on a zone. All ranks construct it together.

    Linear sources that fit the kernel's weights become part of them, and so cost nothing.

    Attributes:
        needs_entry: Whether the zone must have entered the state before a residual is taken.
        diffusivity: The species' diffusivity.
        sink: The rate of a uniform decay, if the kernel takes the linear sources, and otherwise 0.
    """

    def __init__(self, terms: CellTerms, units: UnitTerms, zone: Zone, unknown: Unknown) -> None:
        self._model = terms.model
        self._units = units
        self._zone = zone
        self._unknown = unknown
        sources = terms.sources[unknown]

        # Each of these lists has one form or none.
        self._linear = self._pointwise(sources.linear)
        self._nonlinear = self._pointwise(sources.pointwise)
        self._linear_slope = self._pointwise(slope(sources.linear, unknown.function))
        self._nonlinear_slope = self._pointwise(slope(sources.pointwise, unknown.function))

        # A smaller zone never reaches a boundary with an inflow.
        inflow = terms.model.equations.of(unknown).inflow if zone.is_whole else ufl.Form([])
        assembled = sources.assembled + inflow
        self._on_surface = self._compiled(sources.on_surface)
        self._assembled = self._compiled(assembled)
        self._surface_slope = self._compiled(slope(sources.on_surface, unknown.function))
        self._cell_slope = terms.slope_form(sources.on_surface + assembled, unknown)
        self.needs_entry = self._assembled is not None
        self.renew()

    def at(self, units: UnitTerms, zone: Zone) -> Self:
        """Return this equation on a zone of the same cells, made in the mesh's present shape."""
        other = copy.copy(self)
        other._units = units
        other._zone = zone
        other._linear = [form.at(zone.points) for form in self._linear]
        other._nonlinear = [form.at(zone.points) for form in self._nonlinear]
        other._linear_slope = [form.at(zone.points) for form in self._linear_slope]
        other._nonlinear_slope = [form.at(zone.points) for form in self._nonlinear_slope]
        other._take_numbers()
        return other

    def renew(self) -> None:
        """Take the model's present numbers. All ranks call it."""
        for form in self._linear + self._nonlinear + self._linear_slope + self._nonlinear_slope:
            form.renew()
        self._take_numbers()

    def _take_numbers(self) -> None:
        model = self._model
        self._peclet = model.numbers["peclet"]
        self.diffusivity = model.number(self._unknown, "diffusivity")
        self._assembled_slopes: tuple[NDArray[np.intp], Array] | None = None

        weights = _summed(self._linear_slope, sample_zero)
        self._linear_weights = {term: values for term, values in weights.items() if values.any()}
        sink = _sink_in_kernel(self._linear_weights, self._units.storage)
        if self._units.mesh_motion and any(term in self._linear_weights for term in _DRIFTING):
            sink = None  # the kernel's one drift is that of the nodes
        if sink is None:
            self.sink = 0.0
            self._sampled = self._nonlinear + self._linear
        else:
            self.sink = sink
            self._linear_weights.pop(_MASS, None)
            self._sampled = self._nonlinear
        if self._zone.domain.is_quadrilateral:
            in_kernel = sink is not None
            self._prepare_kernel(self._linear_weights if in_kernel else {})
            self._prepare_loads(_summed(self._linear, sample_zero) if in_kernel else {})
            self._prepare_ramp()

    def __call__(
        self, c: Array, flow: FlowState, old: Array, rate: float, sample: Sampler
    ) -> Array:
        """Return minus the residual's integrals over this rank's part of the zone, by node.

        The time derivative is rate × (c − old). The cells must be quadrilaterals.
        """
        loads = self._constant_loads.copy()
        inertia = self._peclet * rate
        drift = self._peclet * flow.speed if self._units.mesh_motion else 1.0
        if self._ramp is not None:
            c_with_ramp = c + self._ramp
            old = old + self._ramp
            loads -= flow.speed * self._ramp_loads_by_speed
        else:
            c_with_ramp = c
        tables = self._kernel_tables
        self._kernel(*tables, flow.psi, c_with_ramp, old, inertia, self.sink, drift, loads)
        if self._kinetics is not None:
            loads[self._kinetic_nodes] -= self._kinetics @ c[self._kinetic_nodes]
        if self._sampled:
            loads -= self._zone.points.integrate(_summed(self._sampled, sample))
        if self._assembled is not None:
            loads -= self._assemble(self._assembled)
        return loads

    def slope(self, sample: Sampler, speed: float) -> Singles:
        """Return each cell's Jacobian, without the storage, the `sink` and the built-in diffusion.

        The zone must have entered the state. All ranks call it.
        """
        advection = self._units.advection(sample)
        weights = {term: self._peclet * values for term, values in advection.items()}
        for term, values in self._units.mesh_motion.items():
            weights[term] += self._peclet * speed * values
        for part in self._linear_weights, _summed(self._nonlinear_slope, sample):
            for term, values in part.items():
                weights[term] = values + weights.get(term, 0.0)
        matrices = self._zone.points.matrices(weights, np.float32)
        if self._cell_slope is not None:
            if self._assembled_slopes is None or self.needs_entry:
                self._assembled_slopes = cell_matrices(self._cell_slope)
            cells, slopes = self._assembled_slopes
            matrices[np.searchsorted(self._zone.cells, cells)] += slopes
        return matrices

    def _prepare_kernel(self, added: Weights) -> None:
        """Choose the kernel, and lay out its weights with the linear sources' `added` to them."""
        units = self._units
        points = self._zone.points
        assert points.line_sizes is not None
        n, m = points.line_sizes
        added = added | units.mesh_motion
        drifts = any(term in added for term in _DRIFTING)
        terms = _DIFFUSIVE + _DRIFTING if drifts else _DIFFUSIVE
        weights = [units.storage, self._peclet * units.carrying]
        for term in terms:
            diffusion = self.diffusivity * units.diffusion.get(term, 0 * units.storage)
            weights.append(diffusion + added.get(term, 0.0))

        # The kernel reads them by cell, line of points, weight and point on the line.
        by_weight = np.reshape(weights, (len(weights), m, m, len(points.cells)))
        by_cell = by_weight.transpose(3, 1, 0, 2).reshape(-1, len(weights) * m * m)
        scratch = aligned(np.zeros((RESIDUAL_SCRATCH_ROWS, m * n * DOUBLES)))
        self._kernel = residual_kernel(n, m, drifts)
        self._kernel_tables = (points.lanes, in_lanes(by_cell, DOUBLES), scratch)

    def _prepare_loads(self, added: Weights) -> None:
        """Find the loads at c = 0, with the `added` ones, and the surface sources' matrix."""
        zone = self._zone
        self._constant_loads = -zone.points.integrate(added) if added else np.zeros(len(zone.nodes))
        if self._on_surface is not None:
            self._unknown.function.x.array[:] = 0
            self._constant_loads -= self._assemble(self._on_surface)
        self._kinetics = None
        if self._surface_slope is not None:
            matrix = pruned(local_matrix(self._surface_slope)[zone.nodes][:, zone.nodes])
            self._kinetic_nodes = np.union1d(*matrix.nonzero())
            if len(self._kinetic_nodes):
                self._kinetics = matrix[self._kinetic_nodes][:, self._kinetic_nodes]

    def _prepare_ramp(self) -> None:
        """Have the kernel advect any background G z along with the species.

        What its other terms make of that ramp is constant, and is given back. The frame's own
        motion adds the uniform Pe G U.
        """
        self._ramp = None
        gradient = self._model.coefficients.gradient(self._unknown.name)[2] / self._unknown.scale
        if not gradient:
            return
        zone = self._zone
        self._ramp = ramp = gradient * zone.domain.nodes[zone.nodes, 0]
        unwanted = np.zeros_like(ramp)
        self._kernel(*self._kernel_tables, 0 * ramp, ramp, ramp, 0.0, self.sink, 1.0, unwanted)
        self._constant_loads -= unwanted
        volumes = zone.points.integrate({(VALUE,): self._units.storage})
        self._ramp_loads_by_speed = self._peclet * gradient * volumes

    def _pointwise(self, form: ufl.Form) -> list[PointwiseForm]:
        if form.empty():
            return []
        return [PointwiseForm(form, self._zone.points, self._model.equations.changing)]

    def _compiled(self, form: ufl.Form) -> fem.Form | None:
        return None if form.empty() else compiled(form, self._zone.domain.comm)

    def _assemble(self, form: fem.Form) -> Array:
        nodal = np.zeros(len(self._zone.domain.nodes))
        fem.assemble_vector(nodal, form)
        return nodal[self._zone.index]


def _sink_in_kernel(weights: Weights, storage: Array) -> float | None:
    """Return the rate of decay in a bilinear form, or None if the kernel cannot take the form.

    The kernel takes a uniform decay, any drift and any symmetric diffusion.
    """
    if any(term in weights for term in _NOT_IN_KERNEL):
        return None
    decay = weights.get(_MASS, 0 * storage)
    sink = float(np.median(decay / storage)) if storage.size else 0.0
    is_uniform = np.allclose(decay, sink * storage, rtol=_ROUND_OFF, atol=0)
    size = np.abs(weights.get((D_XI, D_XI), 0.0)) + np.abs(weights.get((D_ETA, D_ETA), 0.0))
    asymmetry = weights.get((D_ETA, D_XI), 0.0) - weights.get((D_XI, D_ETA), 0.0)
    is_symmetric = np.all(np.abs(asymmetry) <= _ROUND_OFF * size)
    return sink if is_uniform and is_symmetric else None


def _summed(forms: list[PointwiseForm], sample: Sampler) -> Weights:
    total: Weights = {}
    for form in forms:
        for term, values in form(sample).items():
            total[term] = values + total[term] if term in total else values
    return total


def _sample_unit_eta_slope(function: fem.Function, derivative: int) -> float:
    """Act as the `Sampler` of a field whose slope along η is 1, and that has nothing else."""
    return 1.0 if derivative == D_ETA else 0.0
