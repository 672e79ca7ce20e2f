"""The job `continue --event`: the boundary that an event traces in the plane of two keys."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from phoretic_fem.case.changes import number_name
from phoretic_fem.case.columns import column_names, wall_column
from phoretic_fem.case.slopes import held_scale_warnings
from phoretic_fem.case.steadiness import Range
from phoretic_fem.dynamics.event_curve import Axis, EventCurve, EventPoint
from phoretic_fem.dynamics.event_walk import EventEnds, EventWalk, Outlook
from phoretic_fem.dynamics.events import ZERO_EIGENVALUE
from phoretic_fem.dynamics.spectrum import spectrum
from phoretic_fem.errors import InputError, Interrupted, SolverError
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.logbook import Logbook
from phoretic_fem.jobs.steady import opened
from phoretic_fem.jobs.steady_branch import MAX_POINTS
from phoretic_fem.parallel import Array
from phoretic_fem.results.events import KEY_SLOPE, StoredEvent
from phoretic_fem.results.summary import BranchSummary, Status
from phoretic_fem.searches.offaxis import order_warnings
from phoretic_fem.searches.offaxis_events import linearisation_of

ON_AXIS = "an event is followed about axisymmetric states"
_ENDINGS = {
    "cusp": "the fold meets another in a cusp, where both end",
    "bogdanov_takens": "the Hopf point ends where its frequency falls to zero",
    "unfolding": "the branch point ends, since {key} breaks a symmetry and parts its branches",
}
# A boundary has run off once the branch's own key is so many times its first size or range.
_RUN_OFF = 100
# The columns that the branch's own key must not take the name of.
_TAKEN = ("stable", "growth_rate", "event", "frequency", "gap", "holding_force")


def follow_event(job: Job, event: StoredEvent, extent: Range) -> BranchSummary:
    """Follow an event while a second key covers its range, and solve for the branch's own key."""
    request = {"command": "continue", "method": "newton", "event": event.index}
    request |= {"vary": extent.key, "to": extent.end}
    with opened(job, request) as work:
        book = Logbook(work, extent)
        # Every job takes a step, so that one which is requeued again and again still ends.
        work.may_stop = False
        boundary = _Boundary(book, event)
        try:
            while not book.record.finished:
                boundary.step()
                work.may_stop = True
        except (SolverError, Interrupted) as error:
            told = type(error)(f"{error}, {boundary.place()}")
            status: Status = "failed" if isinstance(error, SolverError) else "interrupted"
            told.summary = boundary.summary(status, str(told))
            raise told from None
        return work.output.conclude(boundary.summary("done", book.record.remark), job.case)


