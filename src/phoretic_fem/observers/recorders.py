"""The observers that record a march: rows, snapshots and the time average."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from phoretic_fem.dynamics.march import March, Moment
from phoretic_fem.models.storing import taken_over
from phoretic_fem.observers.loop import Observer
from phoretic_fem.observers.output import FolderOutput, Output
from phoretic_fem.observers.state import Callback, state_at
from phoretic_fem.parallel import Array, on_root, together, total
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.folder import AVERAGE, FINAL
from phoretic_fem.results.storage import writing
from phoretic_fem.results.summary import species_cells
from phoretic_fem.results.timeseries import COLUMNS
from phoretic_fem.systems.phoretic import PhoreticSystem


class Schedule:
    """Evenly spaced times from 0, of which `count` have been dealt with."""

    def __init__(self, interval: float, count: int) -> None:
        self._interval = Decimal(repr(interval))  # so that the fourth of 0.1 is 0.3
        self.count = count

    def time(self, index: int) -> float:
        return float(index * self._interval)

    def settled(self, march: March) -> int:
        """How many stay as they are if the run goes on: not one at a switch where it now ends."""
        at_switch = march.finished and march.is_at_switch
        return self.count - (at_switch and math.isclose(self.time(self.count - 1), march.time))

    def due(self, march: March) -> Iterator[Moment]:
        while march.has_reached(time := self.time(self.count)):
            yield march.at(time)
            self.count += 1


class Rows(Observer):
    """Makes the time series, and calls the user's callbacks."""

    def __init__(
        self, system: PhoreticSystem, output: Output, record: Mapping[str, Any],
        callbacks: Sequence[Callback],
    ) -> None:  # fmt: skip
        self._system, self._output, self._callbacks = system, output, callbacks
        self._schedule = Schedule(system.case.output.every, record.get("rows", 0))
        self.stop_requested = False
        extra = species_cells(system.layout.amounts(np.zeros(system.layout.length)))
        output.begin_rows([*COLUMNS, *system.columns, *extra], self._schedule.count)

    def after_step(self, march: March) -> None:
        system = self._system
        for moment in self._schedule.due(march):
            state = moment.state
            row = [moment.time, moment.speed, moment.position, system.force(state, moment.speed)]
            row += [
                *system.surface.modes(mean := system.model.mean(state))[:3],
                *system.cells(state),
            ]
            self._output.add_row([*row, *species_cells(system.layout.amounts(mean)).values()])
            if self._callbacks and not self.stop_requested:
                seen = state_at(system, moment, stop := np.zeros(1))
                with together(system.comm):
                    for callback in self._callbacks:
                        callback(seen)
                self.stop_requested = bool(total(system.comm, stop)[0])

    at_start = after_step

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        record["rows"] = self._schedule.settled(march)


class FinalFields(Observer):
    """It hands them on to any `snapshots`."""

    def __init__(self, system: PhoreticSystem, output: Output) -> None:
        self._system, self._output = system, output
        self.snapshots: Snapshots | None = None

    def at_end(self, march: March, moment: Moment) -> None:
        record = {"time": moment.time, "speed": moment.speed}
        record["force"] = self._system.force(moment.state, moment.speed)
        self._output.keep_fields(FINAL, fields := self._system.fields(moment.state), record)
        if self.snapshots:
            self.snapshots.end_with(moment, fields)


