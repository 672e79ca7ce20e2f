"""The observers that keep a march's fields: along the way, and at its end."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.stride import Moment
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.observers.cadence import Cadence
from phoretic_fem.observers.loop import Observer
from phoretic_fem.observers.output import FINAL_GRID, GRID_INDEX, FolderOutput, JobOutput
from phoretic_fem.parallel import Array, on_root
from phoretic_fem.results.folder import FINAL
from phoretic_fem.results.storage import writing
from phoretic_fem.systems.particle import ParticleSystem
from phoretic_fem.systems.velocimetry import velocimetry


class Snapshots(Observer):
    """Writes the grids for ParaView, and their index. `record` is a checkpoint's."""

    def __init__(
        self, system: ParticleSystem, output: FolderOutput, record: Mapping[str, Any]
    ) -> None:
        self._system = system
        self._output = output
        self._every = system.case.output.fields_every
        self._cadence = Cadence(self._every or 1.0, record.get("snapshots", 0))
        output.list_shown(GRID_INDEX, self._entries())
        on_root(system.comm, self._drop_later)

    def after_step(self, march: March) -> None:
        if not self._every:
            return
        for moment in self._cadence.due(march):
            fields = self._system.fields(moment.state, moment.position)
            self._write(moment, fields, _grid_name(self._cadence.count))

    at_start = after_step

    def remember(self, march: March, arrays: dict[str, Array], record: dict[str, Any]) -> None:
        record["snapshots"] = self._cadence.final_count(march)

    def end_with(self, moment: Moment, fields: CellFields | None) -> None:
        """End the series with the final state, unless that has a snapshot already."""
        count = self._cadence.count
        if count == 0 or moment.time > self._cadence.time(count - 1) * (1 + 1e-12):
            self._write(moment, fields, FINAL_GRID)
        if self._system.is_spatial:
            self._output.show_path()

    def _write(self, moment: Moment, fields: CellFields | None, name: str) -> None:
        self._output.show(name, fields)
        if self._system.is_spatial and self._every:  # its grid has too few points to draw from
            stored = str(Path(name).with_suffix(".h5"))
            self._output.keep_fields(stored, fields, {"time": moment.time})
        self._output.list_shown(GRID_INDEX, [*self._entries(), (moment.time, name)])

    def _entries(self) -> list[tuple[float, str]]:
        cadence = self._cadence
        return [(cadence.time(index), _grid_name(index)) for index in range(cadence.count)]

    def _drop_later(self) -> None:
        """Remove the snapshots that an earlier job wrote after its last checkpoint."""
        folder = self._output.folder
        grids = folder / "fields"
        kept = {folder / name for _, name in self._entries()}
        with writing(grids):
            for stem, suffix in itertools.product(("snapshot-??????", "final"), (".vtu", ".h5")):
                for path in grids.glob(stem + suffix):
                    if path.with_suffix(".vtu") not in kept:
                        path.unlink()
            for path in grids.glob(".*.partial"):
                path.unlink()


class FinalFields(Observer):
    """Keeps the fields at the end, and hands them on to any `snapshots`.

    Attributes:
        entries: What the summary says of their flow.
    """

    def __init__(
        self, system: ParticleSystem, output: JobOutput, snapshots: Snapshots | None
    ) -> None:
        self._system = system
        self._output = output
        self._snapshots = snapshots
        self.entries: dict[str, Any] = {}

    def at_end(self, march: March, moment: Moment) -> None:
        force = self._system.force(moment.state, moment.speed)
        fields = self._system.fields(moment.state, moment.position)
        record = {"time": moment.time, "speed": moment.speed, "force": force}
        self._output.keep_fields(FINAL, fields, record)
        if self._snapshots:
            self._snapshots.end_with(moment, fields)
        entries = velocimetry(self._system, moment.state, moment.speed, fields)
        if np.isfinite(entries.get("dissipation") or 0.0):  # as it may not be after a failure
            self.entries = entries


def _grid_name(index: int) -> str:
    return f"fields/snapshot-{index:06d}.vtu"
