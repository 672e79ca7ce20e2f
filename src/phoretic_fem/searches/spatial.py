"""Which steady state in 3D is found: the one that a start leads to, or the one nearest to it."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.dynamics.spectrum import spectrum
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array
from phoretic_fem.searches.on_axis import is_axisymmetric, sets_off_sideways
from phoretic_fem.searches.roots import Roots
from phoretic_fem.searches.scouting import ScoutingMarch
from phoretic_fem.systems.spatial import SpatialSystem
from phoretic_fem.systems.spatial_equations import KeepsTurning

# Newton's method is first tried at this time, in the flow's units, and then whenever that doubles.
_FIRST_ATTEMPT = 100.0
# A march closes in on a root if it comes nearer by this factor, from the third quarter of its time
# to the last. It has to be within this share of the root's anisotropy, or within the least reach.
_CLOSING = 0.97
_REACH = 0.35
_LEAST_REACH = 2e-3
# A rough march gets no nearer than this. It is a share of the natural size, like the next.
_ARRIVED = 2e-4
# A root lacks an azimuthal mode below this size, and so does a march.
_ABSENT = 1e-7
# A body that still spins at this share of the natural speed is not coming to rest.
_SPINNING = 1e-3


class _Sample(NamedTuple):
    """The species' Legendre modes on the surface at one time, by species, degree and harmonic."""

    time: float
    modes: Array


class SpatialSearch:
    """Takes and gives whole states. `pulse` is called often, and may raise to end the search.

    Eigenvalues cost far more than a root does. So a root is taken once a march is seen to close in
    on it. Only an axisymmetric one is checked, for a disturbance that would set it off sideways.
    """

    def __init__(self, system: SpatialSystem, pulse: Callable[[], None]) -> None:
        self._system = system
        self._pulse = pulse
        self._roots = Roots(system, pulse, is_cheap=True)

    @property
    def iterations(self) -> int:
        """The count of Newton's iterations that a summary gives."""
        return self._roots.iterations

    def nearest(self, start: Array, must_be_stable: bool = False) -> Array:
        """Return Newton's root, or failing that, the state that the start leads to."""
        with suppress(SolverError):
            root = self._root_near(start)
            if not must_be_stable or self._is_stable(root):
                return root
        return self.destination(start)

    def destination(self, start: Array) -> Array:
        """Return the state that a march from the start would settle on.

        A free gap is only a first guess. It is held at first, and then solved for from there.
        """
        if self._system.model.frame.mesh_slopes:
            with suppress(SolverError):
                with self._system.held():
                    start = self._settle(start)
                return self._root_near(start)
        return self._settle(start)

    def _settle(self, start: Array) -> Array:
        system = self._system
        if not system.parameters["peclet"] and not system.equations.has_pose(start):
            return self._root_near(start)
        march = ScoutingMarch(system, start, is_hasty=True)
        next_attempt = _FIRST_ATTEMPT / (system.speed_unit or 1)
        samples = []
        root = None
        for now in march:
            self._pulse()
            excess, ending = system.overshoot(now.state)
            if excess > 0:
                raise SolverError(f"no gap balances the force: {ending} at t = {now.time:.0f}")
            samples.append(_Sample(now.time, system.observables.anisotropy(now.state)))
            if now.time < next_attempt:
                continue
            next_attempt = 2 * now.time
            is_last = now.time > system.case.time.end
            reason = ""
            try:
                # An earlier attempt may have found the root before the march was near enough.
                if root is None or not self._closes_in(samples, root):
                    root = self._root_near(now.state, is_patient=is_last)
                if self._closes_in(samples, root) and not self._is_left(samples[-1], root):
                    return root
            except KeepsTurning as turning:
                reason = str(turning)
            except SolverError:
                pass
            if is_last:
                break
        raise SolverError(reason or self._why_unsettled(march))

    def _root_near(self, guess: Array, is_patient: bool = True) -> Array:
        """Return Newton's root, with the particle at the origin of any free direction."""
        system = self._system
        with system.equations.inexact(is_patient):
            root = self._roots.near(guess, damped=True)
        system.check_root(root)
        table = system.model.table(root)
        system.model.frame.forget_place(table)
        table[system.model.frame.place_rows[:2]] = 0
        return root

    def _is_stable(self, root: Array) -> bool:
        system = self._system
        return not spectrum(system, system.linearise(root[: system.size])).unstable

    def _closes_in(self, samples: list[_Sample], root: Array) -> bool:
        """Tell whether a march nears a root, as a whole and in each m that its symmetry forbids."""
        goal = self._system.observables.anisotropy(root)
        end = samples[-1].time
        earlier = [one for one in samples if end / 2 <= one.time < 3 * end / 4] or samples[-2:-1]
        later = [one for one in samples if one.time >= 3 * end / 4]
        before, lately = (
            np.max([_by_order(one.modes - goal) for one in some], axis=0)
            for some in (earlier, later)
        )
        heights = _by_order(goal)
        is_growing = _forbidden_orders(heights) & (lately > np.maximum(_CLOSING * before, _ABSENT))
        if is_growing.any() or lately.max() > max(_REACH * heights.max(), _LEAST_REACH):
            return False
        return bool(lately.max() < max(_CLOSING * before.max(), _ARRIVED))

    def _is_left(self, sample: _Sample, root: Array) -> bool:
        """Tell whether a march that nears an axisymmetric root will set off sideways after all.

        Just past an onset, a dipole fades for a long time before it grows.
        """
        has_seed = _by_order(sample.modes)[1] > _ABSENT
        if not has_seed or not is_axisymmetric(self._system, root):
            return False
        return sets_off_sideways(self._system, root, self._pulse)

    def _why_unsettled(self, march: ScoutingMarch) -> str:
        system = self._system
        spin = system.equations.felt_spin(march.now.state)
        advice = "Raise time.end to wait longer, or use"
        if spin > _SPINNING * (system.speed_unit or 1):
            what = "its force" if system.model.frame.turns else "its pattern"
            return (
                f"at t = {march.now.time:.0f} {what} keeps turning through the particle's frame, "
                f"at the rate {spin:.3g}, so it has no steady state. {advice} run"
            )
        return (
            f"a march from the start had not settled by t = {march.now.time:.0f}. {advice} --from "
            "to get the nearest steady state, stable or not"
        )


def _forbidden_orders(heights: Array) -> NDArray[np.bool_]:
    """Return which azimuthal wavenumbers a symmetry keeps out of a root with these heights.

    The highest ones may be absent too, but only because the spectrum has fallen off.
    """
    orders = np.arange(len(heights))
    is_absent = heights < _ABSENT
    fold = np.gcd.reduce(orders[~is_absent])
    return is_absent & (orders % fold != 0) if fold else is_absent


def _by_order(modes: Array) -> Array:
    """Return the greatest height of some Legendre modes for each azimuthal wavenumber."""
    return np.hypot(*np.split(modes, 2, axis=-1)).max(axis=(0, 1))
