"""Minus the sum of the built-in transport terms, over this rank's cells, with no matrix."""

import functools
import math
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.algebra.simd import DOUBLES, aligned, in_lanes
from phoretic_fem.forms import transport
from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import Array
from phoretic_fem.transport.tuned.kernel import SCRATCH_ROWS, residual_kernel
from phoretic_fem.transport.tuned.terms import CellTerms, row_by_row
from phoretic_fem.transport.tuned.zone import Zone


class AssembledResidual:
    """For cells that the kernel does not take."""

    def __init__(self, model: Particle) -> None:
        space = model.domain.space
        c, psi, change = self._fields = [fem.Function(space) for _ in range(3)]
        q = ufl.TestFunction(space)
        f = model.transport_fields(c, q, psi)
        form = model.advection(f) + model.bulk(f) + model.kinetics(f) + model.emission(f)
        form += model.storage(model.transport_fields(change, q, psi))
        self._form = compiled(form, model.domain.comm)

    def __call__(self, c: Array, psi: Array, old: Array, rate: float) -> Array:
        for field, values in zip(self._fields, (c, psi, rate * (c - old)), strict=True):
            field.x.array[:] = values
        return -fem.assemble_vector(self._form).array

    def renew(self) -> None:
        """The form has the model's own constants."""


class Residual:
    """Feeds the kernel, on a zone."""

    def __init__(self, terms: CellTerms, zone: Zone) -> None:
        model, domain = terms.model, zone.domain
        n, m = domain.degree + 1, math.isqrt(len(terms.points))
        self._kernel = residual_kernel(n, m)
        nodes = zone.cell_nodes[:, row_by_row(domain.space.element.basix_element.points)]
        self._nodes = in_lanes(nodes, DOUBLES)
        self._scratch = aligned(np.zeros((SCRATCH_ROWS, m * n * DOUBLES)))
        self._terms, self._zone, self._points = terms, zone, m
        self._surface = np.flatnonzero(np.isin(zone.nodes, domain.nodes_on("particle")))
        q = ufl.TestFunction(domain.space)
        self._fields = model.transport_fields(ufl.TrialFunction(domain.space), q, q)
        self._emission = compiled(model.emission(self._fields), domain.comm)
        self.renew()

    def renew(self) -> None:
        """Take the model's present numbers."""
        terms, zone, m, numbers = self._terms, self._zone, self._points, self._terms.model.numbers
        self._peclet, self._sink = numbers["peclet"], numbers["sink"]
        weights = np.array(terms.weights)[:, zone.cells][..., row_by_row(terms.points)]
        weights[1] *= self._peclet
        by_line = weights.reshape(5, -1, m, m).transpose(1, 2, 0, 3).reshape(-1, 5 * m * m)
        self._tables = self._nodes, in_lanes(by_line, DOUBLES), self._scratch
        self._load = -fem.assemble_vector(self._emission).array[zone.nodes]
        self._kinetics = (
            numbers["damkohler"] * self._unit_kinetics if numbers["damkohler"] else None
        )

    @functools.cached_property
    def _unit_kinetics(self) -> Any:
        form = compiled(transport.kinetics(self._fields, 1), self._zone.domain.comm)
        rows = self._zone.nodes[self._surface]
        return fem.assemble_matrix(form).to_scipy(ghosted=True)[rows][:, rows]

    def __call__(self, c: Array, psi: Array, old: Array, rate: float) -> Array:
        out = self._load.copy()
        self._kernel(*self._tables, psi, c, old, self._peclet * rate, self._sink, out)
        if self._kinetics is not None:
            out[self._surface] -= self._kinetics @ c[self._surface]
        return out
