"""The search for the first orbit of a branch, beside the Hopf point or doubling that bears it.

An orbit that is too faint is lost in the steps' errors, and one that is too large skips a part of
the branch. So the search bisects on the size of the orbit.
"""

import math

from phoretic_fem.dynamics.curve import Point, SolutionCurve
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array

# The first orbit is at most this share of the range from its birth, or this multiple of the least
# distance that is asked for.
_FURTHEST = 0.03
_FURTHEST_OVER_NEAREST = 10
# An orbit of more than this size is taken however near to its birth it is.
_LARGE_ENOUGH = 0.1
_MOST_TRIALS = 10
# The size changes by at most this factor between trials, and is bracketed within the second.
_SIZE_FACTOR = 3
_SIZE_RESOLUTION = 1.5


class BirthSearch[P: Point]:
    """Tries orbits at `origin` + size × `step`, on a curve whose range begins at `low`.

    The corrector keeps to planes that are normal to the `heading`. `widest_shift` is the change of
    the parameter to the furthest orbit that was met, which may be out of range.
    """

    def __init__(
        self, curve: SolutionCurve[P], low: float, origin: Array, heading: Array, step: Array
    ) -> None:
        self._curve = curve
        self._low = low
        self._origin = origin
        self._heading = heading
        self._step = step
        self.widest_shift = 0.0

    def find(self, size: float, nearest: float) -> P:
        """Return an orbit close to the origin, but if possible `nearest` away in the parameter.

        The first trial has this `size`. Raises `SolverError` if no orbit is found in the range.
        """
        furthest = max(_FURTHEST, _FURTHEST_OVER_NEAREST * nearest)
        too_small = 0.0
        too_large = math.inf
        close: P | None = None
        distant: Array | None = None
        for _ in range(_MOST_TRIALS):
            state = self._try_size(size)
            if state is None:
                if distant is not None and close is None:
                    break  # a larger orbit converged, so this one was too faint
                too_large = size
            elif self._distance(state) > furthest:
                distant = state
                too_large = size
            else:
                close = self._curve.point(state, self._heading)
                if self._distance(state) >= nearest or size > _LARGE_ENOUGH:
                    break
                too_small = size
            if too_large < _SIZE_RESOLUTION * too_small:
                break
            size = _size_between(too_small, too_large)

        if close is not None:
            return close
        if distant is None:
            raise SolverError("no orbit could be found beside the point where they are born")
        return self._curve.point(self._curve.correct(distant, self._heading), self._heading)

    def _try_size(self, size: float) -> Array | None:
        """Return the state of the orbit of this size, unless there is none within the range."""
        try:
            state = self._curve.correct(self._origin + size * self._step, self._heading)
        except NoRoot:
            return None
        self.widest_shift = max(self.widest_shift, state[-1] - self._origin[-1], key=abs)
        return state if self._low < state[-1] < self._low + 1 else None

    def _distance(self, state: Array) -> float:
        return abs(state[-1] - self._origin[-1])


def _size_between(too_small: float, too_large: float) -> float:
    """Return the next size to try. The bounds are 0 and infinity until they are known."""
    if not too_small:
        return too_large / _SIZE_FACTOR
    return min(math.sqrt(too_small * too_large), _SIZE_FACTOR * too_small)
