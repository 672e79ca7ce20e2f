"""The observer that notes how near a run has come to the floor."""

from collections.abc import Mapping
from typing import Any

from phoretic_fem.dynamics.march import March
from phoretic_fem.observers.loop import Observer
from phoretic_fem.parallel import Array
from phoretic_fem.systems.particle import ParticleSystem


class LeastGap(Observer):
    """Finds the least gap between the steps too. `record` is a checkpoint's.

    Attributes:
        value: The least gap so far.
    """

    def __init__(self, system: ParticleSystem, march: March, record: Mapping[str, Any]) -> None:
        self._system = system
        self.value: float = record.get("least_gap", self._gap(march.stride.after.state))

    def after_step(self, march: March) -> None:
        before = march.stride.before
        after = march.stride.after
        self.value = min(self.value, self._gap(after.state))
        if before.speed < 0 < after.speed:  # within a step, U is all but linear in the time
            to_rest = (after.time - before.time) * before.speed / (before.speed - after.speed)
            self.value = min(self.value, self._gap(before.state) + before.speed * to_rest / 2)

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        record["least_gap"] = self.value

    def _gap(self, state: Array) -> float:
        gap = self._system.gap(state)
        assert gap is not None
        return gap
