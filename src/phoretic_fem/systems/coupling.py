"""A particle's implicit step: the flow and the solute are iterated to agreement."""

import math
from typing import TYPE_CHECKING

import numpy as np

from phoretic_fem.algebra.anderson import CARRIED, Anderson
from phoretic_fem.dynamics.step import NOISE, NotConverged, Scale, Scheme, Undefined
from phoretic_fem.flow.balance import Unbalanced
from phoretic_fem.flow.balanced import Flow
from phoretic_fem.models.model import Model
from phoretic_fem.models.undefined import undefined
from phoretic_fem.models.wall_frames import OutOfReach
from phoretic_fem.parallel import Array, largest
from phoretic_fem.transport.plain import Transport

if TYPE_CHECKING:  # it loads Numba, which a brief march does without
    from phoretic_fem.transport.tuned.near import NearField

# A round has so many iterations. After each, the transport's preconditioner is made anew.
_ITERATIONS = 16
_ROUNDS = 6
_RUNAWAY = 1e9  # times the size of the state
# On a fine mesh or with a long step, round-off may be this many times the usual noise.
_WORST_NOISE = 1000

# The number of Anderson's search directions that a long step hands on to the next. Such steps are
# taken where little changes, so what they learn of the flow's feedback stays true.
_CARRIED_IF_LONG = 32
# Where an iteration is costly, every step hands on so many. More would cost what they save.
_CARRIED_IF_COSTLY = 8
# A step that took more iterations than this is hard, and hands its directions on.
_EASY_ITERATIONS = 2
# Over longer spans the near cells and the far ones are too closely tied to iterate apart.
_LONGEST_NEAR_SPAN = 1.0

# At high Pe the flow amplifies what a long step leaves a thousandfold, into lasting noise. So from
# this span on, the tolerance falls with the span's cube, up to so many times that span.
_STRICT_SPAN = 0.1
_MOST_STRICT_SPANS = 20
# A brief march does not last, and is spared that for so many steps.
_BRIEF_STEPS = 250

# In chaos no two runs agree for long anyway, and an automatic step's own error is of the size of
# the predictor's. So the iteration may stop at this share of that, or at so many times its own
# tolerance if that is less. With ten times as much, long steps keep a steady state astir.
_RELIEF = 1e-3
_RELIEF_PER_TOLERANCE = 1e3
# The relief fades out past this span, where iterations converge slowly.
_SHORT_SPAN = 0.5
# Far away, a correction leaves a tenth of itself, and no flow amplifies that.
_FAR_RELIEF = 100


