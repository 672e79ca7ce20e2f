"""Whether a march has turned chaotic, judged from its own recent past."""

import math
from typing import Any

import numpy as np

from phoretic_fem.analysis.regimes import regime
from phoretic_fem.analysis.series import Series
from phoretic_fem.parallel import Array

# These times are in the flow's own unit. They are the times between samples and between verdicts.
_SAMPLE_SPACING = 1.0
_VERDICT_SPACING = 100.0
# A verdict looks back over this window, of which the recent part has to be irregular too.
_WINDOW = 2000.0
_RECENT = 200.0
# Fewer samples than this, or a signal with fewer turning points, cannot show chaos.
_FEWEST_SAMPLES = 100
_FEWEST_TURNS = 20
# A smaller change between samples is noise, and makes no turning point.
_LEAST_CHANGE = 1e-6


class ChaosWatch:
    """Applies the rules of `analyze` to the speed U, the quadrupole c₂ and the force ε.

    Nothing here is collective.

    Args:
        speed_unit: The flow's own speed. Times, speeds and forces are measured with it.
        memory: The attribute of that name from an earlier watch, to go on from. It is all that a
            checkpoint has to hold.
    """

    def __init__(self, speed_unit: float, memory: dict[str, Any] | None = None) -> None:
        self._unit = speed_unit
        self.memory = memory or {"samples": [], "judged": 0.0, "now": False, "first": None}

    @property
    def is_chaotic(self) -> bool:
        """Whether the latest verdict was chaos."""
        return bool(self.memory["now"])

    @property
    def first_seen(self) -> float | None:
        """The time of the first verdict of chaos. Runs part for good, even if they calm down."""
        return self.memory["first"]

    def is_due(self, time: float) -> bool:
        """Whether it is time to `add` the next sample."""
        samples = self.memory["samples"]
        last = math.floor(samples[-1][0]) if samples else 0
        return time * self._unit >= last + _SAMPLE_SPACING

    def add(self, time: float, speed: float, force: float, quadrupole: float) -> None:
        """Keep a sample, and renew the verdict if that is due."""
        memory = self.memory
        now = time * self._unit
        memory["samples"].append([now, speed / self._unit, force / self._unit, quadrupole])
        if now < memory["judged"] + _VERDICT_SPACING:
            return
        memory["samples"] = [sample for sample in memory["samples"] if sample[0] >= now - _WINDOW]
        memory["judged"] = now
        memory["now"] = self._samples_show_chaos()
        if memory["now"] and memory["first"] is None:
            memory["first"] = time

    def _samples_show_chaos(self) -> bool:
        times, *columns = np.array(self.memory["samples"]).T
        if len(times) < _FEWEST_SAMPLES:
            return False
        even = np.arange(times[0], times[-1], _SAMPLE_SPACING)
        speed, force, quadrupole = (np.interp(even, times, column) for column in columns)
        series = Series.of(even, speed, force=force, c2=quadrupole)
        # Counting the turning points is cheap, and clears most runs.
        turns = max(_count_turns(speed), _count_turns(quadrupole))
        if turns < _FEWEST_TURNS and not self.is_chaotic:
            return False
        recent = series.after(max(series.duration - _RECENT, 0))
        if regime(recent).name not in ("transient", "chaotic"):
            return False
        # A force's jumps show far less in c₂ than they do in U.
        verdicts = {regime(series).name, regime(Series.of(even, quadrupole, force=force)).name}
        return "chaotic" in verdicts or (verdicts == {"transient"} and self.is_chaotic)


def _count_turns(values: Array) -> int:
    """Return how often a signal turns from rising to falling, or back."""
    changes = np.diff(values)
    directions = np.sign(changes[np.abs(changes) > _LEAST_CHANGE])
    return int(np.count_nonzero(np.diff(directions)))
