"""Parameters of a system that are given as functions of time."""

from collections.abc import Mapping
from typing import Protocol

from phoretic_fem.dynamics.step import Interval
from phoretic_fem.dynamics.system import SteppingSystem


class Drive(Protocol):
    """Some of a system's parameters, as functions of time."""

    def __call__(self, time: float, span: Interval | None = None) -> Mapping[str, float]:
        """Return their values. At either end of a step's `span`, a jump is seen from within it."""

    def bend(self, start: float, stop: float) -> float:
        """Return how far they stray from linear over a step, as a share of any above 1."""

    def next_switch(self, time: float) -> float:
        """Return the time of their first jump after this one, or infinity."""


def apply_drive(
    system: SteppingSystem, drive: Drive | None, time: float, span: Interval | None
) -> None:
    """Give a system the values that its drive has at a time, if it has a drive."""
    if drive is not None:
        for name, value in drive(time, span).items():
            system.set(name, value)
