"""Whether the mesh and the step resolve a whole run.

Both checks keep their counts in a `Memory`, which is all that a checkpoint has to hold of them.
"""

from collections import defaultdict

from phoretic_fem.case.timeline import Timeline
from phoretic_fem.checks.resolution import Resolution
from phoretic_fem.dynamics.march import March

type Memory = defaultdict[str, float]

# Cold starts and chaos pass through brief bursts that are finer than all else. A run may be
# unresolved for this share of its time in all, and for this share up to its end.
_TOLERATED_IN_ALL = 0.25
_TOLERATED_AT_END = 0.05
_SAMPLE_STEPS = 10
# U zigzags if so many steps in a row turn it back, each by this much plus this share of it.
_ZIGZAG_STEPS = 10
_ZIGZAG_CHANGE = 1e-3
_ZIGZAG_SHARE = 0.01
# A force that feels the motion may stray so far from linear in a fixed step, or lose so much of
# its integral.
_MOST_BEND = 0.01
_MOST_MISSED = 1e-3
_FORCE = "physics.force"


class MeshCheck:
    """Adds up the time for which each direction is not resolved, in a run up to the time `end`."""

    def __init__(self, resolution: Resolution, end: float, memory: Memory) -> None:
        self._resolution = resolution
        self._tolerated = _TOLERATED_IN_ALL * end
        self._memory = memory
        self._culprits = dict.fromkeys(resolution.limits, "c")

    def after_step(self, march: March) -> list[str]:
        """Now and then look at the state. Returns the warnings that are certain already."""
        memory = self._memory
        memory["steps"] += 1
        if memory["steps"] % _SAMPLE_STEPS:
            return []
        self._sample(march)
        return [self._warning(way) for way in self._culprits if memory[way] > self._tolerated]

    def at_end(self, march: March) -> list[str]:
        """Return the warnings for a run that ends here."""
        self._sample(march)
        return [
            self._warning(direction)
            for direction in self._culprits
            if self._memory[direction] > _TOLERATED_IN_ALL * march.time
            or self._memory[f"{direction}_lately"] > _TOLERATED_AT_END * march.time
        ]

    def _sample(self, march: March) -> None:
        memory = self._memory
        elapsed = march.time - memory["sampled"]
        memory["sampled"] = march.time
        tails = self._resolution.excessive_tails(march.stride.after.state)
        for direction in self._culprits:
            if direction not in tails:
                memory[f"{direction}_lately"] = 0.0
                continue
            if not memory[direction] > self._tolerated:  # a warning that was given stays the same
                self._culprits[direction] = tails[direction].species
            memory[direction] += elapsed
            memory[f"{direction}_lately"] += elapsed

    def _warning(self, direction: str) -> str:
        return self._resolution.warning(direction, self._culprits[direction])


class FixedStepCheck:
    """Notices only a step that is far too long: U zigzags, or a formula slips through."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def after_step(self, march: March) -> list[str]:
        """Look at the last step. Returns the warnings so far."""
        memory = self._memory
        before = march.stride.before
        after = march.stride.after
        if memory["turns"] < _ZIGZAG_STEPS:
            change = after.speed - before.speed
            is_large = abs(change) > _ZIGZAG_CHANGE + _ZIGZAG_SHARE * abs(after.speed)
            has_turned = is_large and change * memory["change"] < 0
            memory["turns"] = memory["turns"] + 1 if has_turned else 0
            memory["change"] = change

        # The count of a key's misses is `missed KEY`, and that of the force is `missed` alone.
        if isinstance(march.drive, Timeline):
            for key in march.drive.too_fast(before.time, after.time):
                memory["missed" if key == _FORCE else f"missed {key}"] += 1
        bend = march.bend
        if bend > _MOST_BEND and bend * (after.time - before.time) > _MOST_MISSED:
            memory["missed"] += 1
        return self.at_end(march)

    def at_end(self, march: March) -> list[str]:
        """Return the warnings for a run that ends here."""
        missed = [name for name, count in self._memory.items() if count and "missed" in name]
        if missed:
            keys = [name.partition(" ")[2] or _FORCE for name in missed]
            return [f"{key} varies too fast for the step: lower time.step" for key in keys]
        if self._memory["turns"] >= _ZIGZAG_STEPS:
            return ["U zigzags from step to step: lower time.step, and keep time.damped_start"]
        return []
