"""The orbits of `continue --orbits`: from a Hopf point, or from an orbit that is given."""

import math
from typing import Any

import numpy as np

from phoretic_fem.case.steadiness import number_name
from phoretic_fem.dynamics.continuation import FIRST_STEP, Continuation
from phoretic_fem.dynamics.curve import STATE_RANGE
from phoretic_fem.dynamics.cycles import Cycle, OrbitCurve
from phoretic_fem.dynamics.turns import find_orbit_event
from phoretic_fem.errors import SolverError
from phoretic_fem.jobs.logbook import Logbook
from phoretic_fem.jobs.orbit import DOUBT, Search, coarse_mesh, speed_range
from phoretic_fem.parallel import Array
from phoretic_fem.results.summary import BranchSummary, Status
from phoretic_fem.systems.orbits import drive_of, shooting_for

MAX_ORBITS = 500
# The branch ends where its orbits have shrunk to this share, or their period has grown so much.
_SHRUNK, _LONGER = 0.05, 16


def orbit_cells(low: float, high: float, period: float = math.nan) -> dict[str, float]:
    """The columns that orbits add to a branch, given the range of U."""
    return {"period": period, "amplitude": (high - low) / 2, "speed_min": low, "speed_max": high}


class Family:
    """Goes on from the logbook's last point. If it has none, the job's start is near an orbit."""

    def __init__(self, book: Logbook, switch: bool) -> None:
        self._book, self._switch, self._system = book, switch, book.work.system
        # The near field's tables would hold a drop's ratios.
        self._system.prepare(marching=not book.extent.key.startswith("particle."))
        self._shooting = shooting_for(self._system, self._system.rest(), book.work.pulse)
        self._curve = OrbitCurve(
            self._shooting, self._tune, book.low, book.record.reach or STATE_RANGE
        )
        self._walk = Continuation(self._curve, book.low, 1.0, find_orbit_event)
        self._tuned: tuple[float, float] | None = None

    def follow(self) -> None:
        book, record, work = self._book, self._book.record, self._book.work
        if not record.reach:
            self._begin()
        elif not record.finished:
            state, heading = book.point.state, book.point.tangent
            book.point = self._curve.point(self._curve.correct(state, heading), heading)
        while not record.finished:
            if len(record.swings) >= MAX_ORBITS:
                raise SolverError(f"the branch has not left its range in {MAX_ORBITS} orbits")
            step = self._walk.advance(book.point, record.size, switch=False)
            point, size, finished = step.point, step.size, step.finished
            if (event := step.event) and isinstance(event.beside, Cycle):
                if event.kind == "branch_point" and self._is_faint(event.beside, 3):
                    self._add_point(event.beside, has_shrunk=True)  # the turn is a Hopf point's
                    break
                if self._switch and not record.switched and event.kind == "period_doubling":
                    point, size, finished = self._curve.doubled(event.beside), FIRST_STEP, False
                    record.switched = True
                row = self._add_row(event.beside, event.kind)
                entry = {"kind": event.kind, "value": row[book.extent.name], "speed": row["speed"]}
                record.events.append(entry | {"period": row["period"], "m": 0})
            assert isinstance(point, Cycle)
            record.size, record.finished = size, finished
            self._add_point(point)
        work.may_stop = False
        if self._switch and not record.switched:
            work.reporter.warn("there was no period doubling to switch at")

    def summary(self, status: Status, message: str) -> BranchSummary:
        book = self._book
        whole, period = self._curve.enter(book.point.state)
        self._shooting.cycle.drive_to(0.0)
        return book.summary(status, message or book.record.remark, whole, period=period)

    def _begin(self) -> None:
        book, curve, record = self._book, self._curve, self._book.record
        if record.gain:
            hopf = record.events[-1]
            first, hopf["criticality"] = curve.from_hopf(
                book.point.state, hopf["frequency"], record.gain
            )
            book.work.reporter.say(f"the Hopf point is {hopf['criticality']}")
        else:
            orbit = Search(book.work).find()[0]
            period = orbit.period / self._tune(book.low, orbit.state)[1]
            state = curve.joined(orbit.state, math.log(period), book.low)
            curve.reach = min(max(2 * orbit.swing / self._system.unit, 0.01), STATE_RANGE)
            forward = self._walk.forward
            first = curve.point(np.append(curve.correct(state, forward)[:-1], book.low), forward)
            first = curve.zoomed(first)
        record.reach, record.size = curve.reach, FIRST_STEP
        self._add_point(first)

    def _is_faint(self, point: Cycle, leeway: float = 1) -> bool:
        least = leeway * _SHRUNK * max(self._book.record.swings)
        return not self._shooting.cycle.drive and point.orbit.swing < least

    def _add_point(self, point: Cycle, has_shrunk: bool = False) -> None:
        book, record = self._book, self._book.record
        self._add_row(point, "")
        book.work.reporter.warn(
            *coarse_mesh(self._system, point.orbit), *[DOUBT] * (not point.is_sure)
        )
        record.swings.append(point.orbit.swing)
        if not self._shooting.cycle.drive and not record.finished:
            periods = [row["period"] for row in record.rows]
            if has_shrunk or self._is_faint(point):
                record.remark = "the orbits shrink to a steady state, at another Hopf point"
            elif periods[-1] > _LONGER * np.nanmin(periods):
                record.remark = f"the period has grown {_LONGER}-fold, as it does near a saddle"
            if record.remark:
                record.finished = True
                book.work.reporter.say(record.remark)
        book.point = point
        book.save()
        book.work.may_stop = True

    def _add_row(self, point: Cycle, event: str) -> dict[str, Any]:
        """It has the means over a period."""
        orbit, book = point.orbit, self._book
        self._curve.enter(point.state)
        low, mean, high = speed_range(self._system, self._shooting.cycle, orbit)
        growth = 0.0 if event else math.log(max([1, *map(abs, point.growing)])) / orbit.period
        is_stable = not (point.growing or event)
        row = book.add_row(
            point.state[-1], orbit.path.mean(), mean, is_stable, growth, event,
            **orbit_cells(low, high, orbit.period),
        )  # fmt: skip
        verdict = event.replace("_", " ") or ("stable" if is_stable else "unstable")
        book.say(row, f"± {row['amplitude']:<10.5g} period {orbit.period:<9.6g} {verdict}")
        return row

    def _tune(self, scaled: float, state: Array) -> tuple[Array, float]:
        system, extent = self._system, self._book.extent
        if self._tuned is None or self._tuned[0] != scaled:
            drive, period = drive_of(system.case, {extent.key: (value := self._book.value(scaled))})
            system.set(number_name(extent.key), value)
            self._shooting.cycle.adapt(drive)
            self._tuned = scaled, period or 1.0
        return system.model.with_boundary_values(state), self._tuned[1]
