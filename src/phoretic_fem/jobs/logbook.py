"""What a continuation has found so far: its rows, its events and its checkpoint."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from phoretic_fem.case.columns import ABSOLUTE_SPEED, squirmer_cells, wall_column
from phoretic_fem.case.slopes import held_scale_warnings
from phoretic_fem.case.steadiness import Range
from phoretic_fem.cautions import CoarseMeshWarning, coarse_among, coarse_in_old_file
from phoretic_fem.dynamics.continuation import FIRST_STEP
from phoretic_fem.dynamics.curve import Point
from phoretic_fem.jobs.job import speed_entries
from phoretic_fem.jobs.steady import SteadyWork
from phoretic_fem.observers.resuming import stored_fields
from phoretic_fem.parallel import Array
from phoretic_fem.results.events import KEY_SLOPE
from phoretic_fem.results.folder import BRANCH, event_file
from phoretic_fem.results.phrases import brief_speed
from phoretic_fem.results.summary import BranchSummary, Status
from phoretic_fem.results.sweep_rows import species_cells
from phoretic_fem.results.tables import as_text
from phoretic_fem.systems.velocimetry import velocimetry

CHECKPOINT = "branch.h5"


@dataclass
class BranchRecord:
    """All that a checkpoint holds besides the last point. The names are part of its format.

    Attributes:
        size: The length of the next step.
        switched: Whether the crossing branch or the doubled orbit has been taken.
        closed: Whether the branch has come back to one of its events.
        coarse: Those of the `warnings` that are of a coarse mesh.
        gain: The growth rate's slope at the Hopf point, once that is reached on the way to orbits.
        reach: The scale of states on the curve of orbits, once the last point is an orbit.
        swings: The size of each orbit so far.
        remark: Why the orbits or the followed event end within the range, if they do.
        followed: The numbers of an event that is followed, at the last point.
    """

    size: float = FIRST_STEP
    switched: bool = False
    finished: bool = False
    closed: bool = False
    rows: list[dict[str, Any]] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    coarse: list[str] = field(default_factory=list)
    gain: float = 0.0
    reach: float = 0.0
    swings: list[float] = field(default_factory=list)
    remark: str = ""
    followed: dict[str, Any] = field(default_factory=dict)


def orbit_cells(low: float, high: float, period: float) -> dict[str, float]:
    """Return the cells that a branch of orbits adds to each row, given the range of U."""
    return {"period": period, "amplitude": (high - low) / 2, "speed_min": low, "speed_max": high}


class Logbook:
    """Keeps a branch in its job's folder, and goes on from any checkpoint that is there.

    Along a curve the key is scaled by the range's span, so that it runs from `low` to `low` + 1.

    Attributes:
        point: The last point. A checkpoint gives only its state and its tangent.
        across: If an event is followed, the direction of the branch that crosses at that point.
    """

    point: Point
    across: Array | None = None

    def __init__(self, work: SteadyWork, extent: Range) -> None:
        self.work = work
        self.extent = extent
        self.low = extent.start / extent.span
        self.record = BranchRecord()
        work.reporter.warn(*held_scale_warnings(work.job.case, extent.key))
        system = work.system
        stored = stored_fields(work.output.folder, CHECKPOINT, system)
        if not stored:
            return
        fields, record = stored

        def vector(name: str) -> Array:
            return np.append(system.archive.unpack(fields, name)[: system.size], record.pop(name))

        self.point = Point(vector("state"), vector("tangent"), determinant=0.0)
        if "across" in record:
            self.across = vector("across")
        record.setdefault("coarse", coarse_in_old_file(record["warnings"]))
        self.record = BranchRecord(**record)
        for event in self.record.events:
            event.setdefault("m", 0)  # which older releases left out
        for text in self.record.warnings:
            work.reporter.warn(CoarseMeshWarning(text) if text in self.record.coarse else text)

    def value(self, scaled: float) -> float:
        """Return the key's value for a scaled one. At the range's ends it has no round-off."""
        ends = {self.low: self.extent.start, self.low + 1: self.extent.end}
        return ends.get(scaled, float(scaled * self.extent.span))

    def add_row(
        self,
        scaled: float,
        state: Array,
        speed: float,
        stable: bool,
        growth: float,
        event: str,
        **more: Any,
    ) -> dict[str, Any]:
        """Add the row of a whole state, whose numbers the system has. Returns all but its event."""
        system = self.work.system
        row: dict[str, Any] = {self.extent.name: self.value(scaled), "speed": speed}
        row |= {"stable": stable, "growth_rate": growth}
        whole = system.whole(state)
        modes = system.observables.surface_modes(whole).tolist()
        row |= zip(("c0", "c1", "c2"), modes, strict=False)
        if "surface_concentration" in system.parameters:
            sherwood = system.sherwood(state)
            row["sherwood"] = math.nan if sherwood is None else sherwood
        optional = {
            "speed_si": speed_entries(system, speed)["speed_si"],
            "position": system.steady_position(state),
        }
        row |= {name: value for name, value in optional.items() if value is not None}
        row |= species_cells(system.observables.amounts(whole)) | more
        velocity = system.vectors(state).get("velocity")
        if velocity:
            row |= {"ux": velocity[0], "uy": velocity[1]}
            row[wall_column(ABSOLUTE_SPEED, row)] = math.hypot(*velocity)
        for name, value in system.gap_entries(state).items():
            row[wall_column(name, row)] = value
        if system.case.output.squirmer:
            entries = velocimetry(system, state, system.speed(state), system.fields(state))
            for name, cell in squirmer_cells(entries).items():
                row[wall_column(name, row)] = math.nan if cell is None else cell
        self.record.rows.append({**row, "event": event})
        return row

    def say(self, row: dict[str, Any], remark: str) -> None:
        """Report a row in one line."""
        name = self.extent.name
        velocity = [row["ux"], row["uy"], row["speed"]] if "ux" in row else None
        speed = brief_speed(row["speed"], velocity, "<+11.7f")
        self.work.reporter.say(f"{name} = {row[name]:<12.7g} {speed} {remark}")

    def save(self) -> None:
        """Keep the table, and in a folder the checkpoint too."""
        output = self.work.output
        self.record.warnings = output.reporter.warnings
        self.record.coarse = coarse_among(output.reporter.warnings)
        if output.folder:
            self._save_checkpoint()
        output.keep_text(BRANCH, as_text(self.record.rows))

    def keep_event(self, state: Array, tangent: Array) -> None:
        """Keep the curve's state and tangent at the last event, so that it can be followed."""
        system = self.work.system
        vectors = {"state": system.complete(state[:-1]), "tangent": system.complete(tangent[:-1])}
        fields = system.archive.pack(vectors, vectors["state"])
        slope = {KEY_SLOPE: float(tangent[-1] * self.extent.span)}
        fields = fields and replace(fields, numbers=fields.numbers | slope)
        self.work.output.keep_fields(event_file(len(self.record.events) - 1), fields, {})

    def summary(self, status: Status, message: str, state: Array, **more: Any) -> BranchSummary:
        """Keep the last point's whole state, whose numbers the system has, and return a summary."""
        return BranchSummary(
            command="continue",
            status=status,
            message=message,
            key=self.extent.key,
            value=self.value(self.point.state[-1]),
            points=len(self.record.rows),
            events=self.record.events,
            **self.work.keep(state),
            **more,
        )

    def _save_checkpoint(self) -> None:
        system = self.work.system
        record = asdict(self.record)
        states = {}
        vectors = {"state": self.point.state, "tangent": self.point.tangent}
        if self.across is not None:
            vectors["across"] = self.across
        for name, vector in vectors.items():
            states[name] = system.complete(vector[: system.size])
            record[name] = vector[system.size :].tolist()  # the keys, and an orbit's period
        self.work.output.keep_fields(
            CHECKPOINT, system.archive.pack(states, states["state"]), record
        )
