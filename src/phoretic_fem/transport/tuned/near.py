"""The rest of a step's iterations, on the cells near the particle alone.

Flow and solute feed back on each other at the surface. Further out the predictor is so good that
one correction settles a step.
"""

import math

import numpy as np

from phoretic_fem.algebra.anderson import Anderson
from phoretic_fem.algebra.arrays import distances
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.flow.tabulated import FlowResponses
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array
from phoretic_fem.transport.tuned.frozen import FrozenFlowTransport
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.zone import Zone

_ITERATIONS = 16
# The table gives only the change in ψ within a step, and so needs few digits.
_ACCURACY = 1e-5
# What it adds to the waste of the whole domain's factorisation, to leave work to this zone.
_CHARGE = 0.12


class NearField:
    """`beyond` marks the nodes that it leaves as they are."""

    def __init__(
        self, terms: CellTerms, zone: Zone, whole: FrozenFlowTransport, solvers: LinearSolvers,
        flow: FlowResponses, surface: Surface,
    ) -> None:  # fmt: skip
        self._zone, self._whole, self._flow, self._surface = zone, whole, flow, surface
        self.beyond = zone.beyond
        self._transport = FrozenFlowTransport(terms, zone, solvers, fair=1)
        self._anderson = Anderson(zone.domain.comm, zone.owned, len(zone.nodes), _ITERATIONS)
        self._table = flow.changes(zone.nodes, _ACCURACY)
        self._on_surface = np.searchsorted(zone.nodes, surface.owned)
        self._hard_span: float | None = None
        self.iterations = 0
        whole.leave_to_another(~zone.beyond)

    @property
    def is_needed(self) -> bool:
        """Whether the whole domain's present factorisation is too rough to be trusted here."""
        return self._whole.is_rough

    def finish(
        self,
        old: Array,
        span: float,
        latest: Array,
        psi: Array,
        driver: Array | None,
        enough: float,
    ) -> bool:
        """Converge `latest` in place, if that can be done here. It was found in the flow ψ.

        The flow changes as the state departs from `driver`, unless that is None.
        """
        zone, surface = self._zone, self._surface
        self._whole.charge(_CHARGE)
        self._transport.begin(old.take(zone.nodes), span)
        self._anderson.restart(related=span == self._hard_span)
        self._hard_span, least = None, math.inf
        state, flow = latest.take(zone.nodes), (psi := psi.take(zone.nodes))
        first = None if driver is None else driver.take(surface.owned)
        for iteration in range(_ITERATIONS):
            if first is not None:
                change = surface.join(state.take(self._on_surface) - first)
                flow = self._table.add(self._flow.strength * change, psi.copy())
            image = self._transport.improve(state, flow)
            self.iterations += 1
            error = distances(zone.domain.comm, image, state, zone.fixed)[0]
            if error <= enough:
                self._hard_span = span if iteration >= 1 else None
                latest[zone.nodes] = image
                return True
            if not error < 100 * least:
                break
            state, least = self._anderson.next(image, state), min(error, least)
        self._transport.refresh()
        return False