class Snapshots(Observer):
    """Writes `fields.pvd` and the grids that it lists."""

    def __init__(
        self, system: PhoreticSystem, output: FolderOutput, record: Mapping[str, Any]
    ) -> None:
        self._system, self._output = system, output
        self._every = system.case.output.fields_every
        self._schedule = Schedule(self._every or 1.0, record.get("snapshots", 0))
        output.list_shown("fields.pvd", self._entries())
        on_root(system.comm, self._drop_later)

    def after_step(self, march: March) -> None:
        for moment in self._schedule.due(march) if self._every else ():
            self._write(moment, self._system.fields(moment.state), _grid_name(self._schedule.count))

    at_start = after_step

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        record["snapshots"] = self._schedule.settled(march)

    def end_with(self, moment: Moment, fields: CellFields | None) -> None:
        """End the series with the final state, unless that has a snapshot already."""
        count = self._schedule.count
        if count == 0 or moment.time > self._schedule.time(count - 1) * (1 + 1e-12):
            self._write(moment, fields, "fields/final.vtu")
        if self._system.model.waves:
            self._output.show_path()

    def _write(self, moment: Moment, fields: CellFields | None, name: str) -> None:
        self._output.show(name, fields)
        if self._system.model.waves and self._every:  # the grid has too few points to draw from
            self._output.keep_fields(
                str(Path(name).with_suffix(".h5")), fields, {"time": moment.time}
            )
        self._output.list_shown("fields.pvd", [*self._entries(), (moment.time, name)])

    def _entries(self) -> list[tuple[float, str]]:
        return [(self._schedule.time(k), _grid_name(k)) for k in range(self._schedule.count)]

    def _drop_later(self) -> None:
        """Forget the snapshots that an earlier job wrote after its last checkpoint."""
        folder = self._output.folder
        kept, grids = {folder / name for _, name in self._entries()}, folder / "fields"
        with writing(grids):
            for stem, suffix in itertools.product(("snapshot-??????", "final"), (".vtu", ".h5")):
                for path in grids.glob(stem + suffix):
                    if path.with_suffix(".vtu") not in kept:
                        path.unlink()
            for path in grids.glob(".*.partial"):
                path.unlink()


def _grid_name(index: int) -> str:
    return f"fields/snapshot-{index:06d}.vtu"


class Average(Observer):
    """Integrates the state, the slip and ε over the window. The mean flow is that of the last two.

    `record` and `stored` are a checkpoint's.
    """

    def __init__(
        self, system: PhoreticSystem, output: Output, record: Mapping[str, Any],
        stored: CellFields | None,
    ) -> None:  # fmt: skip
        self._system, self._output, layout = system, output, system.layout
        self._window = system.case.output.average or (0.0, 0.0)
        # A linear slip needs no integral of its own. Any other's lies in c's place in a state.
        names = ["integral"] if system.stokes.slip.is_linear else ["integral", "slip_integral"]
        self._integrals = {
            name: taken_over(layout, stored, name) if stored else np.zeros(layout.length)
            for name in names
        }
        self._impulse = record.get("impulse", 0.0)

    def after_step(self, march: March) -> None:
        system, before, after = self._system, march.stride.before.time, march.time
        start, stop = max(before, self._window[0]), min(after, self._window[1])
        if start < stop:
            # Two Gauss points are exact for the parabola that c follows within a step.
            for offset in (-(3**-0.5), 3**-0.5):
                time, weight = (start + stop + offset * (stop - start)) / 2, (stop - start) / 2
                state = march.stride.states.at(time)
                self._integrals["integral"] += weight * state
                march.drive_to(time, (before, after))
                speed = system.speed(state) if system.model.coefficients.feels else 0.0
                self._impulse += weight * system.force(state, speed)
                if "slip_integral" in self._integrals:
                    loads = weight * system.surface.extend(system.stokes.slip(state))
                    system.layout.own["c"].add(loads, self._integrals["slip_integral"])

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        arrays |= self._integrals
        record["impulse"] = self._impulse

    def at_end(self, march: March, moment: Moment) -> None:
        """Keep the mean, if the window has passed."""
        start, stop = self._window
        if start < stop and march.has_reached(stop):
            system, length = self._system, stop - start
            mean, *slip = (integral / length for integral in self._integrals.values())
            loads = system.surface.values(*slip) if slip else system.stokes.slip(mean)
            fields = system.stokes.fields(mean, loads, self._impulse / length)
            self._output.keep_fields(AVERAGE, fields, {"window": self._window})
            self._output.show("average.vtu", fields)
