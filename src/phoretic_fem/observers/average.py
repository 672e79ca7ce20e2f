"""The observer that keeps a march's mean fields over the window of `output.average`."""

from typing import Any

from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.stride import Moment
from phoretic_fem.observers.checkpoint import Checkpoint
from phoretic_fem.observers.loop import Observer
from phoretic_fem.observers.output import JobOutput
from phoretic_fem.parallel import Array
from phoretic_fem.results.folder import AVERAGE
from phoretic_fem.systems.particle import ParticleSystem

# Two Gauss points on (−1, 1) are exact for the parabola that a state follows within a step.
_GAUSS_POINTS = (-(3**-0.5), 3**-0.5)


class Average(Observer):
    """Integrates over each step's part of the window, from any `stored` integrals on."""

    def __init__(
        self,
        system: ParticleSystem,
        output: JobOutput,
        window: tuple[float, float],
        stored: Checkpoint | None,
    ) -> None:
        self._system = system
        self._output = output
        self._window = window
        self._average = average = system.time_average()
        if stored:
            average.impulse = stored.record.get("impulse", 0.0)
            average.travel = stored.record.get("travel", 0.0)
            average.integrals = {label: stored.state(system, label) for label in average.integrals}

    def after_step(self, march: March) -> None:
        system = self._system
        step = (march.stride.before.time, march.time)
        start = max(step[0], self._window[0])
        stop = min(step[1], self._window[1])
        if start >= stop:
            return
        for point in _GAUSS_POINTS:
            time = (start + stop + point * (stop - start)) / 2
            state = march.stride.states.at(time)
            march.drive_to(time, step)
            speed = system.speed(state) if system.felt else 0.0
            force = system.force(state, speed)
            position = march.at(time).position if system.model.background.species else 0.0
            self._average.add(state, force, position, weight=(stop - start) / 2)

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        arrays |= self._average.integrals
        record["impulse"] = self._average.impulse
        record["travel"] = self._average.travel

    def at_end(self, march: March, moment: Moment) -> None:
        """Keep the mean, if the window has passed."""
        start, stop = self._window
        if start < stop and march.has_reached(stop):
            fields = self._average.fields(stop - start)
            self._output.keep_fields(AVERAGE, fields, {"window": self._window})
            self._output.show("average.vtu", fields)
