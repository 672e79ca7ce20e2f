"""The time loop: a march, and the observers that are attached to it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from phoretic_fem.case import Case
from phoretic_fem.checks.marching import FixedStepCheck, MeshCheck
from phoretic_fem.dynamics.chaos import ChaosWatch
from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.stride import Moment, Stride
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import Array, largest
from phoretic_fem.systems.particle import ParticleSystem

# A run has settled if its state changes more slowly than this, as a share of its natural size.
_SETTLED_RATE = 1e-7
# A march may end this far past a limit such as the least gap, as a share of that.
_OVERSHOOT = 1e-3
# A run has outgrown its mesh if so many samples in a row are unresolved, so many steps apart.
_STRIKES = 3
_SAMPLE_STEPS = 5


class Observer:
    """Follows a march, and never changes it. A subclass overrides the moments that it needs."""

    def at_start(self, march: March) -> None:
        """Look at the march before this job's first step."""

    def after_step(self, march: March) -> None:
        """Look at the step that has just been taken."""

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        """Add the states and the numbers that a checkpoint has to hold of this observer."""

    def at_end(self, march: March, moment: Moment) -> None:
        """Finish up, however the march has ended at this moment."""


class Checks(Observer):
    """Warns of a coarse mesh or step, and watches for chaos. `record` is a checkpoint's."""

    def __init__(
        self, system: ParticleSystem, reporter: Reporter, record: Mapping[str, Any]
    ) -> None:
        self._system = system
        self._reporter = reporter
        self._counts = defaultdict(float, record.get("resolution", {}))
        self._checks: list[MeshCheck | FixedStepCheck] = [
            MeshCheck(system.resolution, system.case.time.end, self._counts)
        ]
        if system.case.time.step != "auto":
            self._checks.append(FixedStepCheck(self._counts))
        self.chaos = ChaosWatch(system.speed_unit, record.get("chaos"))
        self.is_steady = False  # whether the state had stopped changing at the end

    def after_step(self, march: March) -> None:
        system = self._system
        now = march.stride.after
        if self.chaos.is_due(now.time):
            self.chaos.add(now.time, now.speed, *system.signals(now.state))
        system.diagnostics.check_outflow(now.state)
        self._reporter.warn(*system.diagnostics.background_warnings(now.state))
        for check in self._checks:
            self._reporter.warn(*check.after_step(march))

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        record |= {"resolution": self._counts, "chaos": self.chaos.memory}

    def at_end(self, march: March, moment: Moment) -> None:
        self._reporter.warn(*self._boundary_warnings(march))
        for check in self._checks:
            self._reporter.warn(*check.at_end(march))
        if self.remark:
            self._reporter.say(self.remark)

    @property
    def remark(self) -> str:
        """What the summary says if the motion has been chaotic."""
        time = self.chaos.first_seen
        if time is None:
            return ""
        return f"the motion was chaotic by t = {time:g}, so only its statistics can be trusted"

    def _boundary_warnings(self, march: March) -> list[str]:
        system = self._system
        before = march.stride.before
        after = march.stride.after
        (change,) = largest(system.comm, (after.state - before.state) / system.unit)
        is_steady = self.is_steady = change < _SETTLED_RATE * (after.time - before.time)
        return system.diagnostics.boundary_warnings(after.state, is_steady, not is_steady)


class MeshGrowth(Observer):
    """Tells when the mesh has been too coarse for a while, other than in the start's transient.

    It looks only for what the `finer` case would mend.
    """

    def __init__(self, system: ParticleSystem, finer: Case) -> None:
        self._system = system
        self._gains_modes = finer.mesh.highest_mode > system.case.mesh.highest_mode
        self._steps = 0
        self._strikes = 0

    def after_step(self, march: March) -> None:
        self._steps += 1
        if self._steps % _SAMPLE_STEPS == 0 and march.time * self._system.speed_unit > 1:
            state = march.stride.after.state
            is_coarse = self._system.resolution.is_coarse(state, self._gains_modes)
            self._strikes = self._strikes + 1 if is_coarse else 0

    @property
    def is_due(self) -> bool:
        """Whether the run should go on with a finer mesh."""
        return self._strikes >= _STRIKES


class Loop:
    """Shows each step of a march to its observers, in their order. It knows no folder.

    Attributes:
        step_count: The number of steps so far.
        ending: What has ended the march early, such as a contact with a wall, if anything has.
    """

    def __init__(
        self, system: ParticleSystem, march: March, checks: Checks, *others: Observer
    ) -> None:
        self._system = system
        self.ending = ""
        self.march = march
        self.checks = checks
        self.observers = [checks, *others]
        self.step_count = 0

    def start(self) -> None:
        """Show the observers where the march begins."""
        for observer in self.observers:
            observer.at_start(self.march)

    def steps(self) -> Iterator[Moment]:
        """March to the end, and yield the end of each step once all observers have seen it."""
        chaos = self.checks.chaos
        last = self.march.stride
        for stride in self.march.accepted_steps(is_chaotic=lambda: chaos.is_chaotic):
            excess, ending = self._system.overshoot(stride.after.state)
            if excess > _OVERSHOOT:
                self._end_within_step(last, ending)
                continue
            last = stride
            self.step_count += 1
            for observer in self.observers:
                observer.after_step(self.march)
            yield stride.after

    def _end_within_step(self, last: Stride, ending: str) -> None:
        """Take back a step that has gone past a limit, and make the march end at that limit."""
        from scipy.optimize import brentq  # slow to load

        march = self.march

        def excess(time: float) -> float:
            return self._system.overshoot(march.stride.states.at(time))[0]

        start = last.after.time
        march.end = brentq(excess, start, march.time) if excess(start) < 0 else start
        march.stride = last
        self.ending = ending

    def memory(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """Return the states and the numbers that a checkpoint has to hold of all observers."""
        arrays: dict[str, Array] = {}
        record: dict[str, Any] = {}
        for observer in self.observers:
            observer.remember(self.march, arrays, record)
        return arrays, record
