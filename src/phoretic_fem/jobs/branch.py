"""The job `continue`: follow a branch, and keep each point as soon as it is known."""

import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from phoretic_fem.case.steadiness import Range, number_name
from phoretic_fem.case.values import components
from phoretic_fem.dynamics.continuation import FIRST_STEP, Advance, Continuation
from phoretic_fem.dynamics.curve import Curve, Point
from phoretic_fem.dynamics.events import Event
from phoretic_fem.errors import Interrupted, SolverError
from phoretic_fem.jobs.job import Job, speed_entries
from phoretic_fem.jobs.steady import SteadyWork, opened
from phoretic_fem.models.storing import gathered, taken_over
from phoretic_fem.observers import resuming
from phoretic_fem.parallel import Array, on_root
from phoretic_fem.results import fieldfile
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.folder import BRANCH
from phoretic_fem.results.summary import BranchSummary, Status, species_cells
from phoretic_fem.results.tables import as_text
from phoretic_fem.systems.sideways import Sideways

CHECKPOINT = "branch.h5"
MAX_POINTS = 2000
_WORDS = {True: "true", False: "false", None: ""}


def follow(job: Job, method: str, extent: Range, switch: bool, azimuthal: int) -> BranchSummary:
    request = {"command": "continue", "method": method, "switch": switch, "azimuthal": azimuthal}
    with opened(job, request | {"vary": extent.key, "to": extent.end}) as work:
        branch = _Branch(work, extent, switch, azimuthal)
        try:
            branch.follow()
        except (SolverError, Interrupted) as error:
            failed = isinstance(error, SolverError)
            told = type(error)(f"{error}, at {extent.name} = {branch.value:.7g}")
            told.summary = branch.summary("failed" if failed else "interrupted", str(told))
            raise told from None
        return work.output.conclude(branch.summary("done"), job.case)


def _read(path: Path) -> tuple[CellFields, dict[str, Any]] | None:
    return fieldfile.read(path) if path.exists() else None


