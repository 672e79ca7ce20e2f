"""The time series, and the observer that adds its rows and calls a script's callbacks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from phoretic_fem.case.columns import wall_column
from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.stride import Moment
from phoretic_fem.observers.cadence import Cadence
from phoretic_fem.observers.loop import Observer
from phoretic_fem.observers.output import JobOutput
from phoretic_fem.observers.state import Callback, state_at
from phoretic_fem.parallel import Array, together, total
from phoretic_fem.results.sweep_rows import species_cells
from phoretic_fem.results.timeseries import COLUMNS
from phoretic_fem.systems.particle import ParticleSystem


def columns_of(system: ParticleSystem) -> list[str]:
    """Return the names of the columns in a system's time series."""
    species = species_cells(system.observables.amounts())
    walls = [wall_column(name, species) for name in system.gap_columns]
    return [*COLUMNS, *system.columns, *species, *walls]


def row_at(system: ParticleSystem, moment: Moment) -> list[float]:
    """Return the row of one moment. The system must have its parameters of that time."""
    state = moment.state
    whole = system.whole(state, moment.position)
    observables = system.observables
    return [
        moment.time,
        moment.speed,
        moment.position,
        system.force(state, moment.speed),
        *observables.surface_modes(whole)[:3],
        *system.cells(state),
        *species_cells(observables.amounts(whole)).values(),
        *system.gap_entries(state).values(),
    ]


class Rows(Observer):
    """Adds a row at each multiple of `output.every`. `record` is a checkpoint's.

    Attributes:
        stop_requested: Whether a callback has asked the run to end.
    """

    def __init__(
        self,
        system: ParticleSystem,
        output: JobOutput,
        record: Mapping[str, Any],
        callbacks: Sequence[Callback],
    ) -> None:
        self._system = system
        self._output = output
        self._callbacks = callbacks
        self._cadence = Cadence(system.case.output.every, record.get("rows", 0))
        self.stop_requested = False
        output.begin_rows(columns_of(system), self._cadence.count)

    def after_step(self, march: March) -> None:
        for moment in self._cadence.due(march):
            self._output.add_row(row_at(self._system, moment))
            if self._callbacks and not self.stop_requested:
                self._call_back(moment)

    at_start = after_step

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        record["rows"] = self._cadence.final_count(march)

    def _call_back(self, moment: Moment) -> None:
        comm = self._system.comm
        stop = np.zeros(1)
        state = state_at(self._system, moment, stop)
        with together(comm):
            for callback in self._callbacks:
                callback(state)
        self.stop_requested = bool(total(comm, stop)[0])
