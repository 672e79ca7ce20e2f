"""The rest of a step's iterations, on the cells near the particle alone.

Flow and solute feed back on each other at the surface. Further out the predictor is so good that
one correction settles a step.
"""

import math

import numpy as np

from phoretic_fem.algebra.anderson import CARRIED, Anderson
from phoretic_fem.algebra.arrays import distances
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.algebra.patches import Table
from phoretic_fem.flow.tabulated import FlowResponses
from phoretic_fem.models.particle import Motion
from phoretic_fem.parallel import Array
from phoretic_fem.transport.tuned.frozen import FrozenFlowTransport
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.zone import Zone

_ITERATIONS = 16
# What it adds to the waste of the whole domain's factorisation, to leave work to this zone.
_CHARGE = 0.12


class NearField:
    """For a state of the fluid's species alone. `beyond` marks the entries that it leaves."""

    def __init__(
        self, zone: Zone, flow: FlowResponses, changes: Table, terms: CellTerms,
        whole: FrozenFlowTransport, solvers: LinearSolvers,
    ) -> None:  # fmt: skip
        self._zone, self._whole, self._flow, layout = zone, whole, flow, terms.model.layout
        self.beyond = layout.join(lambda _: zone.beyond) > 0
        self._fixed = self.beyond[zone.entries]
        self._transport = FrozenFlowTransport(terms, zone, solvers)
        owned = int(np.searchsorted(zone.entries, layout.size))
        self._anderson = Anderson(zone.domain.comm, owned, len(zone.entries), _ITERATIONS + CARRIED)
        self._table = changes
        self._spread = np.zeros(layout.length)  # the slip reads no more than the zone's entries
        read = np.flatnonzero(flow.reads()[zone.entries])
        self._read = read, zone.entries[read]
        self._hard_span: float | None = None
        self.iterations = 0
        whole.leave_to_another(~zone.beyond)

    @property
    def is_needed(self) -> bool:
        """Whether the whole domain's present factorisation is too rough to be trusted here."""
        return self._whole.is_rough

    def finish(
        self, old: Array, span: float, latest: Array, motion: Motion, lagged: bool, enough: float
    ) -> bool:
        """Converge `latest` in place, if that can be done here. It was found in this motion.

        Unless it is `lagged`, the flow follows the state.
        """
        if self._whole.is_stiff:
            return False
        zone, flow = self._zone, self._flow
        self._whole.charge(_CHARGE)
        self._transport.begin(old.take(zone.entries), span)
        self._anderson.restart(CARRIED * (span == self._hard_span))
        self._hard_span, least = None, math.inf
        state, psi = latest.take(zone.entries), motion.psi.take(zone.nodes)
        near = Motion(psi, motion.speed, motion.drive)
        for iteration in range(_ITERATIONS):
            if not lagged:
                self._spread[self._read[1]] = state[self._read[0]]
                change = flow.drive(self._spread) - motion.drive
                near.psi = self._table.add(change, psi.copy())
                near.speed = motion.speed + float(flow.speeds @ change)
            if (image := self._transport.improve(state, near)) is None:
                self._whole.charge(math.inf)  # so that it looks at its own stiffness again
                break
            self.iterations += 1
            error = distances(zone.domain.comm, image, state, self._fixed)[0]
            if error <= enough:
                self._hard_span = span if iteration >= 1 else None
                latest[zone.entries] = image
                return True
            if not error < 100 * least:
                break
            state, least = self._anderson.next(image, state), min(error, least)
        self._transport.refresh()
        return False
