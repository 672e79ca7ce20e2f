"""What follows the march and records it: rows, snapshots and the time average."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np
from dolfinx import fem

from phoretic_fem.dynamics.march import March, Moment
from phoretic_fem.parallel import Array, deliver, on_root, together, total
from phoretic_fem.results import fieldfile, paraview, timeseries
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.folder import TIMESERIES
from phoretic_fem.results.storage import writing
from phoretic_fem.systems.phoretic import PhoreticSystem


@dataclass(frozen=True, kw_only=True)
class State:
    """What a callback is given, on every rank, at the time of each row of the time series."""

    time: float
    speed: float
    position: float
    force: float
    surface_modes: Array
    concentration: fem.Function
    streamfunction: fem.Function
    _stop: Array = field(repr=False)

    def stop(self) -> None:
        """End the run after the step that it is in. One rank's call is enough."""
        self._stop[0] = 1


type Callback = Callable[[State], object]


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


class Rows:
    """Writes the time series, and calls the user's callbacks."""

    def __init__(
        self, system: PhoreticSystem, folder: Path, callbacks: Sequence[Callback], count: int
    ) -> None:
        self._system, self._callbacks = system, callbacks
        self._path = folder / TIMESERIES
        self.schedule = Schedule(system.case.output.every, count)
        self.stop_requested = False
        on_root(system.comm, lambda: timeseries.begin(self._path, count))

    def observe(self, march: March) -> None:
        comm = self._system.comm
        for moment in self.schedule.due(march):
            force, modes = (
                march.force(moment.time),
                self._system.surface.modes(moment.concentration),
            )
            with together(comm):
                if comm.rank == 0:
                    row = [moment.time, moment.speed, moment.position, force, *modes[:3]]
                    timeseries.append(self._path, row)
            if self._callbacks and not self.stop_requested:
                self._call_back(moment, force, modes)

    def sync(self) -> None:
        on_root(self._system.comm, lambda: timeseries.sync(self._path))

    def _call_back(self, moment: Moment, force: float, modes: Array) -> None:
        domain, stop = self._system.domain, np.zeros(1)
        psi = self._system.flow.streamfunction(moment.concentration, force)
        state = State(
            time=moment.time, speed=moment.speed, position=moment.position, force=force,
            surface_modes=modes, concentration=domain.function(moment.concentration),
            streamfunction=domain.function(psi), _stop=stop,
        )  # fmt: skip
        with together(self._system.comm):
            for callback in self._callbacks:
                callback(state)
        self.stop_requested = bool(total(domain.comm, stop)[0])


class Snapshots:
    """Writes `fields.pvd` and the grids that it lists."""

    def __init__(self, system: PhoreticSystem, folder: Path, count: int) -> None:
        self._system, self._folder = system, folder
        every = system.case.output.fields_every
        self._enabled = every is not None
        self.schedule = Schedule(every or 1.0, count)
        on_root(system.comm, self._drop_later)

    def observe(self, march: March) -> None:
        if self._enabled:
            for moment in self.schedule.due(march):
                self._write(moment, march.force(moment.time), final=False)

    def finish(self, moment: Moment, force: float) -> None:
        """End the series with the final state, unless that has a snapshot already."""
        count = self.schedule.count
        if count == 0 or moment.time > self.schedule.time(count - 1) * (1 + 1e-12):
            self._write(moment, force, final=True)

    def _write(self, moment: Moment, force: float, final: bool) -> None:
        def write(fields: CellFields) -> None:
            name = "fields/final.vtu" if final else _grid_name(self.schedule.count)
            paraview.write_grid(self._folder / name, fields)
            paraview.write_index(
                self._folder / "fields.pvd", [*self._entries(), (moment.time, name)]
            )

        deliver(self._system.comm, self._system.fields(moment.concentration, force), write)

    def _entries(self) -> list[tuple[float, str]]:
        return [(self.schedule.time(k), _grid_name(k)) for k in range(self.schedule.count)]

    def _drop_later(self) -> None:
        """Forget the snapshots that an earlier job wrote after its last checkpoint."""
        entries, grids = self._entries(), self._folder / "fields"
        paraview.write_index(self._folder / "fields.pvd", entries)
        kept = {self._folder / name for _, name in entries}
        with writing(grids):
            grids.mkdir(exist_ok=True)
            for pattern in ("snapshot-??????.vtu", "final.vtu", ".*.partial"):
                for path in set(grids.glob(pattern)) - kept:
                    path.unlink()


def _grid_name(index: int) -> str:
    return f"fields/snapshot-{index:06d}.vtu"


class Average:
    """Integrates c, the slip and ε over the window. The mean flow is that of the last two."""

    def __init__(self, system: PhoreticSystem, integrals: dict[str, Array], force: float) -> None:
        self._system = system
        self._window = system.case.output.average or (0.0, 0.0)
        # The built-in slip is linear in c, and needs no integral of its own.
        names = ["integral", "slip_integral"] if system.model.script.slip else ["integral"]
        size = len(system.domain.nodes)
        self.integrals = {name: integrals.get(name, np.zeros(size)) for name in names}
        self.force = force

    def add_step(self, march: March) -> None:
        before, after = march.stride.before.time, march.time
        start, stop = max(before, self._window[0]), min(after, self._window[1])
        if start < stop:
            # Two Gauss points are exact for the parabola that c follows within a step.
            for offset in (-(3**-0.5), 3**-0.5):
                time, weight = (start + stop + offset * (stop - start)) / 2, (stop - start) / 2
                state = march.stride.states.at(time)
                self.integrals["integral"] += weight * state
                self.force += weight * march.force.during(before, after, time)
                if "slip_integral" in self.integrals:
                    loads = self._system.stokes.slip(state)
                    self.integrals["slip_integral"] += weight * self._system.surface.extend(loads)

    def write(self, march: March, path: Path) -> None:
        """Store the mean, if the window has passed."""
        start, stop = self._window
        if start < stop and march.has_reached(stop):
            system, length = self._system, stop - start
            mean, *slip = (integral / length for integral in self.integrals.values())
            loads = system.surface.values(*slip) if slip else system.stokes.slip(mean)
            fields = system.stokes.fields(mean, loads, self.force / length)
            fieldfile.write(system.comm, path, fields, {"window": self._window})
            deliver(system.comm, fields, partial(paraview.write_grid, path.with_suffix(".vtu")))
