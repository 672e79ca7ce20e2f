"""The job `continue`: follow a branch, and keep each point as soon as it is known."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from phoretic_fem.case.steadiness import Range, changing_key, number_name
from phoretic_fem.case.values import components
from phoretic_fem.dynamics.continuation import Advance, Continuation
from phoretic_fem.dynamics.curve import Curve, Point
from phoretic_fem.dynamics.events import Event
from phoretic_fem.errors import Interrupted, SolverError
from phoretic_fem.jobs.family import Family, orbit_cells
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.logbook import Logbook
from phoretic_fem.jobs.orbit import period_in
from phoretic_fem.jobs.steady import opened
from phoretic_fem.parallel import Array, on_root
from phoretic_fem.results.summary import BranchSummary, Status
from phoretic_fem.systems.sideways import Sideways

MAX_POINTS = 2000


def follow(
    job: Job, method: str, extent: Range, switch: bool, azimuthal: int, orbits: bool = False
) -> BranchSummary:
    request = {"command": "continue", "method": method, "switch": switch, "azimuthal": azimuthal}
    request |= {"vary": extent.key, "to": extent.end, "orbits": orbits}
    with opened(job, request, steady=not orbits) as work:
        book, steady, family = Logbook(work, extent), None, None
        record, source = book.record, job.case.initial.from_
        is_resumed = bool(record.rows)
        if is_resumed:
            is_steady = not record.reach
        else:
            is_steady = not (
                orbits and (changing_key(job.case) or on_root(job.comm, lambda: period_in(source)))
            )
        if is_steady:
            steady = SteadyBranch(book, switch and not orbits, azimuthal, orbits)

        def summary(status: Status, message: str = "") -> BranchSummary | None:
            last = family if record.reach else steady
            return last.summary(status, message) if last else None

        try:
            # Every job takes a step, so that one which is requeued again and again still ends.
            work.may_stop = not (is_resumed or is_steady)
            if steady:
                steady.follow()
            if orbits:
                if steady and not record.gain:
                    raise SolverError(
                        "there is no Hopf point, and so no orbit, up to the branch's end"
                    )
                work.may_stop |= not is_resumed
                (family := Family(book, switch)).follow()
        except (SolverError, Interrupted) as error:
            if not record.rows:
                raise
            failed = isinstance(error, SolverError)
            told = type(error)(
                f"{error}, at {extent.name} = {book.value(book.point.state[-1]):.7g}"
            )
            told.summary = summary("failed" if failed else "interrupted", str(told))
            raise told from None
        done = summary("done")
        assert done is not None
        return work.output.conclude(done, job.case)


class SteadyBranch:
    """On the way to `orbits` it ends at the first Hopf point."""

    def __init__(self, book: Logbook, switch: bool, azimuthal: int, orbits: bool) -> None:
        work, extent, system = book.work, book.extent, book.work.system
        self._book, self._record, self._switch, self._orbits = book, book.record, switch, orbits
        self._work, self._extent, self._system = work, extent, system
        self._curve = Curve(
            system, number_name(extent.key), extent.span, system.solvers, work.pulse
        )
        side = math.copysign(1, components(work.job.case.initial.dipole)[2])
        self._sideways = Sideways(system, self._curve, azimuthal) if azimuthal else None
        work.reporter.warn(*self._sideways.doubts if self._sideways else ())
        self._walk = Continuation(self._curve, book.low, side)
        if not book.record.rows:
            state = np.append((first := work.find())[: system.size], book.low)
            book.point = Point(state, self._walk.forward, determinant=0.0)
            totals = system.equations.totals(first)
            system.set(number_name(extent.key), extent.end)
            totals.check_near(first)
        if not self.has_ended:
            point = self._curve.point(book.point.state, book.point.tangent)
            book.point = self._curve.with_stability(point)
        if not book.record.rows:
            self._add_point(book.point)
        book.save()

    @property
    def has_ended(self) -> bool:
        return bool(self._record.finished or self._record.gain)

    def follow(self) -> None:
        work = self._work
        while not self.has_ended:
            self.step()
            work.may_stop = True
        work.may_stop = False
        work.verify()
        if self._switch and not self._record.switched:
            work.reporter.warn("there was no branch point to switch at")

    def step(self) -> None:
        book, record = self._book, self._record
        if len(record.rows) >= MAX_POINTS:
            raise SolverError(f"the branch has not left its range in {MAX_POINTS} points")
        step = self._walk.advance(book.point, record.size, self._switch and not record.switched)
        if (again := self._add_events(step)) is not None:
            book.point = replace(step.point, state=again)
            record.finished = record.closed = True
        elif self._orbits and (event := step.event) and event.kind == "hopf":
            end = max(book.point, step.point, key=lambda point: len(point.growing))
            rate = min(value.real for value in end.growing if value.imag)
            record.gain = rate / (end.state[-1] - event.state[-1] or 1)
            book.point = replace(event.beside, state=event.state)
        else:
            self._add_point(step.point)
            book.point, record.size, record.finished = step.point, step.size, step.finished
            record.switched |= step.switched
        book.save()

    def summary(self, status: Status, message: str) -> BranchSummary:
        if self._record.closed and not message:
            message = "the branch closes on itself within the range"
            self._work.reporter.say(message)
        if self._sideways and self._sideways.unknown:
            message = "; ".join(filter(None, [message, self._sideways.unknown]))
        return self._book.summary(status, message, self._enter(self._book.point.state))

    def _add_point(self, point: Point) -> None:
        growth = max((value.real for value in point.growing), default=0.0)
        growing = self._sideways.growing(point) if self._sideways else []
        is_known = bool(point.growing or growing or not (self._sideways and self._sideways.unknown))
        in_3d = not (point.growing or growing) if is_known else None
        row = self._add_row(point.state, not point.growing, growth, "", in_3d)
        remark = f"; off the axis, m = {', '.join(map(str, growing))} unstable" * bool(growing)
        self._book.say(row, ("stable" if row["stable"] else "unstable") + remark)

    def _add_events(self, step: Advance) -> Array | None:
        """Those of a step, in order. Returns the state at which the branch closes, if it does."""
        start, events = self._book.point, [(step.event, 0)] if step.event else []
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
        row = self._add_row(event.state, not growing, growth, event.kind, frequency=event.frequency)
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
        self._book.say(row, name + f" of m = {m}" * bool(m))
        return False

    def _add_row(
        self, state: Array, stable: bool, growth: float, event: str, in_3d: bool | None = False,
        frequency: float | None = None,
    ) -> dict[str, Any]:  # fmt: skip
        whole = self._enter(state)
        if not event:  # where U may have no finite slope
            self._work.check(whole, **{self._extent.key: self._book.value(state[-1])})
        speed = self._system.equations.speed(whole)
        more: dict[str, Any] = {"stable_in_3d": in_3d} if self._sideways else {}
        if self._orbits:
            more |= orbit_cells(speed, speed, 2 * math.pi / (frequency or math.nan))
        return self._book.add_row(state[-1], whole, speed, stable, growth, event, **more)

    def _enter(self, state: Array) -> Array:
        """Give the model this state's number, and return the rest, whole."""
        self._system.set(number_name(self._extent.key), self._book.value(state[-1]))
        return self._system.complete(state[:-1])
