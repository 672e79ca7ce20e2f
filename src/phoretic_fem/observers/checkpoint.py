"""Checkpoints: all that a run remembers between steps, free of the partition."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from phoretic_fem.dynamics.history import History
from phoretic_fem.dynamics.seeds import Seed
from phoretic_fem.dynamics.stride import Moment, Stride
from phoretic_fem.errors import InputError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.parallel import Array, on_root
from phoretic_fem.results import fieldfile, timeseries
from phoretic_fem.results.folder import TIMESERIES
from phoretic_fem.results.storage import rename, writing
from phoretic_fem.systems.particle import ParticleSystem

NEWEST = "checkpoint.h5"
PREVIOUS = "checkpoint-previous.h5"


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint as it was read. `record` holds every number that is not a field."""

    fields: CellFields
    record: dict[str, Any]
    source: Path

    @property
    def time(self) -> float:
        return self.record["after"]["time"]

    def state(self, system: ParticleSystem, label: str) -> Array:
        """Return one of its states on a system's mesh. One that it lacks is 0."""
        return system.archive.unpack(self.fields, label)

    def stride(self, system: ParticleSystem) -> Stride:
        """Return the march's last step, on a system's mesh."""

        def moment(name: str) -> Moment:
            return Moment(state=self.state(system, name), **self.record[name])

        def history(name: str) -> History:
            times = tuple(self.record[name])
            states = (self.state(system, f"{name}_{k}") for k in range(len(times)))
            return History(times, tuple(states))

        return Stride(
            moment("before"),
            moment("after"),
            history("states"),
            history("weighted"),
            **self.record["step"],
            seeds=tuple(Seed(**one) for one in self.record.get("seeds", ())),
        )


def save(
    folder: Path,
    system: ParticleSystem,
    stride: Stride,
    arrays: dict[str, Array],
    record: dict[str, Any],
) -> None:
    """Store a stride with the run's other states and numbers, and keep the checkpoint before."""
    comm = system.comm
    on_root(comm, lambda: timeseries.sync(folder / TIMESERIES))
    fields = packed(system, stride, arrays, record)
    fieldfile.write(comm, folder / NEWEST, fields, record, folder / PREVIOUS)


def packed(
    system: ParticleSystem, stride: Stride, arrays: dict[str, Array], record: dict[str, Any]
) -> CellFields | None:
    """Gather a checkpoint's fields on rank 0. The stride's numbers are added to the record."""
    record["step"] = {"size": stride.size, "origin": stride.origin, "count": stride.count}
    if stride.held is not None:
        record["step"]["held"] = stride.held
    record["seeds"] = [asdict(seed) for seed in stride.seeds]
    for name, moment in ("before", stride.before), ("after", stride.after):
        arrays[name] = moment.state
        record[name] = {"time": moment.time, "speed": moment.speed, "position": moment.position}
    for name, history in ("states", stride.states), ("weighted", stride.weighted):
        arrays |= {f"{name}_{k}": state for k, state in enumerate(history.states)}
        record[name] = history.times
    return system.archive.pack(arrays, stride.after.state)


def load(folder: Path) -> Checkpoint | None:
    """Return the newest checkpoint that is whole, or None if the run has not written one yet."""
    paths = [folder / name for name in (NEWEST, PREVIOUS) if (folder / name).exists()]
    for path in paths:
        try:
            return Checkpoint(*fieldfile.read(path), source=path)
        except fieldfile.DamagedFile:
            continue
    if paths:
        raise InputError(f"cannot resume: every checkpoint in {folder} is damaged")
    return None


def set_aside_newest(folder: Path) -> None:
    """Move a damaged checkpoint away, or the next one would push it over the good one."""
    if (folder / NEWEST).exists():
        with writing(folder / NEWEST):
            rename(folder / NEWEST, folder / f"{NEWEST}.damaged")
