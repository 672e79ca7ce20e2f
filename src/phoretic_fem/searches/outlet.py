"""When to give up a search, because the fluid fills with a species that nothing carries away."""

import itertools

from phoretic_fem.case.changes import number_name
from phoretic_fem.checks.filling import can_fill, filling
from phoretic_fem.errors import SolverError
from phoretic_fem.models.sizes import name_of
from phoretic_fem.models.symmetry import is_mirrored
from phoretic_fem.parallel import Array
from phoretic_fem.searches.headings import has_no_heading, is_free, is_stirred, is_symmetric
from phoretic_fem.systems.particle import ParticleSystem

# A resting particle sets off by the time that Pe M c is about 1. At this level it never will.
_STAGNANT = 100.0
# Once a march has run out of steps, this level will do as the reason.
_PAST_ONSET = 3.0
# In a fluid as full as that, a rough march's own errors give a particle up to this share of the
# natural speed. One that swims by breaking a symmetry is far faster.
_JITTER = 1e-3
_AT_REST = 1e-6
# A particle is stopping if it has slowed down so many times in a row.
_SLOWINGS = 3


class Outlet:
    """Each check raises `SolverError` with the reason. None does where there is a reservoir."""

    def __init__(self, system: ParticleSystem) -> None:
        self._system = system
        self._can_fill = can_fill(system.model)

    def check_start(self, start: Array, keeps_symmetry: bool = True) -> None:
        """Raise if no flow can ever come to carry off what the particle gives to the fluid."""
        system = self._system
        if not self._can_fill:
            return
        if self._stays_at_rest(start, keeps_symmetry) or not system.parameters["peclet"]:
            _refuse(filling(system.model, start))

    def check_range(self, start: Array, key: str, end: float) -> None:
        """Raise if a branch would grow without end, as a key goes on to this value."""
        if not self._can_fill:
            return
        system = self._system
        name = number_name(key)
        first = system.parameters[name]
        for value in {end, 0.0} if first * end < 0 else {end}:
            system.set(name, value)
            try:
                self.check_start(start, keeps_symmetry=False)
            except SolverError as error:
                raise SolverError(f"at {key} = {value:g} {error}") from None
            finally:
                system.set(name, first)

    def check_march(self, state: Array, speeds: list[float]) -> None:
        """Raise if the fluid goes on filling, far past where the particle would have set off.

        `speeds` has |U| at each doubling of the march's time.
        """
        system = self._system
        if not self._can_fill:
            return
        jitter = _JITTER * system.speed_unit if has_no_heading(system, state) else 0.0
        if _is_stopping(speeds, jitter):
            self._check_level(state, _STAGNANT)

    def check_end(self, state: Array, speeds: list[float]) -> None:
        """Raise if a march has failed to settle because the fluid goes on filling."""
        if self._can_fill and _is_stopping(speeds, 0.0):
            self._check_level(state, _PAST_ONSET)

    def _stays_at_rest(self, start: Array, keeps_symmetry: bool) -> bool:
        system = self._system
        model = system.model
        if is_stirred(system):
            return False
        if "position" in system.felt:
            return True
        mobilities = [name_of(species, "mobility") for species in model.layout.own]
        is_passive = not any(
            name in model.coefficients.formulas or model.numbers[name] for name in mobilities
        )
        is_even = keeps_symmetry and is_symmetric(system, start) and is_mirrored(model)
        return is_free(system, start) and (is_passive or is_even)

    def _check_level(self, state: Array, least: float) -> None:
        system = self._system
        level = abs(system.observables.species_modes(state)[:, 0]).max()
        if level * system.parameters["peclet"] * system.speed_unit > least:
            _refuse(filling(system.model, state, system.residual_shares(state)))


def _is_stopping(speeds: list[float], jitter: float) -> bool:
    if len(speeds) <= _SLOWINGS:
        return False
    pairs = itertools.pairwise(speeds[-_SLOWINGS - 1 :])
    return all(now < max(before, jitter, _AT_REST) for before, now in pairs)


def _refuse(reason: str) -> None:
    if reason:
        raise SolverError(reason)
