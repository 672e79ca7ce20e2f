"""The orbits of `continue --orbits`: from a Hopf point, or from an orbit that is given."""

import math
from typing import Any

import numpy as np

from phoretic_fem.case.changes import number_name
from phoretic_fem.dynamics.continuation import FIRST_STEP, Continuation
from phoretic_fem.dynamics.curve import STATE_RANGE
from phoretic_fem.dynamics.cycles import Cycle, OrbitCurve
from phoretic_fem.dynamics.orbit_events import find_orbit_event
from phoretic_fem.errors import SolverError
from phoretic_fem.jobs.logbook import Logbook, orbit_cells
from phoretic_fem.jobs.orbit import UNCONVERGED, ResumableSearch, mesh_warnings, speed_range
from phoretic_fem.parallel import Array
from phoretic_fem.results.summary import BranchSummary, Status
from phoretic_fem.searches.orbit import drive_of, shooting_for

MAX_ORBITS = 500
# The branch ends where its orbits have shrunk to this share, or their period has grown so much.
_SHRUNK = 0.05
_LONGER = 16
# A branch point among orbits within so many times that size is the turn at another Hopf point.
_HOPF_LEEWAY = 3
# The scale of states on the curve is twice the first orbit's swing, but no less than this.
_LEAST_REACH = 0.01