class CoupledStep:
    """A `StepSolver` that takes turns between flow and transport, with Anderson acceleration.

    Implicit coupling takes the flow of the θ-weighted state, which keeps θ = 1/2 second order.
    Lagged coupling takes that of the old state.

    Args:
        scheme: The march's scheme.
        model: The particle's model.
        flow: Gives the flow in a state.
        transport: Improves a state in a given flow.
        near: Finishes a step on the near cells alone, once the far ones have converged.
        is_costly: Whether an iteration costs far more than Anderson's mixing does. Every step then
            hands on its search directions, and mixes its last iterate too.
    """

    def __init__(
        self,
        scheme: Scheme,
        model: Model,
        flow: Flow,
        transport: Transport,
        near: "NearField | None" = None,
        is_costly: bool = False,
    ) -> None:
        self._model = model
        self._comm = model.domain.comm
        self._flow = flow
        self._transport = transport
        self._near = near
        self.kernels = transport.kernels

        self._is_lagged = scheme.lagged
        self._is_automatic = scheme.step is None
        self._tolerance = scheme.iteration_tolerance
        self._lax_steps = _BRIEF_STEPS if scheme.brief else 0
        self._relief = 0.0
        if self._is_automatic:
            self._relief = min(_RELIEF, _RELIEF_PER_TOLERANCE * self._tolerance)

        size = model.width * model.layout.size
        length = model.width * model.layout.length
        self._fixed = np.flatnonzero(model.fixed.repeat(model.width))
        self._is_far = near.beyond if near else np.ones(length, dtype=bool)
        self._is_costly = is_costly
        depth = _ITERATIONS + (_CARRIED_IF_COSTLY if is_costly else _CARRIED_IF_LONG)
        precision = np.float32 if is_costly else np.float64
        self._anderson = Anderson(self._comm, size, length, depth, self.kernels, precision)
        self._hard_span: float | None = None
        self._whole_iterations = 0

    @property
    def iterations(self) -> int:
        return self._whole_iterations + (self._near.iterations if self._near else 0)

    def __call__(self, old: Array, guess: Array, span: float, scale: Scale) -> Array:
        self._model.notice_changes()
        # An iteration corrects a node's copies alike, and so never removes a gap between them.
        update_ghosts = self._model.layout.update_ghosts
        update_ghosts(old)
        update_ghosts(guess)
        # No iteration corrects these, so extrapolation would let their round-off grow.
        guess[self._fixed] = old[self._fixed]
        if self._model.has_moving_values:
            guess = self._model.with_boundary_values(guess)
        self._last_tried = guess
        cause = ""
        try:
            state = self._iterate(old, guess, span, scale)
            if state is not None:
                return update_ghosts(state)
        except Unbalanced as failure:
            cause = str(failure)
        except OutOfReach as failure:
            raise NotConverged(str(failure)) from None
        # Any formula overflows in an iteration that runs away, and that is the step's fault.
        if largest(self._comm, self._last_tried)[0] < _RUNAWAY * scale.size:
            cause = undefined(self._model, self._last_tried) or cause
            if cause:
                raise Undefined(cause)
        raise NotConverged("the iteration between flow and solute does not converge")

    def _iterate(self, old: Array, guess: Array, span: float, scale: Scale) -> Array | None:
        """Iterate from the guess until the state has converged. Returns None if it does not."""
        transport = self._transport
        near = self._near
        enough = far_enough = self._allowed_change(span, scale)
        lagged_flow = self._flow.motion(old) if self._is_lagged else None
        transport.begin(old, span)
        is_long = span >= _LONGEST_NEAR_SPAN
        carried = self._directions_to_carry(span, is_long)
        best = guess
        least_change = math.inf

        for _ in range(_ROUNDS):
            self._anderson.restart(carried)
            state = best
            least_before = least_change
            for iteration in range(_ITERATIONS):
                self._last_tried = state
                flow = lagged_flow or self._flow.motion(state)
                image = transport.improve(state, flow)
                if self._model.has_moving_values:
                    image = self._model.with_boundary_values(image)
                self._whole_iterations += 1
                change, far_change, _ = self.kernels.distances(
                    self._comm, image, state, self._is_far
                )
                if change > _RUNAWAY * scale.size:
                    break
                if state is guess and scale.chaotic:
                    relief = self._chaotic_relief(change, span, scale)
                    far_enough = max(enough, _FAR_RELIEF * relief)
                    enough = max(enough, relief)

                has_converged = change <= enough and not (near and near.is_needed)
                if has_converged and self._is_costly:
                    self._hard_span = span
                    return self._last_mixture(image, state, change)
                if has_converged or (self._is_lagged and transport.exact):
                    if iteration >= _EASY_ITERATIONS or (is_long and carried):
                        self._hard_span = span
                    return image
                if (
                    near
                    and far_change <= far_enough
                    and (span <= _LONGEST_NEAR_SPAN or near.is_needed)
                    and near.finish(old, span, image, flow, self._is_lagged, enough)
                ):
                    return image

                if change < least_change:
                    best = state
                    least_change = change
                state = self._anderson.next(image, state)

            if least_change <= _WORST_NOISE * NOISE * scale.size:
                return best
            if least_change >= least_before:
                break
            transport.refresh()
            carried = 0
        return None

    def _allowed_change(self, span: float, scale: Scale) -> float:
        """Return the change at which this step's iteration may stop.

        A fixed step's tolerance allows for its length already.
        """
        self._lax_steps -= 1
        tolerance = self._tolerance
        if self._is_automatic and self._lax_steps < 0:
            tolerance /= min(max(span / _STRICT_SPAN, 1), _MOST_STRICT_SPANS) ** 3
        return max(min(tolerance * scale.disturbance, scale.ceiling), NOISE * scale.size)

    def _directions_to_carry(self, span: float, is_long: bool) -> int:
        """Return how many search directions to keep. A hard step is much like the one before."""
        is_alike = span == self._hard_span
        self._hard_span = None
        if not is_alike:
            return 0
        if self._is_costly:
            return _CARRIED_IF_COSTLY
        return _CARRIED_IF_LONG if is_long else CARRIED

    def _last_mixture(self, image: Array, state: Array, change: float) -> Array:
        """Return Anderson's mixture for a converged iterate, which the next steps predict from.

        No iteration checks it, so it may differ from the `image` by the last `change` at most.
        """
        mixed = self._anderson.next(image, state)
        shift, _, _ = self.kernels.distances(self._comm, mixed, image, self._is_far)
        return mixed if shift <= change else image

    def _chaotic_relief(self, first_change: float, span: float, scale: Scale) -> float:
        """Return the change at which an iteration in chaos may stop, given its first change."""
        relief = self._relief * first_change / max(span / _SHORT_SPAN, 1) ** 2
        return min(relief, scale.ceiling)
