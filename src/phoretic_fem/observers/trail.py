"""The observer that notices when a particle returns to a part of its trail that was lost."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from phoretic_fem.checks.trail import TrailGauge
from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.stride import Moment
from phoretic_fem.observers.loop import Observer
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import Array
from phoretic_fem.systems.particle import ParticleSystem

_SAMPLE_STEPS = 10
# The path is marked at points this far apart, of which so many are kept. Older parts have faded.
_SPACING = 1.0
_MOST_MARKS = 10_000
# The particle feels its trail within this distance, or within the trail's width if that is more.
_LEAST_REACH = 3.0
# A mark that has only just been lost is no return, so the reach is at most this share of the way.
_MOST_REACH = 1 / 3


class TrailWatch(Observer):
    """Marks the path along the walls, and which marks are lost. `record` is a checkpoint's.

    Attributes:
        length: The distance up to which the trail was resolved when that was last measured.
    """

    def __init__(
        self, system: ParticleSystem, reporter: Reporter, record: Mapping[str, Any]
    ) -> None:
        self._system = system
        self._reporter = reporter
        self._gauge = TrailGauge(system.model)
        memory = record.get("trail", {})
        # Each mark has its x, y and time, and 1 once it is lost.
        self._marks: Array = np.reshape(memory.get("marks", []), (-1, 4))
        self._steps: int = memory.get("steps", 0)
        self._warning: str = memory.get("warning", "")
        self.length: float | None = None

    def after_step(self, march: March) -> None:
        now = march.stride.after
        place = self._system.motion(now.state, now.speed)[0][:2]
        if not len(self._marks) or np.hypot(*(place - self._marks[-1, :2])) >= _SPACING:
            self._marks = np.vstack([self._marks[1 - _MOST_MARKS :], [*place, now.time, 0]])
        self._steps += 1
        if self._steps % _SAMPLE_STEPS == 0 and not self._warning:
            self._look(now, place)

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        marks = self._marks.tolist()
        record["trail"] = {"marks": marks, "steps": self._steps, "warning": self._warning}

    def at_end(self, march: March, moment: Moment) -> None:
        self.length = self._gauge(moment.state)
        if self._warning:
            self._reporter.warn(self._warning)

    def _look(self, now: Moment, place: Array) -> None:
        """Note the marks that lie beyond the resolved trail, and warn if the particle is at one."""
        peclet = self._system.parameters["peclet"]
        if not peclet:  # the solute has no memory
            return
        length = self._gauge(now.state)
        x, y, times, is_lost = self._marks.T
        distances = np.hypot(x - place[0], y - place[1])
        is_lost[distances > length] = 1
        widths = np.sqrt(2 * (now.time - times) / peclet)
        reach = np.minimum(np.maximum(widths, _LEAST_REACH), _MOST_REACH * length)
        met = times[(is_lost > 0) & (distances < reach)]
        if len(met):
            self._warning = (
                f"at t = {now.time:.4g} the particle came back to its trail of t = {met[-1]:.4g}, "
                "which the mesh had lost, so the path from there on may be wrong: raise "
                "mesh.azimuthal_modes, mesh.radial_cells or mesh.outer_radius"
            )
            self._reporter.warn(self._warning)
