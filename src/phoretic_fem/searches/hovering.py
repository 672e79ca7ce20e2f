"""The gap at which a particle hovers, found by holding it at one gap after another."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from phoretic_fem.case.changes import number_name
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.errors import SolverError
from phoretic_fem.models.wall_frames import FreeGapFrame
from phoretic_fem.parallel import Array
from phoretic_fem.searches.roots import Roots
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem

# The steps in the logarithm of the gap: the first, and the longest.
_FIRST_STEP = 0.2
_LONGEST_STEP = 0.6
_BISECTIONS = 10
# A net force below this is round-off, as that on a passive particle with no weight is.
_NO_FORCE = 1e-11

type Solve = Callable[[AxisymmetricSystem, Array], Array]
"""A function from a system and a start to a steady state."""


class _Held(NamedTuple):
    """A steady state at a held gap, with the net force along z that would move it if let go."""

    log_ratio: float
    state: Array
    net_force: float


class HoverSearch:
    """Finds the steady state whose free gap is nearest to that of a start, stable or not.

    Args:
        system: The particle with its free gap.
        frame: That system's frame.
        pulse: Is called often, and may raise to end the search.
        first: Solves at the start's gap, where the start may be far from steady.
        nearby: Solves at a further gap, from the state at the last one.
    """

    def __init__(
        self,
        system: AxisymmetricSystem,
        frame: FreeGapFrame,
        pulse: Callable[[], None],
        first: Solve,
        nearby: Solve,
    ) -> None:
        self._system = system
        self._frame = frame
        self._roots = Roots(system, pulse)
        self._first = first
        self._nearby = nearby

    @property
    def iterations(self) -> int:
        return self._roots.iterations

    def find(self, start: Array) -> Array:
        """Return the state, or raise `SolverError` if the net force never changes its sign."""
        with self._held_system() as self._held:
            log_ratio = self._frame.log_ratio(self._frame.gaps(start))
            guess = self._held.archive.unpack(self._system.archive.share(start))
            origin = self._hold(log_ratio, self._held.with_boundary_values(guess), self._first)
            if abs(origin.net_force) < _NO_FORCE:
                return self._released(origin.state, log_ratio)

            reached = [origin]
            for last, held in self._outward(origin):
                reached.append(held)
                if held.net_force * last.net_force <= 0:
                    return self._between(last, held)
        gaps = [self._frame.gaps_at(held.log_ratio).below for held in reached]
        direction = "up" if origin.net_force > 0 else "down"
        raise SolverError(
            f"no gap balances the force: at every gap from {min(gaps):.3g} to {max(gaps):.4g} the "
            f"particle is pushed {direction}. Use run, or hold it with walls.held"
        )

    def _held_system(self) -> AxisymmetricSystem:
        """Return the same particle on the same mesh, but held, and with no force."""
        system = self._system
        changes: dict[str, object] = {"walls.held": True, "walls.gap": self._frame.first_gaps.below}
        changes |= {"physics.force": 0, "physics.force_box": None, "initial.from": None}
        changes |= {"units.density_difference": None, "units.gravity": None}
        if "walls.height" in system.parameters:
            changes["walls.height"] = system.parameters["walls.height"]
        held = system.like(system.case.replace(changes))
        for name in held.parameters.keys() - {"force", *map(number_name, changes)}:
            held.set(name, system.parameters[name])
        return held

    def _outward(self, origin: _Held) -> Iterator[tuple[_Held, _Held]]:
        """Yield neighbouring pairs, each time from the end that has the smaller net force."""
        ends = {1: origin, -1: origin}
        steps = dict.fromkeys(ends, _FIRST_STEP)
        pushed = 1 if origin.net_force > 0 else -1
        while ends:
            side = min(ends, key=lambda one: (abs(ends[one].net_force), one != pushed))
            last = ends.pop(side)
            target = self._frame.within_limits(last.log_ratio + side * steps[side])
            steps[side] = min(2 * steps[side], _LONGEST_STEP)
            if math.isclose(target, last.log_ratio, abs_tol=1e-9):
                continue
            with suppress(SolverError):  # this side ends where the held state does
                ends[side] = self._hold(target, last.state, self._nearby)
            if side in ends:
                yield last, ends[side]

    def _between(self, one: _Held, other: _Held) -> Array:
        """Return the root between two gaps whose net forces have opposite signs."""
        for _ in range(_BISECTIONS):
            share = one.net_force / (one.net_force - other.net_force)
            log_ratio = one.log_ratio + share * (other.log_ratio - one.log_ratio)
            guess = self._released(one.state + share * (other.state - one.state), log_ratio)
            with suppress(NoRoot):
                root = self._roots.near(guess, damped=False)
                found = self._frame.log_ratio(self._frame.gaps(root))
                if abs(found - log_ratio) <= abs(other.log_ratio - one.log_ratio):
                    return root
            middle = self._hold((one.log_ratio + other.log_ratio) / 2, one.state, self._nearby)
            if middle.net_force * one.net_force > 0:
                one = middle
            else:
                other = middle
        gap = self._frame.gaps_at(one.log_ratio).below
        raise SolverError(f"no gap balances the force: the net force jumps over 0 near {gap:.4g}")

    def _hold(self, log_ratio: float, guess: Array, solve: Solve) -> _Held:
        self._held.set("walls.gap", self._frame.gaps_at(log_ratio).below)
        state = solve(self._held, guess)
        force = self._system.force(self._released(state, log_ratio), 0.0)
        return _Held(log_ratio, state, force - self._held.gap_entries(state)["holding_force"])

    def _released(self, held_state: Array, log_ratio: float) -> Array:
        """Return a held state's values, node by node, in a free state with this gap."""
        state = self._system.archive.unpack(self._held.archive.share(held_state))
        self._frame.set_gap(state, self._frame.gaps_at(log_ratio).below)
        return state