class OrbitBranch:
    """Goes on from the logbook's last point. If it has none, the job's start is near an orbit.

    With `switch`, it takes the doubled orbit at the first period doubling.
    """

    def __init__(self, book: Logbook, switch: bool) -> None:
        self._book = book
        self._record = book.record
        self._work = book.work
        self._system = system = book.work.axial_system
        self._switch = switch
        # The near field's tables would hold the particle's numbers.
        system.prepare(marching=not book.extent.key.startswith("particle."))
        shooting = shooting_for(system, system.rest(), book.work.pulse)
        self._period_map = shooting.cycle
        self._curve = OrbitCurve(shooting, self._tune, book.low, book.record.reach or STATE_RANGE)
        self._continuation = Continuation(self._curve, book.low, 1.0, find_orbit_event)
        self._tuned_to: float | None = None
        self._drive_period = 1.0

    def follow(self) -> None:
        """Take steps to the branch's end."""
        book = self._book
        record = self._record
        if not record.reach:
            self._begin()
        elif not record.finished:
            heading = book.point.tangent
            book.point = self._curve.point(self._curve.correct(book.point.state, heading), heading)
        while not record.finished:
            self._step()
        self._work.may_stop = False
        if self._switch and not record.switched:
            self._work.reporter.warn("there was no period doubling to switch at")

    def summary(self, status: Status, message: str) -> BranchSummary:
        """Keep the last orbit's start as the job's final state, and return the job's summary."""
        state, period = self._curve.enter(self._book.point.state)
        self._period_map.drive_to(0.0)
        return self._book.summary(status, message or self._record.remark, state, period=period)

    def _begin(self) -> None:
        record = self._record
        first = self._born_orbit() if record.gain else self._found_orbit()
        record.reach = self._curve.reach
        record.size = FIRST_STEP
        self._add_point(first)

    def _born_orbit(self) -> Cycle:
        """Return a small orbit beside the Hopf point that the steady branch has ended on."""
        hopf = self._record.events[-1]
        first, hopf["criticality"] = self._curve.from_hopf(
            self._book.point.state, hopf["frequency"], self._record.gain
        )
        self._work.reporter.say(f"the Hopf point is {hopf['criticality']}")
        return first

    def _found_orbit(self) -> Cycle:
        """Return the orbit that the job's start leads to, as a point of the curve."""
        curve = self._curve
        low = self._book.low
        orbit, _ = ResumableSearch(self._work).find()
        _, unit_of_time = self._tune(low, orbit.state)
        guess = curve.joined(orbit.state, math.log(orbit.period / unit_of_time), low)
        curve.reach = min(max(2 * orbit.swing / self._system.unit, _LEAST_REACH), STATE_RANGE)
        forward = self._continuation.forward
        state = np.append(curve.correct(guess, forward)[:-1], low)
        return curve.zoomed(curve.point(state, forward))

    def _step(self) -> None:
        """Add the next orbit, and any event before it."""
        record = self._record
        if len(record.swings) >= MAX_ORBITS:
            raise SolverError(f"the branch has not left its range in {MAX_ORBITS} orbits")
        step = self._continuation.advance(self._book.point, record.size, switch=False)
        point = step.point
        size = step.size
        is_last = step.finished
        event = step.event
        if event and isinstance(event.beside, Cycle):
            if event.kind == "branch_point" and self._is_faint(event.beside, _HOPF_LEEWAY):
                self._add_point(event.beside, has_shrunk=True)
                return
            if event.kind == "period_doubling" and self._switch and not record.switched:
                point = self._curve.doubled(event.beside)
                size = FIRST_STEP
                is_last = False
                record.switched = True
            self._add_event(event.beside, event.kind)
        assert isinstance(point, Cycle)
        record.size = size
        record.finished = is_last
        self._add_point(point)

    def _is_faint(self, point: Cycle, leeway: float = 1) -> bool:
        least = leeway * _SHRUNK * max(self._record.swings)
        return not self._period_map.drive and point.orbit.swing < least

    def _add_event(self, point: Cycle, kind: str) -> None:
        row = self._add_row(point, kind)
        entry = {"kind": kind, "value": row[self._book.extent.name], "speed": row["speed"]}
        self._record.events.append(entry | {"period": row["period"], "m": 0})

    def _add_point(self, point: Cycle, has_shrunk: bool = False) -> None:
        record = self._record
        reporter = self._work.reporter
        self._add_row(point, "")
        reporter.warn(*mesh_warnings(self._system, point.orbit))
        if not point.is_sure:
            reporter.warn(UNCONVERGED)
        record.swings.append(point.orbit.swing)
        if not self._period_map.drive and not record.finished:
            record.remark = self._reason_to_end(point, has_shrunk)
            if record.remark:
                record.finished = True
                reporter.say(record.remark)
        self._book.point = point
        self._book.save()
        self._work.may_stop = True

    def _reason_to_end(self, point: Cycle, has_shrunk: bool) -> str:
        if has_shrunk or self._is_faint(point):
            return "the orbits shrink to a steady state, at another Hopf point"
        periods = [row["period"] for row in self._record.rows]
        if periods[-1] > _LONGER * np.nanmin(periods):
            return f"the period has grown {_LONGER}-fold, as it does near a saddle"
        return ""

    def _add_row(self, point: Cycle, event: str) -> dict[str, Any]:
        """Add and report a row with the means over an orbit's period."""
        orbit = point.orbit
        self._curve.enter(point.state)
        low, mean, high = speed_range(self._system, self._period_map, orbit)
        growth = 0.0 if event else math.log(max([1, *map(abs, point.growing)])) / orbit.period
        is_stable = not (point.growing or event)
        cells = orbit_cells(low, high, orbit.period)
        row = self._book.add_row(
            point.state[-1], orbit.path.mean(), mean, is_stable, growth, event, **cells
        )
        verdict = event.replace("_", " ") or ("stable" if is_stable else "unstable")
        self._book.say(row, f"± {row['amplitude']:<10.5g} period {orbit.period:<9.6g} {verdict}")
        return row

    def _tune(self, scaled: float, state: Array) -> tuple[Array, float]:
        """Give the system a scaled value of the key.

        Returns the state with the boundary values that go with it, and the drive's period, or 1.
        """
        system = self._system
        if self._tuned_to != scaled:
            key = self._book.extent.key
            value = self._book.value(scaled)
            drive, period = drive_of(system.case, {key: value})
            system.set(number_name(key), value)
            self._period_map.adapt(drive)
            self._tuned_to = scaled
            self._drive_period = period or 1.0
        return system.with_boundary_values(state), self._drive_period
