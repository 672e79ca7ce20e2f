"""What a continuation has found so far: its rows, its events and its checkpoint."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from phoretic_fem.case.steadiness import Range
from phoretic_fem.dynamics.continuation import FIRST_STEP
from phoretic_fem.dynamics.curve import Point
from phoretic_fem.jobs.job import speed_entries
from phoretic_fem.jobs.steady import SteadyWork
from phoretic_fem.models.storing import gathered, taken_over
from phoretic_fem.observers.resuming import stored_fields
from phoretic_fem.parallel import Array
from phoretic_fem.results.folder import BRANCH
from phoretic_fem.results.summary import BranchSummary, Status, species_cells
from phoretic_fem.results.tables import as_text

CHECKPOINT = "branch.h5"
_WORDS = {True: "true", False: "false", None: ""}


@dataclass
class Record:
    """All that a checkpoint holds besides the last point."""

    size: float = FIRST_STEP
    switched: bool = False
    finished: bool = False
    closed: bool = False
    rows: list[dict[str, Any]] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    gain: float = 0.0  # the growth rate's slope at the Hopf point, once that is reached for orbits
    reach: float = 0.0  # of the curve of orbits, once the last point is one
    swings: list[float] = field(default_factory=list)
    remark: str = ""


class Logbook:
    """`point` is the last one, of which a checkpoint gives only the state and the tangent."""

    point: Point

    def __init__(self, work: SteadyWork, extent: Range) -> None:
        self.work, self.extent, self.low = work, extent, extent.start / extent.span
        self.record, system = Record(), work.system
        if stored := stored_fields(work.output.folder, CHECKPOINT, system):
            fields, record = stored
            state, tangent = (
                np.append(taken_over(system.layout, fields, name)[: system.size], record.pop(name))
                for name in ("state", "tangent")
            )
            self.point, self.record = Point(state, tangent, determinant=0.0), Record(**record)
            self.record.events = [{**event, "m": event.get("m", 0)} for event in record["events"]]
            work.reporter.warn(*self.record.warnings)

    def value(self, scaled: float) -> float:
        ends = {self.low: self.extent.start, self.low + 1: self.extent.end}
        return ends.get(scaled, float(scaled * self.extent.span))

    def add_row(
        self, scaled: float, whole: Array, speed: float, stable: bool, growth: float, event: str,
        **more: Any,
    ) -> dict[str, Any]:  # fmt: skip
        system = self.work.system
        row: dict[str, Any] = {self.extent.name: self.value(scaled), "speed": speed}
        row |= {"stable": stable, "growth_rate": growth}
        row |= zip(("c0", "c1", "c2"), system.surface.modes(whole).tolist(), strict=False)
        if system.model.is_held:
            sherwood = system.sherwood(whole)
            row["sherwood"] = math.nan if sherwood is None else sherwood
        if (speed_si := speed_entries(system, speed)["speed_si"]) is not None:
            row["speed_si"] = speed_si
        if (position := system.position(whole)) is not None:
            row["position"] = position
        row |= species_cells(system.layout.amounts(whole)) | more
        self.record.rows.append({**row, "event": event})
        return row

    def say(self, row: dict[str, Any], remark: str) -> None:
        name = self.extent.name
        self.work.reporter.say(f"{name} = {row[name]:<12.7g} U = {row['speed']:<+11.7f} {remark}")

    def save(self) -> None:
        output, system = self.work.output, self.work.system
        self.record.warnings = output.reporter.warnings
        if output.folder:
            vectors = {"state": self.point.state, "tangent": self.point.tangent}
            arrays = {name: system.complete(x[: system.size]) for name, x in vectors.items()}
            record = asdict(self.record) | {
                n: x[system.size :].tolist() for n, x in vectors.items()
            }
            output.keep_fields(CHECKPOINT, gathered(system.layout, arrays), record)
        rows = [
            row | {name: _WORDS[row[name]] for name in ("stable", "stable_in_3d") if name in row}
            for row in self.record.rows
        ]
        output.keep_text(BRANCH, as_text(rows))

    def summary(self, status: Status, message: str, whole: Array, **more: Any) -> BranchSummary:
        """`whole` is the last point's state, whose parameter the system has."""
        return BranchSummary(
            command="continue", status=status, message=message, key=self.extent.key,
            value=self.value(self.point.state[-1]), points=len(self.record.rows),
            events=self.record.events, **self.work.keep(whole), **more,
        )  # fmt: skip
