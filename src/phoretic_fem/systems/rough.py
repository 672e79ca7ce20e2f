"""A march of which only the destination matters."""

import math
from dataclasses import replace

from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.step import Scheme
from phoretic_fem.parallel import Array
from phoretic_fem.systems.phoretic import PhoreticSystem

_ROUGH = Scheme(tolerance=1e-3, iteration_tolerance=1e-4, longest_step=4096.0, brief=True)
# Its errors outweigh a speed that has died down this far, and would choose its sign.
_FADED = 1e-6


class RoughMarch(March):
    """It strides out once little changes."""

    def __init__(self, system: PhoreticSystem, start: Array) -> None:
        # A wide tube has to fill along much of its length before a slow particle sets off.
        length = system.domain.outer_radius if system.model.surroundings.ends else 0
        slowness = max(1.0, length / 100) ** 2
        scheme = replace(_ROUGH, longest_step=2 ** round(math.log2(slowness)) * _ROUGH.longest_step)
        super().__init__(system, scheme, start, end=1e9 * slowness)
        self.steps, self._heading, self._has_faded = 0, 0.0, False
        self._faint = _FADED * system.speed_unit

    def advance(self, chaotic: bool = False) -> None:
        if abs(speed := self.stride.after.speed) <= self._faint:
            self._has_faded |= bool(self._heading)
        elif not self._has_faded:
            self._heading = math.copysign(1, speed)
        super().advance(chaotic)
        self.steps += 1

    @property
    def is_astray(self) -> bool:
        """Whether the particle has all but stopped, and then set off the other way."""
        return self._has_faded and self._heading * self.stride.after.speed < -self._faint
