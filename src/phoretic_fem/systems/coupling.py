"""One step of the θ-scheme, with the flow and the solute iterated to agreement."""

import math
from typing import NamedTuple

import numpy as np

from phoretic_fem.algebra.anderson import Anderson
from phoretic_fem.algebra.arrays import distances
from phoretic_fem.case import Case
from phoretic_fem.errors import SolverError
from phoretic_fem.flow.solved import Flow
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array
from phoretic_fem.transport.plain import Transport
from phoretic_fem.transport.tuned.near import NearField

_ITERATIONS = 16
_ROUNDS = 6
# Changes below this share of the concentration are lost in round-off.
_NOISE = 2e-13
# In chaos no two runs agree for long anyway, and an automatic step's own error is of the size of
# the predictor's. So the iteration may stop at this share of that, which fades out past a span
# where iterations converge slowly. With ten times as much, long steps keep a steady state astir.
_RELIEF, _SHORT_SPAN = 1e-3, 0.5
# Over longer spans the near cells and the far ones are too closely tied to iterate apart.
_LONGEST_NEAR_SPAN = 1.0


class NotConverged(SolverError):
    """The iteration within a step failed. A shorter step may succeed."""


class Scale(NamedTuple):
    """What errors in c are measured against, in the maximum norm."""

    size: float  # of c itself
    disturbance: float  # of c less the resting state, so that a small seed grows accurately
    chaotic: bool = False  # and then only statistics count


class ThetaScheme:
    """Solves for the θ-weighted state m = θ c_new + (1 − θ) c_old.

    That is a backward-Euler problem over the span θ Δt. Implicit coupling takes the flow of m,
    which keeps θ = 1/2 second order. Lagged coupling takes the flow of c_old.
    """

    def __init__(
        self,
        case: Case,
        domain: Domain,
        flow: Flow,
        transport: Transport,
        near: NearField | None = None,
    ) -> None:
        self.iterations = 0
        self._hard_span: float | None = None
        self._lagged = case.time.coupling == "lagged"
        self._automatic = case.time.step == "auto"
        self._tolerance = case.iteration_tolerance
        self._relief = self._automatic * min(_RELIEF, 1e3 * self._tolerance)
        self._comm = domain.comm
        self._flow, self._near = flow, near
        self._beyond = near.beyond if near else np.ones(len(domain.nodes), dtype=bool)
        self._transport = transport
        self._anderson = Anderson(domain.comm, domain.owned, len(domain.nodes), _ITERATIONS)

    def weighted_state(
        self, old: Array, guess: Array, span: float, force: float, scale: Scale
    ) -> Array:
        """Iterate from the guess until m changes by less than the tolerance."""
        # At high Pe the flow amplifies what a long step leaves a thousandfold, into lasting noise.
        # A fixed step's tolerance allows for its length already.
        tightening = min(max(span / 0.1, 1), 20) ** 3 if self._automatic else 1
        enough = max(self._tolerance / tightening * scale.disturbance, _NOISE * scale.size)
        flow, transport, near = self._flow, self._transport, self._near
        lagged_flow = flow.streamfunction(old, force) if self._lagged else None
        transport.begin(old, span)
        best, least, far_enough = guess, math.inf, enough
        # A hard step is much like the hard step before it.
        related, self._hard_span = span == self._hard_span, None
        for _ in range(_ROUNDS):
            self._anderson.restart(related)
            state, least_before = best, least
            for iteration in range(_ITERATIONS):
                psi = flow.streamfunction(state, force) if lagged_flow is None else lagged_flow
                image = transport.improve(state, psi)
                self.iterations += 1
                change, far_change, _ = distances(self._comm, image, state, self._beyond)
                if change > 1e9 * scale.size:
                    break
                if state is guess and scale.chaotic:
                    relief = self._relief * change / max(span / _SHORT_SPAN, 1) ** 2
                    # Far away, a correction leaves a tenth of itself, and no flow amplifies that.
                    enough, far_enough = max(enough, relief), max(enough, 100 * relief)
                if (change <= enough and not (near and near.is_needed)) or (
                    self._lagged and transport.exact
                ):
                    self._hard_span = span if iteration >= 2 else None
                    return image
                if (
                    near
                    and far_change <= far_enough
                    and (span <= _LONGEST_NEAR_SPAN or near.is_needed)
                ):
                    driver = None if self._lagged else state
                    if near.finish(old, span, image, psi, driver, enough):
                        return image
                if change < least:
                    best, least = state, change
                state = self._anderson.next(image, state)
            # On a fine mesh or with a long step, round-off sets in earlier.
            if least <= 1000 * _NOISE * scale.size:
                return best
            if least >= least_before:
                break
            transport.refresh()
            related = False
        raise NotConverged("the iteration between flow and solute does not converge")
