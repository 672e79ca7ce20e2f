"""Which steady state is found: the one that a start leads to, or the one nearest to it."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.newton import Fixed, Newton, NoRoot
from phoretic_fem.dynamics.spectrum import spectrum
from phoretic_fem.dynamics.step import Scheme
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array
from phoretic_fem.systems.phoretic import PhoreticSystem
from phoretic_fem.systems.resolution import MeshCheck

# Only the march's destination matters, so it is rough, and strides out once little changes.
_ROUGH = Scheme(tolerance=1e-3, iteration_tolerance=1e-4, longest_step=4096.0)
_FIRST_ATTEMPT = 100.0
_PATIENCE_STEPS = 6000
SCOUT_DEGREE, _SCOUT_STEPS = 4, 1000


class Search:
    """Takes and gives nodal arrays. `pulse` is called often, and may raise to end the search."""

    def __init__(self, system: PhoreticSystem, pulse: Callable[[], None]) -> None:
        self._system, self._pulse = system, pulse
        self.newton = Newton(Fixed(system), system.solvers, pulse)

    def nearest(self, start: Array, must_be_stable: bool = False) -> Array:
        """Newton's root, or failing that, the state that the start leads to."""
        with suppress(NoRoot):
            root = self._root(start, damped=True)
            if not must_be_stable or self._attracts(root, symmetric=False):
                return root
        return self._follow(start)

    def destination(self, start: Array) -> Array:
        """The state that a march from the start would settle on."""
        case, model = self._system.case, self._system.model
        passive = case.physics.peclet == 0 or model.is_held or model.speed_unit == 0
        isotropic = (
            case.initial.from_ is None
            and case.initial.dipole == case.initial.quadrupole == case.physics.force == 0
            and {"activity", "mobility"} <= set(model.numbers)
            and self._system.domain.is_unit_sphere
        )
        if (passive or isotropic) and not model.script.terms and not model.script.slip:
            return self._root(start, damped=True)
        return self._follow(start)

    def _follow(self, start: Array) -> Array:
        """The way is first sought at a low degree, which will do if that resolves its end."""
        system = self._system
        if system.domain.degree >= SCOUT_DEGREE + 2:
            case = system.case.replace({"mesh.degree": SCOUT_DEGREE, "solver.petsc": None})
            with (
                PhoreticSystem(case, system.comm, system.model.script) as scout,
                suppress(SolverError),
            ):
                begin = scout.model.with_boundary_values(carried(start, system, scout))
                end = Search(scout, self._pulse)._march(begin, _SCOUT_STEPS, 0.0)
                if not MeshCheck(scout.domain).at_rest(end):
                    guess = carried(end, scout, system)
                    root = self._root(guess, damped=False)
                    if self._distance(root, guess) < 1e-3:
                        return root
        return self._march(start, _PATIENCE_STEPS, system.case.time.end)

    def _march(self, start: Array, most_steps: int, least_time: float) -> Array:
        """March, with a try of Newton's method whenever the time has doubled.

        A root is taken once it is known to be stable and the march is seen to close in on it.
        """
        system = self._system
        march = March(system, _ROUGH, start, end=1e9)
        symmetric = self._lopsidedness(start) < 1e-8 and system.case.physics.force == 0
        attempt = _FIRST_ATTEMPT / (system.model.speed_unit or 1)
        root, attracts, reach = None, False, 0.0
        for steps in itertools.count():
            state = march.stride.after.state
            if march.time >= attempt:
                attempt = 2 * march.time
                symmetric = symmetric and self._lopsidedness(state) < 1e-4
                with suppress(NoRoot):
                    found = self._root(state, damped=False)
                    if self._distance(found, root) > 1e-6:
                        root, attracts = found, self._attracts(found, symmetric)
                        reach = self._reach(root, state)
            if root is not None and attracts and self._distance(state, root) < reach:
                return root
            if march.finished or (steps > most_steps and march.time > least_time):
                break
            march.advance()
            self._pulse()
        raise SolverError(
            f"a march from the start had not settled by t = {march.time:.0f}. Raise time.end to "
            "wait longer, or use --from to get the nearest steady state, stable or not"
        )

    def _root(self, guess: Array, damped: bool) -> Array:
        system = self._system
        return system.complete(self.newton.solve(guess[: system.size], damped=damped))

    def _attracts(self, root: Array, symmetric: bool) -> bool:
        """A fore-aft symmetric march has no part in the modes that break the symmetry."""
        system = self._system
        for mode in spectrum(system, system.linearise(root[: system.size])).modes:
            if mode.value.real > 0:
                shape = np.abs([self._shape(system.complete(part)) for part in mode.parts])
                if not symmetric or shape[:, 1::2].max() > 1e-3 * shape[:, ::2].max():
                    return False
        return True

    def _reach(self, root: Array, state: Array) -> float:
        """How near to a stable root a march has to come, which is now at `state`."""
        size = abs(self._shape(root)).max()
        closing = min(0.3 * self._distance(state, root), 0.02, 0.5 * size if size > 1e-6 else 1)
        return max(closing, 0.05 * size, 1e-6)

    def _distance(self, state: Array, other: Array | None) -> float:
        return math.inf if other is None else abs(self._shape(state - other)).max()

    def _lopsidedness(self, state: Array) -> float:
        return abs(self._shape(state)[::2]).max()

    def _shape(self, state: Array) -> Array:
        """c₁, c₂, …: the part of c that drives the flow, and that settles first."""
        return self._system.surface.modes(state)[1:] / self._system.model.unit


def carried(concentration: Array, source: PhoreticSystem, target: PhoreticSystem) -> Array:
    fields = source.comm.bcast(source.domain.gather({"c": concentration}))
    return target.domain.take_over(fields, "c")
