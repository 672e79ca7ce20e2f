"""Which steady state is found: the one that a start leads to, or the one nearest to it."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from phoretic_fem.case.refinement import for_scouting
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.dynamics.spectrum import spectrum
from phoretic_fem.errors import SolverError
from phoretic_fem.models.frames import POSITION_RANGE
from phoretic_fem.models.symmetry import has_direction
from phoretic_fem.models.wall_frames import FreeGapFrame
from phoretic_fem.parallel import Array
from phoretic_fem.searches.headings import (
    has_gradient,
    has_no_direction,
    has_no_heading,
    is_symmetric,
    lopsidedness,
)
from phoretic_fem.searches.hovering import HoverSearch
from phoretic_fem.searches.outlet import Outlet
from phoretic_fem.searches.roots import Roots, WarmRoots, carried
from phoretic_fem.searches.scouting import ScoutingMarch
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem
from phoretic_fem.systems.particle import ParticleSystem

if TYPE_CHECKING:
    from phoretic_fem.searches.spatial import SpatialSearch
    from phoretic_fem.systems.spatial import SpatialSystem

# Newton's method is first tried at this time, in the flow's units, and then whenever that doubles.
_FIRST_ATTEMPT = 100.0
# A march gives up after so many steps: if it is the last resort, and if it is only a short cut.
_PATIENCE_STEPS = 6000
_SCOUT_STEPS = 1000
_FEW_NODES = 2000  # on which a march takes less time than setting up a scout

# The following are distances between states, as shares of the natural size.
_SAME_ROOT = 1e-6
_SAME_ON_OTHER_MESH = 1e-3
# Up to this lopsidedness, a march that began symmetric still is.
_STILL_SYMMETRIC = 1e-4
# A mode keeps a symmetry if at least this share of it does.
_SYMMETRIC_SHARE = 1e-3
# A march has closed in on a root once it has cut its distance to this share, and to this at most.
_CLOSING_SHARE = 0.3
_FARTHEST_REACH = 0.02
# Within this share of a root's own anisotropy it has anyway, and beyond that share it has not.
_SURELY_NEAR = 0.05
_SURELY_FAR = 0.5
# Reactions keep c far from the rest that a rough march measures its errors from.
_REACH_WITH_REACTIONS = 3e-4


class _Candidate(NamedTuple):
    """A root, whether it attracts the march, and how near that has to come for it to be taken."""

    root: Array
    attracts: bool
    reach: float


def search_for(system: ParticleSystem, pulse: Callable[[], None]) -> "SteadySearch | SpatialSearch":
    """Return the search that suits a system."""
    if isinstance(system, AxisymmetricSystem):
        return SteadySearch(system, pulse)
    from phoretic_fem.searches.spatial import SpatialSearch  # slow to load

    return SpatialSearch(cast("SpatialSystem", system), pulse)


class SteadySearch:
    """Takes and gives whole states. `pulse` is called often, and may raise to end the search."""

    def __init__(self, system: AxisymmetricSystem, pulse: Callable[[], None]) -> None:
        self._system = system
        self._pulse = pulse
        self._roots = WarmRoots(system, pulse)
        self._hovering_iterations = 0

    @property
    def iterations(self) -> int:
        """The count of Newton's iterations that a summary gives."""
        return self._roots.iterations + self._hovering_iterations

    def nearest(self, start: Array, must_be_stable: bool = False) -> Array:
        """Return Newton's root, or failing that, the state that the start leads to."""
        with suppress(NoRoot):
            root = self._roots.after(start)
            if not must_be_stable or self._attracts(root):
                return root
        return self._follow(start)

    def destination(self, start: Array) -> Array:
        """Return the state that a march from the start would settle on.

        A free gap is only a first guess, and the state nearest to it is returned, stable or not.
        """
        system = self._system
        if system.model.frame.mesh_slopes:
            return self._follow(start)
        is_isotropic = has_no_direction(system, start)
        if self._has_one_root(is_isotropic):
            return self._roots.near(start, damped=True)
        if system.case.physics.peclet == 0 and system.position(start) is None:
            with suppress(NoRoot):
                return self._roots.near(start, damped=True)
        rest = self._isotropic_rest(start) if is_isotropic else None
        return self._follow(start) if rest is None else rest

    def _has_one_root(self, is_isotropic: bool) -> bool:
        """Tell whether the equations are linear, since the species drive no flow that they feel."""
        system = self._system
        model = system.model
        if model.is_reactive or model.script.slip:
            return False
        is_held_alone = model.is_held and len(model.layout.own) == 1
        is_passive = system.case.physics.peclet == 0 or is_held_alone or system.speed_unit == 0
        return is_isotropic or (is_passive and not system.felt)

    def _isotropic_rest(self, start: Array) -> Array | None:
        """Return the state of rest that an isotropic start leads to, if it leads to one.

        With no flow, Pe is only a unit of time. At a low one, round-off starts no flow.
        """
        system = self._system
        peclet = system.parameters["peclet"]
        with suppress(SolverError):
            try:
                system.set("peclet", min(peclet, 1 / (system.speed_unit or 1)))
                found = self._march(start, _SCOUT_STEPS)
            finally:
                system.set("peclet", peclet)
            if not has_direction(system.model, found):  # as a script's term may give it
                return self._roots.near(found, damped=False)
        return None

    def _follow(self, start: Array) -> Array:
        """March to the destination: first at a low degree, and only if that fails at the case's."""
        frame = self._system.model.frame
        if isinstance(frame, FreeGapFrame):
            return self._hovering(frame, start)
        root = self._scouted(start)
        if root is None:
            return self._march(start, _PATIENCE_STEPS, least_time=self._system.case.time.end)
        return root

    def _hovering(self, frame: FreeGapFrame, start: Array) -> Array:
        def first(held: AxisymmetricSystem, guess: Array) -> Array:
            return SteadySearch(held, self._pulse).destination(guess)

        def nearby(held: AxisymmetricSystem, guess: Array) -> Array:
            return Roots(held, self._pulse).near(guess, damped=True)

        search = HoverSearch(self._system, frame, self._pulse, first, nearby)
        state = search.find(start)
        self._hovering_iterations = search.iterations
        return state

    def _scouted(self, start: Array) -> Array | None:
        """Return the root at the end of a march at a low degree, if that resolves its end."""
        system = self._system
        coarsening = for_scouting(system.case)
        if coarsening is None or system.observables.node_count <= _FEW_NODES:
            return None
        with system.like(coarsening.side_case(system.case)) as scout, suppress(SolverError):
            for name, value in system.parameters.items():
                scout.set(name, value)
            begin = scout.with_boundary_values(carried(start, system, scout))
            end = SteadySearch(scout, self._pulse)._march(begin, _SCOUT_STEPS)
            if scout.resolution.is_coarse(end):
                return None
            guess = carried(end, scout, system)
            root = self._roots.near(guess, damped=False)
            if self._distance(root, guess) < _SAME_ON_OTHER_MESH:
                return root
        return None

    def _march(self, start: Array, most_steps: int, least_time: float = 0.0) -> Array:
        """March, with a try of Newton's method whenever the time has doubled.

        A root is taken once it is known to be stable and the march is seen to close in on it.
        """
        system = self._system
        march = ScoutingMarch(system, start)
        outlet = Outlet(system)
        kept_modes = self._modes_within_symmetry(start)
        next_attempt = _FIRST_ATTEMPT / (system.speed_unit or 1)
        candidate: _Candidate | None = None
        speeds = []
        for now in march:
            self._pulse()
            if now.time >= next_attempt:
                next_attempt = 2 * now.time
                speeds.append(abs(now.speed))
                if kept_modes and not lopsidedness(system, now.state) < _STILL_SYMMETRIC:
                    kept_modes = None
                candidate = self._candidate(now.state, candidate, kept_modes)
                if candidate is None:
                    outlet.check_march(now.state, speeds)
            if candidate and self._has_arrived(now.state, candidate):
                return self._mirrored(candidate.root) if march.is_astray else candidate.root
            if march.steps > most_steps and now.time > least_time:
                break
        outlet.check_end(march.now.state, speeds)
        raise SolverError(
            f"a march from the start had not settled by t = {march.now.time:.0f}. Raise time.end "
            "to wait longer, or use --from to get the nearest steady state, stable or not"
        )

    def _modes_within_symmetry(self, start: Array) -> slice | None:
        """Return the Legendre modes to which a symmetry confines a march, if it has one."""
        system = self._system
        if not (is_symmetric(system, start) and system.force(start, 0.0) == 0):
            return None
        if has_gradient(system):
            return None
        is_isotropic = has_no_direction(system, start) and not system.case.python.names
        return slice(1) if is_isotropic else slice(None, None, 2)

    def _candidate(
        self, state: Array, known: _Candidate | None, kept_modes: slice | None
    ) -> _Candidate | None:
        """Try Newton's method from a state. Returns the `known` root unless it finds a new one."""
        try:
            root = self._roots.near(state, damped=False)
            if known and not self._distance(root, known.root) > _SAME_ROOT:
                return known
            return _Candidate(root, self._attracts(root, kept_modes), self._reach(root, state))
        except NoRoot:
            return known

    def _has_arrived(self, state: Array, candidate: _Candidate) -> bool:
        return candidate.attracts and self._distance(state, candidate.root) < candidate.reach

    def _mirrored(self, root: Array) -> Array:
        """Return a root's mirror image if that is another root, and else the root itself."""
        system = self._system
        if has_no_heading(system, root):
            image = system.archive.unpack(system.archive.share(root).mirrored)
            with suppress(NoRoot):
                return self._roots.near(image, damped=False)
        return root

    def _attracts(self, root: Array, kept_modes: slice | None = None) -> bool:
        """Tell whether a root is stable, to disturbances with a part in any `kept_modes`."""
        system = self._system
        for mode in spectrum(system, system.linearise(root[: system.size])).modes:
            if not mode.value.real > 0:
                continue
            if kept_modes is None:
                return False
            parts = (system.complete(part) for part in mode.parts)
            heights = np.abs([system.observables.species_modes(part) for part in parts])
            if heights[..., kept_modes].max() > _SYMMETRIC_SHARE * heights.max():
                return False
        return True

    def _reach(self, root: Array, state: Array) -> float:
        """Return how near to a stable root a march has to come, which is now at `state`."""
        anisotropy = abs(self._system.observables.species_modes(root)[:, 1:]).max()
        reach = min(_CLOSING_SHARE * self._distance(state, root), _FARTHEST_REACH)
        if anisotropy > _SAME_ROOT:
            reach = min(reach, _SURELY_FAR * anisotropy)
        least = _REACH_WITH_REACTIONS if self._system.model.is_reactive else _SAME_ROOT
        return max(reach, _SURELY_NEAR * anisotropy, least)

    def _distance(self, state: Array, other: Array) -> float:
        """Return how far two states are apart, in the position and the modes that drive the flow.

        A species' mean settles last, and counts only where a reaction may give it several values.
        """
        system = self._system
        modes = system.observables.species_modes(state - other)
        if not system.model.is_reactive:
            modes = modes[:, 1:]
        way = (system.position(state) or 0.0) - (system.position(other) or 0.0)
        return max(abs(modes).max(), abs(way) / POSITION_RANGE)
