"""The observer that gives a run its Lyapunov exponents."""

from typing import Any

from phoretic_fem.dynamics.lyapunov import Lyapunov
from phoretic_fem.dynamics.march import March
from phoretic_fem.errors import InputError
from phoretic_fem.observers.checkpoint import Checkpoint
from phoretic_fem.observers.loop import Observer
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import Array
from phoretic_fem.systems.freedom import Disturbances
from phoretic_fem.systems.phoretic import PhoreticSystem


def resumed_count(stored: Checkpoint, count: int) -> int:
    """A run goes on with as many exponents as it began with."""
    samples = stored.record.get("lyapunov", {}).get("samples")
    begun = len(samples[0]) - 1 if samples else 0
    if count not in (0, begun):
        raise InputError(
            f"--lyapunov: the run in {stored.source.parent} began with {begun} exponents. "
            "To start a new run from its final field, use --from with a new --out"
        )
    return begun


class Exponents(Observer):
    """Unlike other observers, it has the march solve more closely, and may shorten its steps."""

    def __init__(
        self, system: PhoreticSystem, march: March, count: int, stored: Checkpoint | None
    ) -> None:
        kept = None
        if stored:
            changes = [stored.state(system, f"tangent_{k}") for k in range(count)]
            kept = changes, stored.record["lyapunov"]
        free = Disturbances(system, march.stride.after.state)
        self._lyapunov = Lyapunov(system, march, count, free, kept)

    def after_step(self, march: March) -> None:
        self._lyapunov.follow()

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        arrays |= {f"tangent_{k}": change for k, change in enumerate(self._lyapunov.changes)}
        record["lyapunov"] = self._lyapunov.memory

    def entries(self, reporter: Reporter) -> dict[str, Any]:
        """Of the summary."""
        if (found := self._lyapunov.exponents()) is None:
            reporter.warn("the run has too few steps for Lyapunov exponents: raise time.end")
            return {}
        return {"lyapunov": found[0], "lyapunov_error": found[1]}
