"""Whether a march has turned chaotic, judged from its own recent past."""

import math
from typing import Any

import numpy as np

from phoretic_fem.analysis import Series, regime

# In the flow's own units of time: between samples, between verdicts, and what those look back on.
_SPACING, _PAUSE, _RECENT, _WINDOW = 1.0, 100.0, 200.0, 2000.0
_FEWEST_TURNS = 20


class ChaosWatch:
    """Applies the rules of `analyze` to U, c₂ and ε, which it takes in units of the flow.

    `memory` is all that a checkpoint has to hold of it.
    """

    def __init__(self, speed_unit: float, memory: dict[str, Any] | None = None) -> None:
        self._unit = speed_unit
        self.memory = memory or {"samples": [], "judged": 0.0, "now": False, "first": None}

    @property
    def is_chaotic(self) -> bool:
        return bool(self.memory["now"])

    @property
    def first_seen(self) -> float | None:
        """The time of the first such verdict. Runs part for good, even if they calm down."""
        return self.memory["first"]

    def is_due(self, time: float) -> bool:
        samples = self.memory["samples"]
        return time * self._unit >= (math.floor(samples[-1][0]) + _SPACING if samples else _SPACING)

    def add(self, time: float, speed: float, force: float, quadrupole: float) -> None:
        memory, now = self.memory, time * self._unit
        memory["samples"].append([now, speed / self._unit, force / self._unit, quadrupole])
        if now < memory["judged"] + _PAUSE:
            return
        memory["samples"] = [sample for sample in memory["samples"] if sample[0] >= now - _WINDOW]
        memory["judged"], memory["now"] = now, self._judge()
        if memory["now"] and memory["first"] is None:
            memory["first"] = time

    def _judge(self) -> bool:
        times, *columns = np.array(self.memory["samples"]).T
        if len(times) < _PAUSE:
            return False
        even = np.arange(times[0], times[-1], _SPACING)
        speed, force, quadrupole = (np.interp(even, times, column) for column in columns)
        series = Series.of(even, speed, force=force, c2=quadrupole)
        if not self.is_chaotic and max(map(_turns, (speed, quadrupole))) < _FEWEST_TURNS:
            return False
        recent = series.after(max(series.duration - _RECENT, 0))
        if regime(recent).name not in ("transient", "chaotic"):
            return False
        # A force's jumps show far less in c₂ than they do in U.
        verdicts = {regime(series).name, regime(Series.of(even, quadrupole, force=force)).name}
        return "chaotic" in verdicts or (verdicts == {"transient"} and self.is_chaotic)


def _turns(values: np.ndarray) -> int:
    """A quick way to clear most runs."""
    changes = np.diff(values)
    return int(np.count_nonzero(np.diff(np.sign(changes[np.abs(changes) > 1e-6]))))