@dataclass
class _Record:
    """All that a checkpoint holds besides the last point."""

    size: float = FIRST_STEP
    switched: bool = False
    finished: bool = False
    closed: bool = False
    rows: list[dict[str, Any]] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Branch:
    def __init__(self, work: SteadyWork, extent: Range, switch: bool, azimuthal: int) -> None:
        self._work, self._extent, self._switch = work, extent, switch
        system = self._system = work.system
        self._curve = Curve(
            system, number_name(extent.key), extent.span, system.solvers, work.pulse
        )
        self._low = extent.start / extent.span
        side = math.copysign(1, components(work.job.case.initial.dipole)[2])
        self._sideways = Sideways(system, self._curve, azimuthal) if azimuthal else None
        work.reporter.warn(*self._sideways.doubts if self._sideways else ())
        self._walk = Continuation(self._curve, self._low, side)

        folder, owned = work.output.folder, system.size
        stored = folder and on_root(system.comm, lambda: _read(folder / CHECKPOINT))
        if folder and stored:
            fields, record = stored
            resuming.check_mesh(folder, system.case, system.domain.is_mesh_of(fields))
            state, heading = (
                np.append(taken_over(system.layout, fields, name)[:owned], record.pop(name))
                for name in ("state", "tangent")
            )
            self._record = _Record(**record)
            self._record.events = [{**event, "m": event.get("m", 0)} for event in record["events"]]
            work.reporter.warn(*self._record.warnings)
        else:
            state, heading = (
                np.append((first := work.find())[:owned], self._low),
                self._walk.forward,
            )
            totals = system.equations.totals(first)
            system.set(number_name(extent.key), extent.end)
            totals.check_near(first)
            self._record = _Record()
        self._point = Point(state, heading, determinant=0.0)
        if not self._record.finished:
            self._point = self._curve.with_stability(self._curve.point(state, heading))
        if not stored:
            self._add_point(self._point)
        self._save()

    @property
    def value(self) -> float:
        return self._value(self._point.state)

    def follow(self) -> None:
        record, work = self._record, self._work
        # Every job takes a step, so that one which is requeued again and again still ends.
        work.may_stop = False
        while not record.finished:
            if len(record.rows) >= MAX_POINTS:
                raise SolverError(f"the branch has not left its range in {MAX_POINTS} points")
            switch = self._switch and not record.switched
            step = self._walk.advance(self._point, record.size, switch)
            if (again := self._add_events(step)) is not None:
                self._point = replace(step.point, state=again)
                record.finished = record.closed = True
                self._save()
                break
            self._add_point(step.point)
            self._point, record.size, record.finished = step.point, step.size, step.finished
            record.switched |= step.switched
            self._save()
            work.may_stop = True
        work.may_stop = False
        work.verify()
        if self._switch and not record.switched:
            work.reporter.warn("there was no branch point to switch at")

    def summary(self, status: Status, message: str = "") -> BranchSummary:
        if self._record.closed:
            message = "the branch closes on itself within the range"
            self._work.reporter.say(message)
        if self._sideways and self._sideways.unknown:
            message = "; ".join(filter(None, [message, self._sideways.unknown]))
        entries = self._work.keep(self._enter(self._point.state))
        return BranchSummary(
            command="continue", status=status, message=message, key=self._extent.key,
            value=self.value, points=len(self._record.rows), events=self._record.events, **entries,
        )  # fmt: skip

    def _add_point(self, point: Point) -> None:
        growth = max((value.real for value in point.growing), default=0.0)
        growing = self._sideways.growing(point) if self._sideways else []
        is_known = bool(point.growing or growing or not (self._sideways and self._sideways.unknown))
        in_3d = not (point.growing or growing) if is_known else None
        row = self._add_row(point.state, not point.growing, growth, "", in_3d)
        remark = f"; off the axis, m = {', '.join(map(str, growing))} unstable" * bool(growing)
        self._say(row, ("stable" if row["stable"] else "unstable") + remark)

    def _add_events(self, step: Advance) -> Array | None:
        """Those of a step, in order. Returns the state at which the branch closes, if it does."""
        start, events = self._point, [(step.event, 0)] if step.event else []
        end = step.event.beside if step.event and step.switched else step.point
        events += self._sideways.events(start, end) if self._sideways else []
        growing = start.growing
        for event, m in sorted(events, key=lambda x: self._curve.length(x[0].state - start.state)):
            if self._add_event(event, m, growing if m else (0j,)):
                return event.state
            growing = growing if m else step.point.growing
        return None

    def _add_event(self, event: Event, m: int, growing: tuple[complex, ...]) -> bool:
        """Returns whether the branch has been here before, and so is a closed loop.

        `growing` are the axisymmetric eigenvalues that keep it from being stable, from close by.
        """
        growth = max((value.real for value in growing), default=0.0)
        row = self._add_row(event.state, not growing, growth, event.kind)
        nearness = dict.fromkeys(("speed", "c0", "c2"), 1e-4 * self._system.unit)
        nearness |= {name: 1e-4 * (1 + abs(row[name])) for name in list(row)[7:]}
        nearness[self._extent.name] = 1e-4 * abs(self._extent.span)
        passed = (row for row in self._record.rows if row["event"])
        for earlier, entry in zip(passed, self._record.events, strict=False):
            if (entry["kind"], entry["m"], m) == (event.kind, 0, 0) and all(
                not abs(earlier[name] - row[name]) >= near for name, near in nearness.items()
            ):
                return True
        entry = {"kind": event.kind, "value": row[self._extent.name], "speed": row["speed"]}
        if event.frequency is not None:
            entry["frequency"] = event.frequency
        self._record.events.append(entry | {"m": m})
        name = event.kind.replace("_", " ").replace("hopf", "Hopf point")
        self._say(row, name + f" of m = {m}" * bool(m))
        return False

    def _add_row(
        self, state: Array, stable: bool, growth: float, event: str, in_3d: bool | None = False
    ) -> dict[str, Any]:
        system, whole = self._work.system, self._enter(state)
        if not event:  # where U may have no finite slope
            self._work.check(whole, **{self._extent.key: self._value(state)})
        row: dict[str, Any] = {
            self._extent.name: self._value(state),
            "speed": system.equations.speed(whole),
        }
        row |= {"stable": stable, "growth_rate": growth}
        row |= zip(("c0", "c1", "c2"), system.surface.modes(whole).tolist(), strict=False)
        if system.model.is_held:
            sherwood = system.sherwood(whole)
            row["sherwood"] = math.nan if sherwood is None else sherwood
        if (speed := speed_entries(system, row["speed"])["speed_si"]) is not None:
            row["speed_si"] = speed
        if (position := system.position(whole)) is not None:
            row["position"] = position
        row |= species_cells(system.layout.amounts(whole))
        if self._sideways:
            row["stable_in_3d"] = in_3d
        self._record.rows.append({**row, "event": event})
        return row

    def _say(self, row: dict[str, Any], remark: str) -> None:
        name = self._extent.name
        self._work.reporter.say(f"{name} = {row[name]:<12.7g} U = {row['speed']:<+11.7f} {remark}")

    def _save(self) -> None:
        output = self._work.output
        self._record.warnings = output.reporter.warnings
        if output.folder:
            vectors = {"state": self._point.state, "tangent": self._point.tangent}
            arrays = {name: self._system.complete(vector[:-1]) for name, vector in vectors.items()}
            record = asdict(self._record) | {name: vector[-1] for name, vector in vectors.items()}
            output.keep_fields(CHECKPOINT, gathered(self._system.layout, arrays), record)
        rows = [
            row | {name: _WORDS[row[name]] for name in ("stable", "stable_in_3d") if name in row}
            for row in self._record.rows
        ]
        output.keep_text(BRANCH, as_text(rows))

    def _enter(self, state: Array) -> Array:
        """Give the model this state's number, and return the rest, whole."""
        self._system.set(number_name(self._extent.key), self._value(state))
        return self._system.complete(state[:-1])

    def _value(self, state: Array) -> float:
        ends = {self._low: self._extent.start, self._low + 1: self._extent.end}
        return ends.get(state[-1], float(state[-1] * self._extent.span))
