"""Finish a step's iterations on the cells near the particle alone.

Flow and solute feed back on each other at the surface. Further out the predictor is so good that
one correction settles a step.
"""

import math

import numpy as np

from phoretic_fem.algebra.anderson import CARRIED, Anderson
from phoretic_fem.algebra.arrays import compiled_kernels
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.algebra.patches import CompressedMatrix
from phoretic_fem.flow.tabulated import TabulatedResponses
from phoretic_fem.models.model import FlowState
from phoretic_fem.parallel import Array
from phoretic_fem.transport.tuned.frozen import FrozenFlowTransport
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.zone import Zone

_ITERATIONS = 16  # after these, the step goes back to the whole domain
# Each step that is left to this zone counts as so many wasted iterations of the whole domain.
_CHARGE = 0.12
_DIVERGED = 100  # an error that is this many times the least so far ends the attempt


class NearField:
    """Iterates between flow and species within a zone, for a state of the fluid's species alone.

    All ranks must construct it, and call `finish`, together.

    Args:
        zone: The cells near the particle.
        flow: The flow's responses.
        changes: The matrix from a change in the flow's drive to that in ψ at the zone's nodes.
        terms: The model's cell terms.
        whole: The transport on the whole domain, whose steps this finishes.
        solvers: What makes the zone's linear solvers.

    Attributes:
        beyond: Marks the entries of the particle's state that it leaves as they are.
        iterations: How many it has taken in all.
    """

    def __init__(
        self,
        zone: Zone,
        flow: TabulatedResponses,
        changes: CompressedMatrix,
        terms: CellTerms,
        whole: FrozenFlowTransport,
        solvers: LinearSolvers,
    ) -> None:
        layout = terms.model.layout
        self._zone = zone
        self._flow = flow
        self._psi_changes = changes
        self._whole = whole
        self.beyond = layout.join(lambda _: zone.beyond.astype(float)) > 0
        self.iterations = 0
        self._fixed = self.beyond[zone.entries]
        self._transport = FrozenFlowTransport(terms, zone, solvers)
        self._kernels = compiled_kernels()
        owned = int(np.searchsorted(zone.entries, layout.size))
        self._anderson = Anderson(
            zone.domain.comm, owned, len(zone.entries), _ITERATIONS + CARRIED, self._kernels
        )
        self._hard_span: float | None = None  # the last step's, if it took several iterations

        # The flow takes a whole state, but reads only a few entries, which all lie in the zone.
        self._whole_state = np.zeros(layout.length)
        self._read_places = np.flatnonzero(flow.reads()[zone.entries])
        self._read_entries = zone.entries[self._read_places]
        whole.excuse(~zone.beyond)

    @property
    def is_needed(self) -> bool:
        """Whether the whole domain's present factorisation is too rough to be trusted here."""
        return self._whole.is_rough

    def finish(
        self, old: Array, span: float, latest: Array, motion: FlowState, lagged: bool, enough: float
    ) -> bool:
        """Try to converge a step within the zone, and return whether that succeeded.

        Args:
            old: The state from which the step starts.
            span: The step's span.
            latest: The whole domain's last iterate. On success it is corrected in place.
            motion: The flow in which that iterate was found.
            lagged: Whether the flow stays as it is, and does not follow the state.
            enough: The largest change in an iteration that counts as convergence.
        """
        if self._whole.is_stiff:
            return False
        zone = self._zone
        flow = self._flow
        self._whole.charge(_CHARGE)
        self._transport.begin(old.take(zone.entries), span)
        # A hard step is much like the hard step before it.
        self._anderson.restart(CARRIED if span == self._hard_span else 0)
        self._hard_span = None

        state = latest.take(zone.entries)
        first_psi = motion.psi.take(zone.nodes)
        near_motion = FlowState(first_psi, motion.speed, motion.drive)
        least_error = math.inf
        for iteration in range(_ITERATIONS):
            if not lagged:
                self._whole_state[self._read_entries] = state[self._read_places]
                change = flow.drive(self._whole_state) - motion.drive
                near_motion.psi = self._psi_changes.add(change, first_psi.copy())
                near_motion.speed = motion.speed + float(flow.speeds @ change)
            image = self._transport.improve(state, near_motion)
            if image is None:
                self._whole.charge(math.inf)  # so that it looks at its own stiffness again
                break
            self.iterations += 1
            error = self._kernels.distances(zone.domain.comm, image, state, self._fixed)[0]
            if error <= enough:
                if iteration > 0:
                    self._hard_span = span
                latest[zone.entries] = image
                return True
            if not error < _DIVERGED * least_error:
                break
            least_error = min(error, least_error)
            state = self._anderson.next(image, state)
        self._transport.refresh()
        return False
