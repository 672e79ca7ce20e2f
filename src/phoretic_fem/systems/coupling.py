"""A particle's implicit step: the flow and the solute are iterated to agreement."""

import math
from typing import TYPE_CHECKING

import numpy as np

from phoretic_fem.algebra.anderson import CARRIED, Anderson
from phoretic_fem.algebra.arrays import distances
from phoretic_fem.dynamics.step import NOISE, NotConverged, Scale, Scheme
from phoretic_fem.flow.balance import Unbalanced
from phoretic_fem.flow.solved import Flow
from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import Array
from phoretic_fem.transport.plain import Transport

if TYPE_CHECKING:
    from phoretic_fem.transport.tuned.near import NearField

_ITERATIONS = 16
_ROUNDS = 6
# Anderson's steps that a long time step hands on. Those are taken where little changes, so what
# they learn of the flow's feedback stays true. In three dimensions that would take too much memory.
_CARRIED_IF_LONG = 32
# In chaos no two runs agree for long anyway, and an automatic step's own error is of the size of
# the predictor's. So the iteration may stop at this share of that, which fades out past a span
# where iterations converge slowly. With ten times as much, long steps keep a steady state astir.
_RELIEF, _SHORT_SPAN = 1e-3, 0.5
# Over longer spans the near cells and the far ones are too closely tied to iterate apart.
_LONGEST_NEAR_SPAN = 1.0
_BRIEF_STEPS = 250  # after which a march that was to be brief is not


class CoupledStep:
    """A `StepSolver`.

    Implicit coupling takes the flow of the θ-weighted state, which keeps θ = 1/2 second order.
    Lagged coupling takes that of the old state.
    """

    def __init__(
        self, scheme: Scheme, model: Particle, flow: Flow, transport: Transport,
        near: "NearField | None",
    ) -> None:  # fmt: skip
        self._whole_iterations = 0
        self._hard_span: float | None = None
        self._lagged, self._automatic = scheme.lagged, scheme.step is None
        self._tolerance = scheme.iteration_tolerance
        self._lax_steps = _BRIEF_STEPS * scheme.brief
        self._relief = self._automatic * min(_RELIEF, 1e3 * self._tolerance)
        self._model, self._comm, layout = model, model.domain.comm, model.layout
        self._fixed, length = (
            np.flatnonzero(model.fixed.repeat(model.width)),
            model.width * layout.length,
        )
        self._flow, self._transport, self._near = flow, transport, near
        self._beyond = near.beyond if near else np.ones(length, dtype=bool)
        self._most_carried = CARRIED if model.waves else _CARRIED_IF_LONG
        depth = _ITERATIONS + self._most_carried
        self._anderson = Anderson(self._comm, model.width * layout.size, length, depth)

    @property
    def iterations(self) -> int:
        return self._whole_iterations + (self._near.iterations if self._near else 0)

    def __call__(self, old: Array, guess: Array, span: float, scale: Scale) -> Array:
        self._model.notice_changes()
        # No iteration corrects these, so extrapolation would let their round-off grow.
        guess[self._fixed] = old[self._fixed]
        self._tried, cause = guess, "the iteration between flow and solute does not converge"
        try:
            if (state := self._iterate(old, guess, span, scale)) is not None:
                return state
        except Unbalanced as failure:
            cause = str(failure)
        raise NotConverged(self._model.not_finite(self._tried) or cause)

    def _iterate(self, old: Array, guess: Array, span: float, scale: Scale) -> Array | None:
        """From the guess, until the state changes by less than the tolerance."""
        # At high Pe the flow amplifies what a long step leaves a thousandfold, into lasting noise.
        # A fixed step's tolerance allows for its length already, and a brief march does not last.
        self._lax_steps -= 1
        is_strict = self._automatic and self._lax_steps < 0
        tightening = min(max(span / 0.1, 1), 20) ** 3 if is_strict else 1
        enough = min(self._tolerance / tightening * scale.disturbance, scale.ceiling)
        enough = max(enough, NOISE * scale.size)
        flow, transport, near = self._flow, self._transport, self._near
        lagged_flow = flow.motion(old) if self._lagged else None
        transport.begin(old, span)
        best, least, far_enough = guess, math.inf, enough
        # A hard step is much like the hard step before it.
        is_long = span >= _LONGEST_NEAR_SPAN
        carried = (self._most_carried if is_long else CARRIED) * (span == self._hard_span)
        self._hard_span = None
        for _ in range(_ROUNDS):
            self._anderson.restart(carried)
            state, least_before = best, least
            for iteration in range(_ITERATIONS):
                self._tried = state
                image = transport.improve(state, motion := lagged_flow or flow.motion(state))
                self._whole_iterations += 1
                change, far_change, _ = distances(self._comm, image, state, self._beyond)
                if change > 1e9 * scale.size:
                    break
                if state is guess and scale.chaotic:
                    relief = self._relief * change / max(span / _SHORT_SPAN, 1) ** 2
                    relief = min(relief, scale.ceiling)
                    # Far away, a correction leaves a tenth of itself, and no flow amplifies that.
                    enough, far_enough = max(enough, relief), max(enough, 100 * relief)
                if (change <= enough and not (near and near.is_needed)) or (
                    self._lagged and transport.exact
                ):
                    self._hard_span = span if iteration >= 2 or (is_long and carried) else None
                    return image
                if (
                    near
                    and far_change <= far_enough
                    and (span <= _LONGEST_NEAR_SPAN or near.is_needed)
                    and near.finish(old, span, image, motion, self._lagged, enough)
                ):
                    return image
                if change < least:
                    best, least = state, change
                state = self._anderson.next(image, state)
            # On a fine mesh or with a long step, round-off sets in earlier.
            if least <= 1000 * NOISE * scale.size:
                return best
            if least >= least_before:
                break
            transport.refresh()
            carried = 0
        return None
