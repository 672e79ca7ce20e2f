"""The transport of a whole state in three dimensions, with the particle's pose."""

import numpy as np

from phoretic_fem.algebra.arrays import compiled_kernels
from phoretic_fem.flow.spatial import SpatialMotion
from phoretic_fem.models.layout import Unknown
from phoretic_fem.parallel import Array, total
from phoretic_fem.transport.spatial.grid import Fields
from phoretic_fem.transport.spatial.integrals import SpatialAssembler, SpatialLoads
from phoretic_fem.transport.spatial.kernel import BulkTerms
from phoretic_fem.transport.spatial.preconditioner import ModalPreconditioner

# Nonlinear sources are linearised anew after this change in a state, as a share of its unit.
_LARGEST_DRIFT = 0.1


class SpatialTransport:
    """A `Transport` in three dimensions, by defect correction with a `ModalPreconditioner`.

    A `table` is a state with a row for each entry and a column for each harmonic.

    Args:
        assembler: The model's forms and grids.
        tuned: Whether a kernel takes the built-in terms of the fluid's species, where it can.
    """

    exact = False

    def __init__(self, assembler: SpatialAssembler, tuned: bool) -> None:
        model = assembler.model
        forms = assembler.forms
        self._assembler = assembler
        self._model = model
        self.kernels = compiled_kernels()
        self._preconditioner = ModalPreconditioner(assembler)
        self._bulk_terms: dict[Unknown, BulkTerms] = {}
        self._loads: dict[Unknown, SpatialLoads] = {}
        for equation in model.equations.mine:
            unknown = equation.unknown
            form = forms.sources[unknown]
            if tuned and unknown.lives == "fluid" and unknown.domain.is_quadrilateral:
                (grid,) = assembler.grids(unknown.domain, False)
                self._bulk_terms[unknown] = BulkTerms(grid)
            else:
                form += equation.storage + forms.transport[unknown]
            self._loads[unknown] = SpatialLoads(assembler, form, unknown.domain)
        self._slips = [SpatialLoads(assembler, form, model.domain) for form in forms.slips]
        self._is_linear = model.equations.are_linear()
        # The preconditioner was linearised for this version of the model, at this table.
        self._version = -1
        self._linearised_at: Array = np.empty(0)

    def begin(self, old: Array, span: float) -> None:
        self._old = old.reshape(-1, self._model.width)
        self._span = span

    def improve(self, guess: Array, motion: SpatialMotion) -> Array:
        """Return the guess with its species corrected, and its pose moved on from the old one."""
        table = guess.reshape(self._old.shape)
        if self._version != self._model.version or self._has_drifted(table):
            self._preconditioner.linearise(table)
            self._version = self._model.version
            self._linearised_at = table
        rate = 1 / self._span
        correction = self._preconditioner.solve(self.shares(table, motion, self._old, rate), rate)
        image = np.subtract(table, correction, out=correction)
        movement = motion.movement
        self._model.frame.advance(
            self._old, movement.velocity, movement.own_spin, self._span, image
        )
        return image.ravel()

    def refresh(self) -> None:
        if not self._is_linear:
            self._version = -1

    def shares(self, table: Array, motion: SpatialMotion, old: Array, rate: float) -> Array:
        """Return the residual's integrals over this rank's cells, as a table.

        The state's time derivative is rate × (table − old).
        """
        model = self._model
        fields = self._fields(table, motion, old, rate)
        shares = np.zeros(table.shape)
        for unknown, loads in self._loads.items():
            is_view = isinstance(unknown.nodes, slice) and isinstance(unknown.entries, slice)
            if is_view:
                nodal = unknown.read(shares)
            else:
                nodal = np.zeros((len(unknown.domain.nodes), model.width))
            loads.add(fields, nodal)
            if unknown in self._bulk_terms:
                self._bulk_terms[unknown].add(
                    unknown.read(table),
                    unknown.read(old),
                    motion.flows[unknown.lives],
                    inertia=model.inertia(unknown, rate),
                    peclet=model.numbers["peclet"],
                    diffusivity=model.number(unknown, "diffusivity"),
                    out=nodal,
                )
            if not is_view:
                unknown.add(nodal, shares)
        return shares

    def slip_moments(self, table: Array) -> list[Array]:
        """Return the moments of the slip toward growing θ and φ. All ranks call it.

        Each of the two is by node of the whole surface and by harmonic.
        """
        surface = self._model.surface
        fields = self._assembler.fields(table)
        harmonics = table.shape[1]
        both = np.zeros((2, surface.size, harmonics))
        for moments, loads in zip(both, self._slips, strict=True):
            nodal = np.zeros((len(surface.domain.nodes), harmonics))
            loads.add(fields, nodal)
            moments[surface.numbers] = nodal[surface.nodes]
        return list(total(surface.domain.comm, both))

    def _fields(self, table: Array, motion: SpatialMotion, old: Array, rate: float) -> Fields:
        """Return the species, the flow, and the time derivatives that no kernel takes."""
        more = {}
        for place, flow in motion.flows.items():
            for component, function in enumerate(self._assembler.forms.flows[place]):
                more[function] = flow[:, component].T
        for unknown in self._loads:
            if unknown not in self._bulk_terms:
                more[unknown.rate] = self._model.inertia(unknown, rate) * unknown.read(table - old)
        return self._assembler.fields(table, more)

    def _has_drifted(self, table: Array) -> bool:
        """Say whether the azimuthal mean is too far from where it was linearised, on any rank."""
        if self._is_linear:
            return False
        drift = np.abs(table[:, 0] - self._linearised_at[:, 0]).max()
        is_far = drift > _LARGEST_DRIFT * self._model.unit
        far_ranks = total(self._model.domain.comm, np.array([float(is_far)]))
        return bool(far_ranks[0])
