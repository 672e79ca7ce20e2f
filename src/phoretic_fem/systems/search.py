"""Which steady state is found: the one that a start leads to, or the one nearest to it."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from phoretic_fem.dynamics.newton import Fixed, Newton, NoRoot
from phoretic_fem.dynamics.spectrum import spectrum
from phoretic_fem.errors import SolverError
from phoretic_fem.models.pose import POSITION_RANGE
from phoretic_fem.models.sizes import name_of
from phoretic_fem.models.storing import gathered, taken_over
from phoretic_fem.models.surroundings import IMPOSED
from phoretic_fem.models.symmetry import has_direction, is_mirrored, is_uniform
from phoretic_fem.parallel import Array
from phoretic_fem.systems.phoretic import PhoreticSystem
from phoretic_fem.systems.resolution import MeshCheck
from phoretic_fem.systems.rough import RoughMarch

_FIRST_ATTEMPT = 100.0
_PATIENCE_STEPS = 6000
# A particle at rest in a tube sets off by the time that Pe M c is about 1.
_STAGNANT = 100.0
# In a tube as full as that, a rough march's own errors give a particle up to this share of the
# natural speed. One that swims by breaking a symmetry is far faster.
_JITTER = 1e-3
SCOUT_DEGREE, _SCOUT_STEPS = 4, 1000
_FEW_NODES = 2000  # on which a march takes less time than setting up a scout


class Search:
    """Takes and gives whole states. `pulse` is called often, and may raise to end the search."""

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
        alone = len(model.layout.own) == 1
        passive = case.physics.peclet == 0 or (model.is_held and alone) or model.speed_unit == 0
        is_linear = not model.is_reactive and not model.script.slip
        if is_linear and (self._is_isotropic(start) or (passive and not model.coefficients.feels)):
            return self._root(start, damped=True)
        if case.physics.peclet == 0 and model.layout.position is None:
            with suppress(NoRoot):
                return self._root(start, damped=True)
        if self._is_isotropic(start) and (rest := self._rest(start)) is not None:
            return rest
        return self._follow(start)

    def check_outlet(self, start: Array, keeps_symmetry: bool = True) -> None:
        """Raise if nothing can come to carry off what the particle gives to a tube."""
        system, model = self._system, self._system.model
        if not model.surroundings.ends:
            return
        given, names = model.coefficients, [name_of(x, "mobility") for x in model.layout.own]
        is_passive = not any(x in given.formulas or given.numbers[x] for x in names)
        is_even = keeps_symmetry and self._lopsidedness(start) < 1e-8 and is_mirrored(model)
        stays = "position" in given.feels or (self._is_free(start) and (is_passive or is_even))
        stays = stays and not self._is_stirred
        if (stays or not system.parameters["peclet"]) and (reason := system.filling(start)):
            raise SolverError(reason)

    def _check_level(self, state: Array, least: float) -> None:
        """Raise if a tube goes on filling, past where the particle would have set off."""
        system = self._system
        level = abs(self._modes(state)[:, 0]).max() * system.parameters["peclet"]
        if level * system.speed_unit > least and (reason := system.filling(state, is_flowing=True)):
            raise SolverError(reason)

    def _rest(self, start: Array) -> Array | None:
        """With no flow, Pe is only a unit of time. At a low one, round-off starts no flow."""
        system, peclet = self._system, self._system.parameters["peclet"]
        with suppress(SolverError):
            try:
                system.set("peclet", min(peclet, 1 / (system.speed_unit or 1)))
                found = self._march(start, _SCOUT_STEPS, 0.0)
            finally:
                system.set("peclet", peclet)
            if not has_direction(system.model, found):  # as a script's term may give it
                return self._root(found, damped=False)
        return None

    def _is_free(self, state: Array) -> bool:
        system = self._system
        return system.force(state, 0.0) == 0 and not system.model.coefficients.feels

    @property
    def _is_stirred(self) -> bool:
        """Whether an imposed flow moves the fluid, or a script may."""
        return bool(self._system.parameters[IMPOSED] or self._system.model.script.record.names)

    def _has_no_heading(self, state: Array) -> bool:
        """Whether nothing in the case tells ahead from astern."""
        return is_mirrored(self._system.model) and self._is_free(state) and not self._is_stirred

    def _jitter(self, state: Array) -> float:
        """The speed below which a particle in a tube counts as at rest."""
        applies = bool(self._system.model.surroundings.ends) and self._has_no_heading(state)
        return _JITTER * self._system.speed_unit * applies

    def _is_isotropic(self, start: Array) -> bool:
        """Whether nothing in the case or in its start marks out a direction."""
        system, initial = self._system, self._system.case.initial
        return (
            initial.from_ is None
            and initial.dipole
            == initial.quadrupole
            == initial.noise
            == system.force(start, 0.0)
            == 0
            and all(is_uniform(system.model, name) for name in system.model.coefficients.formulas)
            and system.domain.is_unit_sphere
            and not system.model.surroundings.walls
        )

    def _follow(self, start: Array) -> Array:
        """The way is first sought at a low degree, which will do if that resolves its end."""
        system = self._system
        if system.domain.degree >= SCOUT_DEGREE + 2 and system.domain.total_nodes > _FEW_NODES:
            case = system.case.replace({"mesh.degree": SCOUT_DEGREE, "solver.petsc": None})
            with (
                PhoreticSystem(case, system.comm, system.model.script) as scout,
                suppress(SolverError),
            ):
                begin = scout.model.with_boundary_values(carried(start, system, scout))
                end = Search(scout, self._pulse)._march(begin, _SCOUT_STEPS, 0.0)
                if not MeshCheck(scout.model).at_rest(end):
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
        march = RoughMarch(system, start)
        symmetric = self._lopsidedness(start) < 1e-8 and system.force(start, 0.0) == 0
        isotropic = self._is_isotropic(start) and not system.case.python.names
        attempt = _FIRST_ATTEMPT / (system.model.speed_unit or 1)
        root, attracts, reach, speeds = None, False, 0.0, list[float]()
        while True:
            state, speed = march.stride.after.state, march.stride.after.speed
            if march.time >= attempt:
                attempt = 2 * march.time
                symmetric = symmetric and self._lopsidedness(state) < 1e-4
                with suppress(NoRoot):
                    found = self._root(state, damped=False)
                    if self._distance(found, root) > 1e-6:
                        root, attracts = found, self._attracts(found, symmetric, isotropic)
                        reach = self._reach(root, state)
                speeds.append(abs(speed))
                if root is None and _is_stopping(speeds, self._jitter(state)):
                    self._check_level(state, _STAGNANT)
            if root is not None and attracts and self._distance(state, root) < reach:
                return self._turned(root) if march.is_astray else root
            if march.finished or (march.steps > most_steps and march.time > least_time):
                break
            march.advance()
            self._pulse()
        if _is_stopping(speeds):
            self._check_level(state, 3.0)
        raise SolverError(
            f"a march from the start had not settled by t = {march.time:.0f}. Raise time.end to "
            "wait longer, or use --from to get the nearest steady state, stable or not"
        )

    def _turned(self, root: Array) -> Array:
        """Its mirror image, if that is another root."""
        system = self._system
        if self._has_no_heading(root):
            with suppress(NoRoot):
                return self._root(carried(root, system, system, mirrored=True), damped=False)
        return root

    def _root(self, guess: Array, damped: bool) -> Array:
        system = self._system
        return system.complete(self.newton.solve(guess[: system.size], damped=damped))

    def _attracts(self, root: Array, symmetric: bool, isotropic: bool = False) -> bool:
        """A march that has a symmetry has no part in the modes that break it."""
        system = self._system
        for mode in spectrum(system, system.linearise(root[: system.size])).modes:
            if mode.value.real > 0:
                shape = np.abs([self._modes(system.complete(part)) for part in mode.parts])
                kept = shape[..., :1] if isotropic else shape[..., ::2]
                if not symmetric or kept.max() > 1e-3 * shape.max():
                    return False
        return True

    def _reach(self, root: Array, state: Array) -> float:
        """How near to a stable root a march has to come, which is now at `state`."""
        size = abs(self._shape(root)).max()
        closing = min(0.3 * self._distance(state, root), 0.02, 0.5 * size if size > 1e-6 else 1)
        # Reactions keep c far from the rest that a rough march measures its errors from.
        return max(closing, 0.05 * size, 3e-4 if self._system.model.is_reactive else 1e-6)

    def _distance(self, state: Array, other: Array | None) -> float:
        """A reaction may have several resting states, and a force several resting places."""
        if other is None:
            return math.inf
        system, gap = self._system, state - other
        modes = self._modes(gap) if system.model.is_reactive else self._shape(gap)
        return max(abs(modes).max(), abs(system.layout.position_in(gap)) / POSITION_RANGE)

    def _lopsidedness(self, state: Array) -> float:
        return abs(self._shape(state)[:, ::2]).max()

    def _shape(self, state: Array) -> Array:
        """c₁, c₂, …: the part of each species that drives the flow, and that settles first."""
        return self._modes(state)[:, 1:]

    def _modes(self, state: Array) -> Array:
        system = self._system
        nodal = (one.read(state) for one in system.layout.outer.values())
        return np.array([system.surface.modes(values) for values in nodal]) / system.unit


def _is_stopping(speeds: list[float], jitter: float = 0.0) -> bool:
    """Whether it has slowed down each time that the march's time has doubled, of late."""
    pairs = itertools.pairwise(speeds[-4:])
    return len(speeds) > 3 and all(now < max(before, jitter, 1e-6) for before, now in pairs)


def carried(
    state: Array, source: PhoreticSystem, target: PhoreticSystem, mirrored: bool = False
) -> Array:
    fields = source.comm.bcast(gathered(source.layout, {"state": state}))
    return taken_over(target.layout, fields.mirrored if mirrored else fields, "state")
