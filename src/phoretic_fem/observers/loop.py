"""The time loop: a march, and the observers that are attached to it."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from phoretic_fem.dynamics.chaos import ChaosWatch
from phoretic_fem.dynamics.march import March, Moment
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import Array
from phoretic_fem.systems.phoretic import PhoreticSystem
from phoretic_fem.systems.resolution import FixedStepCheck, MeshCheck

_SAMPLE_STEPS, _STRIKES = 5, 3


class Observer:
    """Follows a march, and never changes it."""

    def at_start(self, march: March) -> None: ...

    def after_step(self, march: March) -> None: ...

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        """Add what a checkpoint has to hold of this observer."""

    def at_end(self, march: March, moment: Moment) -> None: ...


class Checks(Observer):
    """Warns of a coarse mesh or step, and watches for chaos. `record` is a checkpoint's."""

    def __init__(
        self, system: PhoreticSystem, reporter: Reporter, record: Mapping[str, Any]
    ) -> None:
        self._system, self._reporter = system, reporter
        self._counts = defaultdict(float, record.get("resolution", {}))
        self._checks: list[MeshCheck | FixedStepCheck] = [
            MeshCheck(system.model, system.case.time.end, self._counts)
        ]
        if system.case.time.step != "auto":
            self._checks.append(FixedStepCheck(self._counts))
        self.chaos = ChaosWatch(system.speed_unit, record.get("chaos"))

    def after_step(self, march: March) -> None:
        system, after = self._system, march.stride.after
        if self.chaos.is_due(after.time):
            self.chaos.add(after.time, after.speed, *system.signals(after.state))
        for check in self._checks:
            self._reporter.warn(*check.after_step(march))

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        record |= {"resolution": self._counts, "chaos": self.chaos.memory}

    def at_end(self, march: March, moment: Moment) -> None:
        for check in self._checks:
            self._reporter.warn(*check.at_end(march))
        if self.remark:
            self._reporter.say(self.remark)

    @property
    def remark(self) -> str:
        if (seen := self.chaos.first_seen) is None:
            return ""
        return f"the motion was chaotic by t = {seen:g}, so only its statistics can be trusted"


class Growth(Observer):
    """A finer mesh `is_due` once this one has been too coarse for a while, and past the start."""

    def __init__(self, system: PhoreticSystem) -> None:
        self._system, self._steps, self._strikes = system, 0, 0

    def at_start(self, march: March) -> None:
        self._check = MeshCheck(self._system.model)

    def after_step(self, march: March) -> None:
        self._steps += 1
        if self._steps % _SAMPLE_STEPS == 0 and march.time * self._system.speed_unit > 1:
            self._strikes = (self._strikes + 1) * self._check.is_coarse(march.stride.after.state)

    @property
    def is_due(self) -> bool:
        return self._strikes >= _STRIKES


class Loop:
    """It knows no folder, and needs no observer but its checks."""

    def __init__(self, march: March, checks: Checks, *others: Observer) -> None:
        self.march, self.checks, self.observers = march, checks, [checks, *others]
        self.steps = 0

    def start(self) -> None:
        for observer in self.observers:
            observer.at_start(self.march)

    def step(self) -> None:
        self.march.advance(self.checks.chaos.is_chaotic)
        self.steps += 1
        for observer in self.observers:
            observer.after_step(self.march)

    def memory(self) -> tuple[dict[str, Array], dict[str, Any]]:
        arrays: dict[str, Array] = {}
        record: dict[str, Any] = {}
        for observer in self.observers:
            observer.remember(self.march, arrays, record)
        return arrays, record
