"""Steps that see the features of a force which depends on the system's own motion.

The time of a jump in such a force is not known in advance. So the march aims just short of where
it foresees the jump, and does so again from there, until one very short step can take it across.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from phoretic_fem.dynamics.step import Scale, Scheme
from phoretic_fem.dynamics.stride import Moment, Stride
from phoretic_fem.dynamics.system import Feedback, SteppingSystem
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array

# A step covers this share of the foreseen time to a jump, so that it seldom overshoots.
_AIM = 0.97
# The step across a jump misses this share of the tolerance, of the force's integral.
_CROSSING_ERROR = 0.01
# A step has to be at least this share of the time, or rounding would lose it.
_RESOLUTION = 1e-10
# A system that is back across a jump within so many crossing steps is caught in it.
_RETURN = 4.0
# A held system that leaves its jump more slowly than this is still on it.
_RESTING = 1e-8
# An iteration leaves up to this multiple of its error in the place.
_PLACE_ERROR = 16.0
SMOOTH_IT = "Write the jump with tanh, as in (1 + tanh((z - 2)/0.01))/2 for a step at z = 2"


class FeatureWatch:
    """Looks at a system's `feedback` along the steps of a march."""

    def __init__(self, system: SteppingSystem, scheme: Scheme) -> None:
        self._system = system
        self._scheme = scheme
        self._is_crossing = False

    def hold(self, jump: int | None) -> None:
        """Let the system rest on the jump with this number, or on none."""
        self._force.held = jump

    def released(self, stride: Stride, is_forced: bool) -> Stride:
        """Return the stride without its hold on a jump, if it is leaving that or `is_forced` to."""
        if stride.held is None:
            return stride
        if is_forced or self._force.leaving_speed(*self._course(stride)) > _RESTING:
            self.hold(None)
            return replace(stride, held=None)
        return stride

    def tightened(self, scale: Scale, stride: Stride) -> Scale:
        """Limit the error of the next iterations, which a steep force hands on to the speed."""
        if stride.held is not None or not self._force.has_features:
            return scale
        gain = _PLACE_ERROR * self._force.stiffness(self._point(stride.after))
        if gain <= 1:
            return scale
        ceiling = self._scheme.iteration_tolerance * scale.disturbance / gain
        return scale._replace(ceiling=min(scale.ceiling, ceiling))

    def horizon(self, stride: Stride, latest: float) -> float:
        """Return the time by which the next step should end, which is at the `latest`."""
        self._is_crossing = False
        if not self._force.has_features:
            return latest
        time = stride.after.time
        size = min(stride.size, latest - time)
        point, rates = self._course(stride)
        found = self._force.first_jump(point, point + size * rates)
        if found is None:
            return latest
        share, height, _ = found
        time_to_jump = share * size
        crossing = self._crossing_step(time, height)
        self._is_crossing = time_to_jump < crossing / 2
        step = crossing if self._is_crossing else _AIM * time_to_jump
        return min(time + step, latest)

    @contextmanager
    def stepping(self, stride: Stride) -> Iterator[None]:
        """Take the step toward the last `horizon` within this block.

        If that lies across a jump, the force stays as it is at the step's start. A force that is
        implicit there might drive the system back, and leave the step with no solution.
        """
        if self._is_crossing:
            self._force.frozen_at = self._system.motion(stride.after.state, stride.after.speed)[0]
        try:
            yield
        finally:
            self._force.frozen_at = None

    def jump_in(self, taken: Stride) -> tuple[int | None, bool]:
        """Return the number of any jump that a step crossed, and whether it was too long for it."""
        if not self._force.has_features:
            return None, False
        found = self._force.first_jump(self._point(taken.before), self._point(taken.after))
        if found is None:
            return None, False
        _, height, jump = found
        longest = 2 * self._crossing_step(taken.after.time, height)
        return jump, taken.after.time - taken.before.time > longest

    def is_near_jump(self, stride: Stride, distance: float) -> bool:
        """Whether the force jumps within this distance of the place or the speed."""
        if not self._force.has_features:
            return False
        point = self._point(stride.after)
        offsets = distance * np.eye(len(point))[1:]
        return any(self._force.first_jump(point - offset, point + offset) for offset in offsets)

    def bend(self, taken: Stride) -> float:
        """Return how far the force strayed from linear over a step."""
        if not self._force.has_features:
            return 0.0
        bend = self._force.bend(self._point(taken.before), self._point(taken.after))
        if taken.held is not None:  # the force kinks where it lets go, which no state shows yet
            bend += self._force.leaving_speed(*self._course(taken))
        return bend

    def after_jump(self, taken: Stride, jump: int) -> Stride:
        """Return the stride that crossed a jump, held on that if it is driven straight back."""
        force = self._force
        taken = self._with_speed(taken)
        point, rates = self._course(taken)
        soon = point + _RETURN * (taken.after.time - taken.before.time) * rates
        if not force.is_same_side(jump, self._point(taken.before), soon):
            return taken
        if not (self._scheme.may_rest and force.can_hold(jump)):
            raise SolverError(
                f"{force.describe(jump, point)}, and drives the particle into that jump from both "
                f"sides. Only a run lets it rest there, and on one jump at a time. {SMOOTH_IT}"
            )
        self.hold(jump)
        return replace(self._with_speed(taken), held=jump)

    @property
    def _force(self) -> Feedback:
        """The system's present feedback. A script may give it another between steps."""
        assert self._system.feedback is not None
        return self._system.feedback

    def _with_speed(self, stride: Stride) -> Stride:
        """Return the stride with its final speed under the force as that is now."""
        speed = self._system.speed(stride.after.state)
        return replace(stride, after=replace(stride.after, speed=speed))

    def _crossing_step(self, time: float, height: float) -> float:
        """Return the size of the step that may cross a jump of this height."""
        return max(_CROSSING_ERROR * self._scheme.tolerance / max(height, 1), _RESOLUTION * time)

    def _point(self, moment: Moment) -> Array:
        """Return what the feedback depends on: the time, the place and the speed."""
        place, _ = self._system.motion(moment.state, moment.speed)
        return np.array([moment.time, *place, moment.speed])

    def _course(self, stride: Stride) -> tuple[Array, Array]:
        """Return the point at the end of a stride, and the rates at which its entries change."""
        before = stride.before
        after = stride.after
        if stride.weighted:
            acceleration = (after.speed - before.speed) / (after.time - before.time)
        else:  # the force may just have jumped
            after = self._with_speed(stride).after
            acceleration = 0.0
        place, velocity = self._system.motion(after.state, after.speed)
        return np.array([after.time, *place, after.speed]), np.array([1.0, *velocity, acceleration])
