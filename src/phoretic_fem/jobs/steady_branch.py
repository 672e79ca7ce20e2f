"""The steady states of `continue`. Each point is kept as soon as it is known."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from phoretic_fem.case.changes import number_name
from phoretic_fem.case.values import components
from phoretic_fem.dynamics.continuation import Advance, Continuation
from phoretic_fem.dynamics.curve import Point, SteadyCurve
from phoretic_fem.dynamics.events import Event
from phoretic_fem.errors import SolverError
from phoretic_fem.jobs.logbook import Logbook, orbit_cells
from phoretic_fem.parallel import Array
from phoretic_fem.results.summary import BranchSummary, Status
from phoretic_fem.searches.offaxis_events import OffAxisTracker

MAX_POINTS = 2000
# A branch has come back to an event if their rows agree to this share of each cell's size.
_SAME_EVENT = 1e-4
# These cells may differ on the way back. The sign of c₁ goes with that of the speed.
_UNCOMPARED = ("stable", "growth_rate", "c1")


class SteadyBranch:
    """Goes on from the logbook's last point, or else from the job's steady state.

    Args:
        book: Has the job and the range, and gets the points.
        switch: Whether to take the crossing branch at the first branch point.
        azimuthal: The highest wavenumber whose events are located too.
        orbits: Whether the branch is the way to orbits, and so ends at its first Hopf point.
    """

    def __init__(self, book: Logbook, switch: bool, azimuthal: int, orbits: bool) -> None:
        self._book = book
        self._record = book.record
        self._extent = extent = book.extent
        self._work = work = book.work
        self._system = system = work.system
        self._switch = switch
        self._orbits = orbits
        self._name = number_name(extent.key)
        self._curve = SteadyCurve(system, self._name, extent.span, system.solvers, work.pulse)
        self._tracker = OffAxisTracker(system, self._curve, azimuthal)
        self._has_verdict_in_3d = azimuthal > 0
        work.reporter.warn(*self._tracker.warnings)
        # At a pitchfork it takes the prong toward which the case's own dipole would set off.
        side = math.copysign(1, components(work.job.case.initial.dipole)[2])
        self._continuation = Continuation(self._curve, book.low, side)

        is_new = not book.record.rows
        if is_new:
            book.point = self._first_point()
        if not self.has_ended:
            point = self._curve.point(book.point.state, book.point.tangent)
            book.point = self._curve.with_stability(point)
        if is_new:
            self._add_point(book.point)
        book.save()

    @property
    def has_ended(self) -> bool:
        return bool(self._record.finished or self._record.gain)

    def follow(self) -> None:
        """Take steps to the end, and then check the roughest point."""
        work = self._work
        while not self.has_ended:
            self.step()
            work.may_stop = True
        work.may_stop = False
        work.verify()
        if self._switch and not self._record.switched:
            work.reporter.warn("there was no branch point to switch at")

    def step(self) -> None:
        """Add the next point, and any events before it."""
        book = self._book
        record = self._record
        if len(record.rows) >= MAX_POINTS:
            raise SolverError(f"the branch has not left its range in {MAX_POINTS} points")
        book.point = self._curve.rescaled(book.point)
        may_switch = self._switch and not record.switched
        step = self._continuation.advance(book.point, record.size, may_switch)
        closing_state = self._add_events(step)
        if closing_state is not None:
            book.point = replace(step.point, state=closing_state)
            record.finished = record.closed = True
        elif self._orbits and step.event and step.event.kind == "hopf":
            self._end_at_hopf_point(step.event, step.point)
        else:
            self._add_point(step.point)
            book.point = step.point
            record.size = step.size
            record.finished = step.finished
            record.switched |= step.switched
        book.save()

    def summary(self, status: Status, message: str) -> BranchSummary:
        """Keep the last point as the job's final state, and return the job's summary."""
        if self._record.closed and not message:
            message = "the branch closes on itself within the range"
            self._work.reporter.say(message)
        message = "; ".join(filter(None, [message, self._tracker.unchecked]))
        return self._book.summary(status, message, self._enter(self._book.point.state))

    def _first_point(self) -> Point:
        """Find the job's steady state, and check that its totals are conserved at both ends."""
        system = self._system
        state = self._work.find()
        system.check_range(state, self._name, self._extent.end)
        scaled = np.append(state[: system.size], self._book.low)
        return Point(scaled, self._continuation.forward, determinant=0.0)

    def _end_at_hopf_point(self, hopf: Event, beyond: Point) -> None:
        book = self._book
        unstable = max(book.point, beyond, key=lambda point: len(point.growing))
        rate = min(value.real for value in unstable.growing if value.imag)
        self._record.gain = rate / (unstable.state[-1] - hopf.state[-1] or 1)
        book.point = replace(hopf.beside, state=hopf.state)

    def _add_point(self, point: Point) -> None:
        growing_orders = self._tracker.growing(point)
        in_3d: bool | None = not (point.growing or growing_orders)
        if in_3d and self._tracker.unchecked:
            in_3d = None
        state = self._enter(point.state)
        self._work.check(state, **{self._extent.key: self._book.value(point.state[-1])})
        row = self._add_row(point.state, not point.growing, _growth(point.growing), in_3d=in_3d)
        remark = "stable" if row["stable"] else "unstable"
        if growing_orders:
            remark += f"; off the axis, m = {', '.join(map(str, growing_orders))} unstable"
        self._book.say(row, remark)

    def _add_events(self, step: Advance) -> Array | None:
        """Add a step's events in order. Returns any state at which the branch closes."""
        start = self._book.point
        end = step.event.beside if step.event and step.switched else step.point
        events = [(step.event, 0)] if step.event else []
        events += self._tracker.events(start, end)
        events.sort(key=lambda found: self._curve.length(found[0].state - start.state))

        growing = start.growing  # on the axis, from close by
        for event, m in events:
            if m:
                row = self._add_row(event.state, not growing, _growth(growing), event)
            else:
                row = self._add_row(event.state, False, 0.0, event)
                growing = step.point.growing
                if self._has_passed(event, row):
                    return event.state
            self._note_event(event, m, row)
        return None

    def _has_passed(self, event: Event, row: dict[str, Any]) -> bool:
        """Tell whether the branch has met this axisymmetric event before, and so is a loop."""
        sizes = {name: 1 + abs(value) for name, value in row.items() if name not in _UNCOMPARED}
        sizes |= dict.fromkeys(("speed", "c0", "c2"), self._system.unit)
        sizes[self._extent.name] = abs(self._extent.span)
        event_rows = (earlier for earlier in self._record.rows if earlier["event"])
        for earlier, entry in zip(event_rows, self._record.events, strict=False):
            if entry["kind"] != event.kind or entry["m"]:
                continue
            gaps = (abs(earlier[name] - row[name]) / size for name, size in sizes.items())
            if not any(gap >= _SAME_EVENT for gap in gaps):
                return True
        return False

    def _note_event(self, event: Event, m: int, row: dict[str, Any]) -> None:
        entry = {"kind": event.kind, "value": row[self._extent.name], "speed": row["speed"]}
        if event.frequency is not None:
            entry["frequency"] = event.frequency
        self._record.events.append(entry | {"m": m})
        self._book.keep_event(event.state, event.beside.tangent)
        name = "Hopf point" if event.kind == "hopf" else event.kind.replace("_", " ")
        self._book.say(row, f"{name} of m = {m}" if m else name)

    def _add_row(
        self,
        scaled: Array,
        stable: bool,
        growth: float,
        event: Event | None = None,
        in_3d: bool | None = False,
    ) -> dict[str, Any]:
        state = self._enter(scaled)
        speed = self._system.steady_speed(state)
        more: dict[str, Any] = {"stable_in_3d": in_3d} if self._has_verdict_in_3d else {}
        if self._orbits:
            period = 2 * math.pi / event.frequency if event and event.frequency else math.nan
            more |= orbit_cells(speed, speed, period)
        kind = event.kind if event else ""
        return self._book.add_row(scaled[-1], state, speed, stable, growth, kind, **more)

    def _enter(self, scaled: Array) -> Array:
        """Give the system the key's value at a point of the curve, and return its whole state."""
        self._system.set(self._name, self._book.value(scaled[-1]))
        return self._system.complete(scaled[:-1])


def _growth(growing: tuple[complex, ...]) -> float:
    return max((value.real for value in growing), default=0.0)
