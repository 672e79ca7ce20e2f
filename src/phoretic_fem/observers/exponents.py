"""The observer that gives a run its Lyapunov exponents."""

from typing import Any

from phoretic_fem.dynamics.features import SMOOTH_IT
from phoretic_fem.dynamics.lyapunov import Lyapunov
from phoretic_fem.dynamics.march import March
from phoretic_fem.errors import InputError
from phoretic_fem.observers.checkpoint import Checkpoint
from phoretic_fem.observers.loop import Observer
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import Array
from phoretic_fem.systems.freedom import Disturbances
from phoretic_fem.systems.particle import ParticleSystem

# The differences that stand for a disturbance move the particle by less than this.
_REACH = 5e-3


def resumed_count(stored: Checkpoint, count: int) -> int:
    """Return the number of exponents that a run began with, and refuse any other `count` but 0."""
    samples = stored.record.get("lyapunov", {}).get("samples")
    begun = len(samples[0]) - 1 if samples else 0
    if count not in (0, begun):
        raise InputError(
            f"--lyapunov: the run in {stored.source.parent} began with {begun} exponents. "
            "To start a new run from its final field, use --from with a new --out"
        )
    return begun


class Exponents(Observer):
    """Follows `count` disturbances of a march, from any that are `stored` on.

    Unlike other observers, it has the march solve more closely, and may shorten its steps.
    """

    def __init__(
        self, system: ParticleSystem, march: March, count: int, stored: Checkpoint | None
    ) -> None:
        kept = None
        if stored:
            changes = [stored.state(system, f"tangent_{k}") for k in range(count)]
            kept = changes, stored.record["lyapunov"]
        free = Disturbances(system, march.stride.after.state)
        self._lyapunov = Lyapunov(system, march, count, free, kept)

    def after_step(self, march: March) -> None:
        memory = self._lyapunov.memory
        if march.has_jumped or march.is_near_jump(_REACH):
            memory.setdefault("jumped_at", march.time)
        if "jumped_at" not in memory:
            self._lyapunov.follow()

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        arrays |= {f"tangent_{k}": change for k, change in enumerate(self._lyapunov.changes)}
        record["lyapunov"] = self._lyapunov.memory

    def entries(self, reporter: Reporter) -> dict[str, Any]:
        """Return the summary's entries for the exponents, or warn why there are none."""
        time = self._lyapunov.memory.get("jumped_at")
        if time is not None:
            reporter.warn(
                f"there are no Lyapunov exponents, since the motion met a jump of physics.force at "
                f"t = {time:g}, across which no disturbance is followed. {SMOOTH_IT}"
            )
            return {}
        found = self._lyapunov.exponents()
        if found is None:
            reporter.warn("the run has too few steps for Lyapunov exponents: raise time.end")
            return {}
        exponents, errors = found
        return {"lyapunov": exponents, "lyapunov_error": errors}
