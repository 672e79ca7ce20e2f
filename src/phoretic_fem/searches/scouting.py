"""A march of which only the destination matters."""

import math
from collections.abc import Iterator
from dataclasses import replace

from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.step import Scheme
from phoretic_fem.dynamics.stride import Moment
from phoretic_fem.parallel import Array
from phoretic_fem.systems.particle import ParticleSystem

_ROUGH = Scheme(tolerance=1e-3, iteration_tolerance=1e-4, longest_step=4096.0, brief=True)
_HASTY = replace(_ROUGH, tolerance=8e-3, iteration_tolerance=1e-3)
# A hasty march tries a first step of so many times the usual one. Each size costs a factorisation.
_HEAD_START = 128
_END = 1e9
# The longest step and the end suit a solute that spreads this far. They grow with the square of a
# longer way.
_USUAL_LENGTH = 100
# The march's errors outweigh a speed that has died down this far, and would choose its sign.
_FADED = 1e-6


class ScoutingMarch:
    """Marches roughly, and strides out once little changes.

    One that `is_hasty` is rougher still. That suits three dimensions, where steps cost the most.

    Attributes:
        steps: The number of steps so far.
    """

    def __init__(self, system: ParticleSystem, start: Array, is_hasty: bool = False) -> None:
        slowness = max(1.0, system.model.surroundings.filling_length / _USUAL_LENGTH) ** 2
        scheme = _HASTY if is_hasty else _ROUGH
        scheme = replace(scheme, longest_step=2 ** round(math.log2(slowness)) * scheme.longest_step)
        self._march = march = March(system, scheme, start, end=_END * slowness)
        if is_hasty:
            march.stride = march.stride.resized(_HEAD_START * march.stride.size)
        self._faint = _FADED * system.speed_unit
        self._heading = 0.0
        self._has_faded = False
        self.steps = 0

    def __iter__(self) -> Iterator[Moment]:
        """Yield the end of each step."""
        self._note_heading()
        for stride in self._march.accepted_steps():
            self.steps += 1
            yield stride.after
            self._note_heading()

    @property
    def now(self) -> Moment:
        return self._march.stride.after

    @property
    def is_astray(self) -> bool:
        """Whether the particle has all but stopped, and then set off the other way."""
        return self._has_faded and self._heading * self.now.speed < -self._faint

    def _note_heading(self) -> None:
        speed = self.now.speed
        if abs(speed) <= self._faint:
            self._has_faded |= bool(self._heading)
        elif not self._has_faded:
            self._heading = math.copysign(1, speed)