class _Boundary:
    """Goes on from the logbook's last point, or else from the stored event."""

    def __init__(self, book: Logbook, event: StoredEvent) -> None:
        self._book = book
        self._record = record = book.record
        self._event = event
        self._work = work = book.work
        self._system = system = work.axial_system
        extent = book.extent
        name = column_names([extent.key, event.key], work.job.case.species)[1]
        self._column = event.key if name in _TAKEN else name
        work.reporter.warn(*order_warnings(system, range(1, event.m + 1)))
        work.reporter.warn(*held_scale_warnings(work.job.case, event.key))

        self._curve = EventCurve(
            system,
            event.kind,
            Axis(number_name(event.key), event.span),
            Axis(number_name(extent.key), extent.span),
            system.solvers,
            work.pulse,
            linearisation_of(system, event.m) if event.m else None,
        )
        self._outlook = Outlook(**record.followed.get("outlook", {}))
        self._walk = EventWalk(self._curve, book.low, self._outlook)
        self._point = self._stored_point() if record.rows else self._first_guess()
        if not record.finished:
            self._curve.begin_at(self._point)
        if not record.rows:
            self._begin()

    def step(self) -> None:
        """Add the next point, or end the boundary with the reason."""
        record = self._record
        if len(record.rows) >= MAX_POINTS:
            raise SolverError(f"the boundary has not left its range in {MAX_POINTS} points")
        try:
            step = self._walk.advance(self._point, record.size)
        except EventEnds as end:
            self._end_at(end)
        else:
            assert isinstance(step.point, EventPoint)
            record.remark = self._beyond_limits(step.point.state)
            record.finished = step.finished or bool(record.remark)
            record.size = step.size
            if record.remark:
                self._work.reporter.say(record.remark)
            else:
                self._add(step.point)
        self._save()

    def place(self) -> str:
        """Say where the last point is."""
        row = self._record.rows[-1]
        names = (self._book.extent.name, self._column)
        return "at " + " and ".join(f"{name} = {row[name]:.7g}" for name in names)

    def summary(self, status: Status, message: str) -> BranchSummary:
        """Keep the last point as the job's final state, and return the job's summary."""
        event = self._event
        point = self._point
        followed = {"key": event.key, "value": point.state[-2], "kind": event.kind, "m": event.m}
        if point.frequency:
            followed["frequency"] = point.frequency
        return self._book.summary(status, message, self._enter(point.state), followed=followed)

    def _first_guess(self) -> EventPoint:
        system = self._system
        event = self._event
        whole = system.archive.unpack(event.fields, "state", lacking=system.rest())
        state = np.append(whole[: system.size], [event.value, self._book.low])
        along_branch = system.archive.unpack(event.fields, "tangent")[: system.size]
        across = np.append(along_branch, [event.fields.numbers[KEY_SLOPE], 0.0])
        forward = self._walk.forward
        return EventPoint(state, forward, 0.0, across=across, frequency=event.frequency)

    def _stored_point(self) -> EventPoint:
        book = self._book
        followed = self._record.followed
        assert book.across is not None
        return EventPoint(
            book.point.state,
            book.point.tangent,
            determinant=0.0,
            across=book.across,
            frequency=followed["frequency"],
            strength=followed["strength"] or math.nan,
        )

    def _begin(self) -> None:
        """Locate the event on this job's mesh, and find the way in which it moves."""
        self._add(self._walk.located(self._point))
        try:
            self._point = self._walk.headed(self._point)
        except EventEnds as end:
            self._end_at(end)
        self._save()

    def _add(self, point: EventPoint) -> None:
        book = self._book
        system = self._system
        self._point = point
        state = self._enter(point.state)
        self._work.check(state)
        values = spectrum(system, system.linearise(state[: system.size])).values
        growth = max((value.real for value in values if value.real > ZERO_EIGENVALUE), default=0.0)
        cells: dict[str, Any] = {self._column: float(point.state[-2])}
        if point.frequency:
            cells[wall_column("frequency", [book.extent.name])] = point.frequency
        speed = system.steady_speed(state)
        row = book.add_row(point.state[-1], state, speed, False, growth, "", **cells)
        book.say(row, ", ".join(f"{name} = {value:.7g}" for name, value in cells.items()))

    def _end_at(self, end: EventEnds) -> None:
        """Mark the last row as the place at which the event ceases to exist."""
        record = self._record
        extent = self._book.extent
        row = record.rows[-1]
        row["event"] = end.ending
        entry = {"kind": end.ending, "value": row[extent.name], "speed": row["speed"]}
        record.events.append(entry | {"m": self._event.m})
        record.remark = f"{_ENDINGS[end.ending].format(key=extent.key)}, {self.place()}"
        record.finished = True
        self._work.reporter.say(record.remark)

    def _beyond_limits(self, state: Array) -> str:
        """Say why the branch's own key cannot have a state's value, if it cannot."""
        event = self._event
        value = float(state[-2])
        if abs(value) > _RUN_OFF * max(abs(event.value), event.span):
            return f"the boundary runs off toward an infinite {event.key}, {self.place()}"
        try:
            changes = {event.key: value, self._book.extent.key: self._book.value(state[-1])}
            self._work.job.case.replace(changes)
        except InputError as error:
            return f"the boundary leaves the valid cases after its point {self.place()}: {error}"
        return ""

    def _enter(self, state: Array) -> Array:
        """Give the system both keys' values at a state of the curve, and return its whole state."""
        owned = self._curve.enter(state)
        self._system.set(number_name(self._book.extent.key), self._book.value(state[-1]))
        return self._system.complete(owned)

    def _save(self) -> None:
        book = self._book
        point = self._point
        book.point = point
        book.across = point.across
        self._record.followed = {
            "frequency": point.frequency,
            "strength": None if math.isnan(point.strength) else point.strength,
            "outlook": asdict(self._outlook),
        }
        book.save()
